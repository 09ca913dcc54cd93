"""Collective helpers, pole communicators, factorisations and the form cache."""
