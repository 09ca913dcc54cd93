"""A `FormProblem` on one mesh, in any element."""
