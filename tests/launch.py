"""Start Python in other processes, under mpirun."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def mpirun(ranks, *arguments, cwd=ROOT, timeout=900, env=None):
    """Run ``python ARGUMENTS`` on so many ranks, and return its output if it succeeds."""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": path, "MPIEXEC_TIMEOUT": str(timeout)} | (env or {})
    command = ["mpirun", "-n", str(ranks), sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-8000:]
    return done.stdout
