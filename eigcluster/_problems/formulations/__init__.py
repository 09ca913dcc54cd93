"""The variational forms of the source problem (z - A) u = f, for a scalar `Operator`.

The paper has the Laplacian, for which flux(u) = grad u, reaction(u) = 0 and weight = 1.
"""
