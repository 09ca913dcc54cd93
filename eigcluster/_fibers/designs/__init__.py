"""The kinds of fibre, and the meshes of their cross-sections."""
