"""Optical fibres: a design and a wavelength give a `Guide`, and that a `Model` to solve."""
