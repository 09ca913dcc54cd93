import gc
import os
import sys
from pathlib import Path

import pytest
from dolfinx.jit import DOLFINX_DEFAULT_JIT_OPTIONS
from hypothesis import settings
from mpi4py import MPI
from threadpoolctl import threadpool_limits

CORES = sorted(os.sched_getaffinity(0))
MOST_WORKERS = 4  # The MPI runs are one worker's job, and take about a quarter of the time.

# Without bytecode, each of the tests' many processes compiles the package and the tests anew.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# The tests' own DOLFINx forms take longer to optimise than to assemble.
DOLFINX_DEFAULT_JIT_OPTIONS["cffi_extra_compile_args"] = ["-O0"], "Flags of the C compiler"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers(config):
    """Named files run in this process, and so does all under mpirun."""
    whole = all(Path(name).is_dir() for name in config.getoption("file_or_dir"))
    return min(len(CORES), MOST_WORKERS) if whole and MPI.COMM_WORLD.size == 1 else 0


def pytest_configure(config):
    if worker := getattr(config, "workerinput", None):
        # Ranks spin while they wait, so those that a worker starts stay on its own cores.
        number = int(worker["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, CORES[number :: worker["workercount"]] or CORES)


@pytest.hookimpl(trylast=True)  # after -k and -m
def pytest_collection_modifyitems(items):
    if any(item.path.name == "test_mpi.py" for item in items):
        items[:] = [item for item in items if not item.get_closest_marker("costly")]
    items.sort(key=lambda item: item.path.name != "test_mpi.py")  # the longest file first
    gc.freeze()  # or each collection goes through all that has been imported


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Beside another worker, BLAS threads wait for each other, and a test can take minutes."""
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


def pytest_runtest_logreport(report):
    # The other ranks may be waiting for this one, so a failure ends them all.
    world = MPI.COMM_WORLD
    if report.failed and world.size > 1:
        print(f"rank {world.rank}: {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        world.Abort(1)
