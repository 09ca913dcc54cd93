// The cross-section of a rod. Open this in Gmsh to write rod.msh again.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.5};
Disk(2) = {0, 0, 0, 1};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("core") = {1};
Physical Surface("jacket") = {2};
Physical Curve("rim") = CombinedBoundary{ Surface{1, 2}; };
Mesh.MeshSizeMin = 0.3;
Mesh.MeshSizeMax = 0.3;
Mesh.ElementOrder = 4;
Mesh 2;
Save "rod.msh";
