"""Plain pytest starts the MPI tests from here."""

import pytest
from launch import mpirun


@pytest.mark.parametrize(
    ("ranks", "marker"), [(2, "parallel"), (3, "parallel"), (5, "crowded"), (8, "crowded")]
)
def test_marked_tests_pass_on_several_ranks(ranks, marker):
    output = mpirun(ranks, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", marker)
    assert output.count(" passed") == ranks
