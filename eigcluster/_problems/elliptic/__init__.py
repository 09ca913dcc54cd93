"""`EllipticProblem`: a scalar second-order operator, given by its coefficients."""
