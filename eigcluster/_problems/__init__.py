"""Coefficients, boundary conditions, the PML and the scales of an eigenproblem."""
