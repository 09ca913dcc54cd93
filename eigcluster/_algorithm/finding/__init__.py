"""Stage 1: the Galerkin eigenpairs in and around the region."""
