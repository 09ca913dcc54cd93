"""What can go wrong between the processes of a job: a wrong launch, and a rank that fails alone."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

PATIENCE = 120.0  # the seconds that a failed rank waits for the others to fail with it


def slurm_fault() -> str | None:
    """Why Slurm's tasks do not form one MPI job, if they don't. Not collective."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS") or os.environ.get("SLURM_NTASKS", "")
    if MPI.COMM_WORLD.size > 1 or not tasks.isdecimal() or int(tasks) < 2:
        return None
    return (
        f"Slurm has {tasks} tasks for this job, but MPI's COMM_WORLD has size 1, so each process "
        "solves the whole problem alone. Start the job with 'srun --mpi=pmi2' (for Open MPI, "
        "--mpi=pmix), or with this environment's own mpirun."
    )


@contextmanager
def failing_together(comm: MPI.Intracomm) -> Iterator[None]:
    """Abort the job if the block fails on some ranks alone, where the others would wait for ever.

    This is the last resort, behind `shared_errors`. Collective.
    """
    if comm.size == 1:
        yield
        return
    private = comm.Dup()
    try:
        yield
    except Exception:
        request, deadline = private.Ibarrier(), time.monotonic() + PATIENCE
        while not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exc()
                print(f"eigcluster: rank {comm.rank} failed alone.", file=sys.stderr, flush=True)
                time.sleep(1)  # or the launcher may drop those words
                comm.Abort(1)
            time.sleep(1e-3)
        raise
    finally:
        private.Free()
