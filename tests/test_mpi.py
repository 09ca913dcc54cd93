"""Plain pytest starts the MPI tests from here."""

import pytest
from launch import ROOT, mpirun


@pytest.mark.parametrize(("ranks", "marker"), [(2, "parallel"), (3, "uneven"), (5, "crowded")])
def test_marked_tests_pass_on_several_ranks(ranks, marker):
    files = sorted((ROOT / "tests").glob("test_*.py"))
    marked = [path for path in files if f"mark.{marker}" in path.read_text(encoding="utf-8")]
    unused = "-p", "no:cacheprovider", "-p", "no:hypothesispytest"
    output = mpirun(ranks, "-m", "pytest", "-q", *unused, "-m", marker, *marked)
    assert output.count(" passed") == ranks
