"""Says what is missing from an installation, before an import fails on it with fewer words."""

from importlib.util import find_spec

# Each module that importing eigcluster needs, and the conda-forge package that has it.
NEEDED = {
    "numpy": "numpy",
    "scipy": "scipy",
    "mpi4py": "mpi4py",
    "petsc4py": "petsc4py 'petsc=*=complex*'",
    "dolfinx": "fenics-dolfinx=0.10",
    "gmsh": "python-gmsh",
    "threadpoolctl": "threadpoolctl",
}

if missing := [name for name in NEEDED if find_spec(name) is None]:
    raise ModuleNotFoundError(
        f"eigcluster needs {', '.join(missing)}, which this Python does not have. Activate your "
        "FEniCSx environment, or run: conda install -c conda-forge "
        + " ".join(NEEDED[name] for name in missing),
        name=missing[0],
    )
