"""Plain pytest starts the MPI tests from here. They run beside the others: see conftest.py."""

import pytest


@pytest.mark.parametrize(
    ("ranks", "marker"),
    [(2, "parallel"), (3, "parallel and not costly"), (5, "crowded"), (8, "crowded")],
)
def test_marked_tests_pass_on_several_ranks(mpi_runs, ranks, marker):
    assert mpi_runs[ranks, marker].result().count(" passed") == ranks
