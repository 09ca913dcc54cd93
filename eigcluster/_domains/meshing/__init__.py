"""From a polygon, a Gmsh model or a mesh file to a `Draft`. Nothing here is collective."""
