"""Fill the form cache with the kernels of the demos, at their default degrees.

Kernels do not depend on the cells of a mesh, so each demo is run on its first mesh alone.
"""

import contextlib
import functools
import runpy
import sys
import tempfile
import warnings
from pathlib import Path

import eigcluster as ec

DEMOS = Path(__file__).resolve().parent.parent / "demos"

ec.solve = functools.partial(ec.solve, max_dofs=0)
warnings.simplefilter("ignore", ec.ConvergenceWarning)
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name in ("bragg.py", "gww.py"):
        sys.argv = [name]
        runpy.run_path(str(DEMOS / name), run_name="__main__")
