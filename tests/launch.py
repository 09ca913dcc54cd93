"""Start Python in other processes, under mpirun."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parent.parent


@cache
def yielding():
    """A folder with yielding.c as a library, which lasts as long as this process."""
    folder = TemporaryDirectory()
    command = ["mpicc", "-shared", "-fPIC", ROOT / "tests/yielding.c", "-o", "yielding.so"]
    subprocess.run(command, cwd=folder.name, check=True)
    return folder


def mpirun(ranks, *arguments, cwd=ROOT, timeout=900, env=None):
    """Run ``python ARGUMENTS`` on so many ranks, and return its output if it succeeds."""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": path, "MPIEXEC_TIMEOUT": str(timeout)} | (env or {})
    crowded = ranks > len(os.sched_getaffinity(0))
    preload = ["env", f"LD_PRELOAD={yielding().name}/yielding.so"] if crowded else []
    command = ["mpirun", "-n", str(ranks), *preload, sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-8000:]
    return done.stdout
