"""Limit figures: one solve on a mesh and degree tuned by hand, knowing the solution in advance."""

import common
import ngsolve as ng
import ngsolve_cases as cases
import numpy as np
from netgen import meshing, occ
from ngsolve_galerkin import eigenpairs


def gww_mesh(args):
    """Geometric layers at the two re-entrant and the two 135-degree corners."""
    mesh = cases.gww_mesh(args.h, singular=[(-1, -1), (1, -1), (-1, 1), (3, -1)])
    mesh.RefineHP(args.layers, 0.25)
    return mesh


def bragg_mesh(args):
    """Rings of long, thin quadrilaterals, bent into sectors by a deformation of the same degree."""
    core, glass, air, end = common.BRAGG_RADII.values()
    rings = [(core / 2, "core"), (core, "core")]
    rings += [(r, "glass") for r in np.linspace(core, glass, args.layers + 1)[1:]] + [(air, "air")]
    rings += [(air + t * (end - air), "pml") for t in (0.12, 0.24, 0.4, 1)]
    n, flat = args.sectors, meshing.Mesh(dim=2)
    index = {name: flat.AddRegion(name, dim=2) for name in common.BRAGG_RADII}
    inner = [flat.Add(meshing.MeshPoint(meshing.Pnt(0, 0, 0)))] * (n + 1)
    for r, name in rings:
        corners = r * np.exp(2j * np.pi * np.arange(n) / n)
        outer = [flat.Add(meshing.MeshPoint(meshing.Pnt(z.real, z.imag, 0))) for z in corners]
        outer.append(outer[0])
        for k in range(n):
            cell = [inner[k], outer[k], outer[k + 1], inner[k + 1]]
            flat.Add(meshing.Element2D(index[name], cell[:3] if cell[0] == cell[3] else cell))
        inner = outer
    wall = flat.AddRegion("wall", dim=1)
    for k in range(n):
        flat.Add(meshing.Element1D(inner[k : k + 2], index=wall))
    mesh, half = ng.Mesh(flat), np.pi / n
    middle = (2 * ng.floor(ng.atan2(ng.y, ng.x) / (2 * half)) + 1) * half
    along = ng.x * ng.cos(middle) + ng.y * ng.sin(middle)
    across = ng.y * ng.cos(middle) - ng.x * ng.sin(middle)
    r, angle = along / np.cos(half), middle + half / np.tan(half) * across / along
    fade = ng.IfPos(r - core / 2, 1, (2 * r / core) ** 2)
    bend = ng.GridFunction(ng.VectorH1(mesh, order=args.degree))
    bend.Set(
        (fade * ng.CF((r * ng.cos(angle) - ng.x, r * ng.sin(angle) - ng.y))).Compile(), dual=False
    )
    mesh.SetDeformation(bend)
    return mesh


def fichera_mesh(args):
    """The sixth x > y > z of the domain, natural on the mirror planes, graded to the edge."""
    shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (1, 1, 1))
    shape.faces.name = "wall"
    shape = shape * occ.HalfSpace((0, 0, 0), (-1, 1, 0)) * occ.HalfSpace((0, 0, 0), (0, -1, 1))
    shape.edges.Nearest((0.5, 0, 0)).hpref = 1
    shape.vertices.Nearest((0, 0, 0)).hpref = 1
    shape.vertices.Nearest((1, 0, 0)).hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=args.h))
    mesh.RefineHP(args.layers, 0.25)
    return mesh


def main(args):
    run, case = common.Run(args), common.CASES[args.case]
    count = len(case.reference)
    mesh = globals()[f"{args.case}_mesh"](args)
    problem = cases.Fibre(mesh) if args.case == "bragg" else cases.Laplace()
    space = ng.H1(mesh, order=args.degree, dirichlet="wall", complex=problem.is_complex)
    rows = cases.random_rows(space, count + args.guards)
    values, _ = eigenpairs(problem, space, case.center, rows, count, args.error / 10)
    args.max_seconds = 0  # there is no second mesh
    run.finished(values[:count], space.FreeDofs().NumSet())


if __name__ == "__main__":
    arguments = common.parse(
        __doc__,
        ["gww", "bragg", "fichera"],
        degree={"gww": 8, "bragg": 10, "fichera": 5},
        h={"gww": 1.0, "bragg": 1.0, "fichera": 1.0},
        layers={"gww": 8, "bragg": 6, "fichera": 5},
        sectors={"gww": 0, "bragg": 4, "fichera": 0},
        guards={"gww": 3, "bragg": 0, "fichera": 0},
    )
    with cases.threads(arguments.threads):
        main(arguments)
