"""A fibre over many wavelengths."""
