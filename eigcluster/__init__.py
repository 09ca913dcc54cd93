"""Adaptive eigenvalue clusters of differential operators, with error bars."""

from eigcluster._errors import ConvergenceWarning, InputError

__all__ = ["ConvergenceWarning", "InputError"]
