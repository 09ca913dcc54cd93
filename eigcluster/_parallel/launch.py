"""What the launcher's environment tells of the job. Nothing here is collective."""

import os
from functools import cache

from mpi4py import MPI


def slurm_fault() -> str | None:
    """Why Slurm's tasks do not form one MPI job, if they don't."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS") or os.environ.get("SLURM_NTASKS", "")
    if MPI.COMM_WORLD.size > 1 or not tasks.isdecimal() or int(tasks) < 2:
        return None
    return (
        f"Slurm has {tasks} tasks for this job, but MPI's COMM_WORLD has size 1, so each process "
        "solves the whole problem alone. Start the job with 'srun --mpi=pmi2' (for Open MPI, "
        "--mpi=pmix), or with this environment's own mpirun."
    )


def ranks_on_machine() -> int:
    """How many the launcher put on it."""
    return max(int(os.environ.get(n, 1)) for n in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"))


@cache
def cores_per_rank() -> float:
    """This machine's usable cores over the ranks that the launcher put on it."""
    ranks = ranks_on_machine()
    if not hasattr(os, "sched_getaffinity"):
        return (os.cpu_count() or 1) / ranks
    # A rank may be pinned to one core, while its launcher sees all those of the job.
    return len(os.sched_getaffinity(0) | os.sched_getaffinity(os.getppid())) / ranks
