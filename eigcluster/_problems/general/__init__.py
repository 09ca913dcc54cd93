"""`FormProblem`: any pair of forms, given in UFL."""
