"""The eigenpairs of a problem that is not linear in the eigenvalue."""
