"""Eigenproblems as UFL, on no particular mesh. Start at `pencil`."""
