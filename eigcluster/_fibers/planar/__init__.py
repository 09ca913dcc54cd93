"""Waveguides on a stack of infinitely wide layers, which run into a box PML."""
