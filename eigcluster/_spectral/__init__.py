"""Regions of the complex plane and rational filters. NumPy only."""
