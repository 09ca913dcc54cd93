"""The modes of concentric layers, from Bessel functions. Start at `modes`. Not collective."""

from eigcluster._fibers.exact.modes import ExactModes, exact_modes

__all__ = ["ExactModes", "exact_modes"]
