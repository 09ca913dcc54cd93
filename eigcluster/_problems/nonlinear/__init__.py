"""Problems that are not linear in the eigenvalue: the sum of f_k(lambda) a_k(u, v) is 0."""
