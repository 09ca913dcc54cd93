"""Solvers of the source problem at the poles, each with its error estimator."""
