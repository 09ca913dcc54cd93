"""Meshes and geometry from files. Start at `formats`. Nothing here is collective."""
