"""An exception on one rank, wherever in a solve it starts, is raised on all."""

import ast
import inspect
import os
import sys
from contextlib import contextmanager

import dolfinx
import numpy as np
import pytest
from launch import ROOT
from ufl import curl, dx, inner

import eigcluster as ec

PACKAGE = str(ROOT / "eigcluster")
# The places tried for each problem. FAULTS=9999 tries them all.
FAULTS = int(os.environ.get("FAULTS", 4))
# These end what others began, or are the means by which a failure is shared.
SAFE = {"__exit__", "destroy", "_destroy", "meet", "_meet", "wait", "_portable"}
SMALL_STEPS = {"options": ec.Options(marking="greedy")}


class Fault(Exception):
    pass


@contextmanager
def watching(visit):
    """Call ``visit(place)`` at the start of each of the package's functions."""

    def profile(frame, event, _):
        code = frame.f_code
        ours = event == "call" and code.co_filename.startswith(PACKAGE)
        if ours and code.co_name not in SAFE and not code.co_flags & inspect.CO_GENERATOR:
            visit((code.co_qualname, code.co_filename, frame.f_back.f_lineno))

    sys.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(None)


def failing_in(comm, function, error):
    """Raise an error on the last rank, at the start of this function."""

    def visit(place):
        if comm.rank == comm.size - 1 and place[0] == function:
            raise error

    return watching(visit)


def posed(comm, case):
    domain = ec.Domain.from_dolfinx(dolfinx.mesh.create_unit_square(comm, 2, 2))
    if case == "maxwell":
        forms = lambda u, v: inner(curl(u), curl(v)) * dx, lambda u, v: inner(u, v) * dx
        return ec.FormProblem(domain, ("N1curl", 3), *forms), ec.Circle(10, 2), SMALL_STEPS
    problem = ec.EllipticProblem(domain, convection=(1, 0))
    return problem, ec.Nearest(0, 1), SMALL_STEPS | {"method": "dpg", "degree": 3}


@pytest.mark.parallel
@pytest.mark.costly
@pytest.mark.parametrize("case", ["convection", "maxwell"])
def test_a_fault_anywhere_is_raised_on_all_ranks(comm, shared_path, case):
    problem, region, settings = posed(comm, case)

    def meshes(number, visit):
        folder = shared_path / str(number)
        results = ec.adapt(problem, region, tol=None, checkpoint=folder, progress=False, **settings)
        first = next(results)
        try:
            with watching(visit):
                return first, next(results)
        finally:
            results.close()

    meshes("warm", lambda _: None)
    places = set()
    expected = meshes("whole", places.add)[1].eigenvalues
    places = [(rank, p) for rank, own in enumerate(comm.allgather(places)) for p in sorted(own)]
    assert len(places) > 300
    for number in np.random.default_rng(comm.size).permutation(len(places))[:FAULTS]:

        def visit(place, chosen=places[number]):
            if (comm.rank, place) == chosen:
                raise Fault(place)

        with pytest.raises(Fault):
            meshes(number, visit)
    assert meshes("after", lambda _: None)[1].eigenvalues == pytest.approx(expected, rel=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("bad", [{"tol": -1}, {"degree": 99}, {"method": "fem"}, {"max_dofs": -1}])
def test_an_argument_that_is_bad_on_one_rank_is_refused_on_all(comm, bad):
    problem, region, _ = posed(comm, "convection")
    with pytest.raises(ec.InputError, match=next(iter(bad))):
        ec.solve(problem, region, **(bad if comm.rank == comm.size - 1 else {}))


@pytest.mark.parallel
@pytest.mark.uneven
def test_one_rank_that_runs_out_of_memory_leaves_all_with_the_last_result(comm):
    problem, region, settings = posed(comm, "convection")
    results = ec.adapt(problem, region, tol=None, progress=False, **settings)
    first = next(results)
    with failing_in(comm, "dominant_subspace", MemoryError):
        (last,) = results
    assert last.status == "memory" and last.eigenvalues == first.eigenvalues


def test_only_the_parallel_layer_calls_the_collectives_of_mpi():
    names = {"allreduce", "allgather", "alltoall", "alltoallv", "barrier", "bcast"}
    calls = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "eigcluster").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr.lower().removeprefix("i") in names
    ]
    assert {call.split(":")[0] for call in calls} == {"collective.py", "failures.py"}, calls
