"""An `EllipticProblem` on one mesh: Lagrange elements, DPG, FOSLS and plug-ins."""
