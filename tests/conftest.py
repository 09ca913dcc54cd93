import sys
from pathlib import Path

import pytest
from hypothesis import settings
from mpi4py import MPI

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """A temporary folder that is the same on every rank."""
    yield Path(comm.bcast(str(tmp_path)))
    comm.barrier()


def pytest_runtest_logreport(report):
    # The other ranks may be waiting for this one, so a failure ends them all.
    world = MPI.COMM_WORLD
    if report.failed and world.size > 1:
        print(f"rank {world.rank}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        world.Abort(1)
