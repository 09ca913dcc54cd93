import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest
from hypothesis import settings
from launch import mpirun
from mpi4py import MPI
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Beside the MPI runs, BLAS threads wait for each other, and a test can take minutes."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with threadpool_limits(1):
        yield


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """A temporary folder that is the same on every rank."""
    yield Path(comm.bcast(str(tmp_path)))
    comm.barrier()


@pytest.fixture(scope="session", autouse=True)
def mpi_runs(request):
    """The runs that test_mpi.py asks for, one after another, while the other tests go on.

    A process of its own starts them, so that they inherit nothing that a test has patched.
    """
    tests = [item for item in request.session.items if item.path.name == "test_mpi.py"]
    wanted = [(test.callspec.params["ranks"], test.callspec.params["marker"]) for test in tests]
    if not wanted:
        yield {}
        return
    cores = sorted(os.sched_getaffinity(0))  # The first is left to the other tests.
    pool = ProcessPoolExecutor(
        1, get_context("spawn"), os.sched_setaffinity, (0, cores[1:] or cores)
    )
    command = "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m"
    yield {(n, marker): pool.submit(mpirun, n, *command, marker) for n, marker in wanted}
    pool.shutdown(cancel_futures=True)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name == "test_mpi.py")


def pytest_runtest_logreport(report):
    # The other ranks may be waiting for this one, so a failure ends them all.
    world = MPI.COMM_WORLD
    if report.failed and world.size > 1:
        print(f"rank {world.rank}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        world.Abort(1)
