"""Subspace iteration, cluster estimator, error bars, marking and the adaptive loop."""
