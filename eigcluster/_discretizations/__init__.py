"""Discrete resolvents and their error estimators, on one mesh."""
