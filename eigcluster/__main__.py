"""Check this installation of eigcluster, and say what is wrong with it. Run it under mpirun too."""

import argparse
import os
import shlex
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import eigcluster as ec
from eigcluster._parallel.cache import cache_folder
from eigcluster._parallel.failures import shared_errors
from eigcluster._parallel.launch import slurm_fault
from eigcluster._parallel.runtime import require_stack


def _dolfinx() -> str:
    if not dolfinx.__version__.startswith("0.10."):
        raise RuntimeError(f"This is {dolfinx.__version__}. Install fenics-dolfinx=0.10.")
    return dolfinx.__version__


def _petsc() -> str:
    require_stack()
    return ".".join(map(str, PETSc.Sys.getVersion())) + ", complex, with MUMPS"


def _mpi() -> str:
    size, library = MPI.COMM_WORLD.size, " ".join(MPI.Get_library_version().split()[:3])
    if fault := slurm_fault():
        raise RuntimeError(fault)
    if size == 1 and any(
        int(os.environ.get(n, 1)) > 1 for n in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
    ):
        raise RuntimeError(
            f"The launcher started several processes, but {library} sees one: that mpirun belongs "
            "to another MPI. Use the one in this environment."
        )
    return f"{library.rstrip(',')}, {size} rank{'s' * (size > 1)}"


def _module(name: str, package: str) -> Callable[[], str]:
    def check() -> str:
        try:
            return import_module(name).__version__
        except (ImportError, OSError) as error:
            raise RuntimeError(f"{error}. Install {package} from conda-forge.") from None

    return check


def _compiler() -> str:
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if not (found := shutil.which(command)):
        raise RuntimeError(
            f"Forms are compiled with {command}, which is not on the PATH. Activate the "
            "environment, or set CC to a C compiler."
        )
    return found


def _cache() -> str:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return f"{folder} cannot be written, so each run compiles anew. Set EIGCLUSTER_CACHE."
    return str(folder)


def _solve() -> str:
    """The unit square's double eigenvalue 5 pi^2, through to a picture and a stored file."""
    square = ec.Domain.polygon([(0, 0), (1, 0), (1, 1), (0, 1)])
    result = ec.solve(ec.EllipticProblem(square), ec.Circle(50, 5), tol=1e-6, progress=False)
    errors = abs(result.eigenvalues - 5 * np.pi**2)
    if not result.converged or len(errors) != 2 or (errors > result.errors).any():
        raise RuntimeError(f"Expected 5 pi^2 twice, but got {result}")
    with tempfile.TemporaryDirectory() as folder:  # only rank 0's is used
        result.save(Path(folder, "square.npz"))
        ec.load(Path(folder, "square.npz")).plot(Path(folder, "square.png"), kind="modes")
    return f"the unit square's 5 pi^2, twice, to {errors.max():.0e}"


def main() -> int:
    """Print a line for each check, and return 1 if any failed. Collective."""
    comm, failed = MPI.COMM_WORLD, False
    checks = {
        "DOLFINx": _dolfinx,
        "PETSc": _petsc,
        "MPI": _mpi,
        "Gmsh": _module("gmsh", "python-gmsh"),
        "Matplotlib": _module("matplotlib", "matplotlib-base"),
        "compiler": _compiler,
        "form cache": _cache,
        "solve": _solve,
    }
    for name, check in checks.items():
        if check is _solve and failed:
            break
        try:
            with shared_errors(comm if check is not _solve else MPI.COMM_SELF):
                line = f"ok      {name}: {check()}"
        except Exception as error:
            line, failed = f"FAILED  {name}: {error}", True
        if comm.rank == 0:
            print(line, flush=True)
    return int(failed)


if __name__ == "__main__":
    argparse.ArgumentParser("python -m eigcluster", description=__doc__).parse_args()
    sys.exit(main())
