"""Does any rank's memory grow with the whole mesh? Each step's peak on 1 to 8 ranks, on Linux.

    python benchmarks/memory.py --cells 130000 --ranks 1 2 4 8

The script starts mpirun itself. An entry is the MB by which the step raises a rank's resident
memory at its peak, on the rank where that is largest. It should fall like 1 / ranks.
"""

import argparse
import ctypes
import gc
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from dolfinx.mesh import create_unit_cube
from scaling import WORLD, megabytes, report

import eigcluster as ec
from eigcluster._domains.creases import Creases

STEPS = "load", "save", "export", "refine", "creases"
L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]


def measure(folder):
    """A checkpoint is written and read like a saved result, whose file it extends."""
    rises = {}

    def watched(name, step):
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)  # or a step would use what an earlier one has freed
        Path("/proc/self/clear_refs").write_text("5")
        before, value = megabytes("VmRSS"), step()
        rises[name] = max(WORLD.allgather(megabytes("VmHWM") - before))
        return value

    result = watched("load", lambda: ec.load(folder / "result.npz"))
    watched("save", lambda: result.save(folder / "copy.npz"))
    mesh = result.domain()._triangulation
    watched("export", lambda: result.export(folder / "modes.vtu"))
    watched("refine", lambda: mesh.refine(1))
    side = round((mesh.num_cells_global / 6) ** (1 / 3))
    cube = ec.Domain.from_dolfinx(create_unit_cube(WORLD, side, side, side))._triangulation
    watched("creases", lambda: Creases.of(cube).touched(cube))
    report(WORLD.size, *(rises[name] for name in STEPS))


def main(cells, ranks):
    problem = ec.EllipticProblem(ec.Domain.polygon(L_SHAPE, h=np.sqrt(6.9 / cells)))
    settings = {"degree": 2, "max_dofs": 0, "tol": None, "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        ec.solve(problem, ec.Interval(0, 25), **settings).save(Path(folder, "result.npz"))
        print(f"{problem.domain}, and as many tetrahedra for the creases")
        report("ranks", *STEPS)
        for count in ranks:
            command = ["mpirun", "-n", str(count), sys.executable, __file__, "--folder", folder]
            subprocess.run(command, check=True, stdin=subprocess.DEVNULL)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=130_000, help="about so many triangles")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8])
    parser.add_argument("--folder", type=Path, help="measure on this job's ranks, with its result")
    args = parser.parse_args()
    measure(args.folder) if args.folder else main(args.cells, args.ranks)
