"""Meshes, tags, curved shapes, refinement and transfer. Knows no operator."""
