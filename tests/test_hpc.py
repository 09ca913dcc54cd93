"""Solves on split communicators, and the job scripts in hpc/."""

import json
import os
import re
import socket
import subprocess

import numpy as np
import pytest
from launch import ROOT, mpirun

import eigcluster as ec


def lowest(width):
    """The two lowest eigenvalues of a rectangle of height 1 and a larger width."""
    return np.pi**2 * (1 + np.array([1, 4]) / width**2)


def solve_rectangle(width, comm):
    domain = ec.Domain.polygon([(0, 0), (width, 0), (width, 1), (0, 1)], comm=comm)
    return ec.solve(ec.EllipticProblem(domain), ec.Nearest(0, 2), tol=1e-6, progress=False)


@pytest.mark.parallel
@pytest.mark.uneven
def test_groups_solve_different_problems_at_once(comm):
    group = comm.Split(comm.rank % 2)
    width = 2 + comm.rank % 2
    # Group 1 starts with a failure and group 0 ends with a further solve: they are never in step.
    if comm.rank % 2:
        with pytest.raises(ec.InputError):
            solve_rectangle(0, group)
    for factor in [1] if comm.rank % 2 else [1, 0.75]:
        result = solve_rectangle(factor * width, group)
        assert result.eigenvalues == pytest.approx(lowest(factor * width), rel=1e-6)
        assert result.modes()[0].function_space.mesh.comm.size == group.size
    group.Free()


def submit(script, ranks, folder, *flags):
    """Run a job script, with mpirun in the place of ``srun ./run``."""
    (folder / "srun").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (folder / "srun").chmod(0o755)
    command = ["bash", ROOT / "hpc" / script, "--output", folder / "my results", *flags]
    asked = subprocess.check_output(command, env={"PATH": f"{folder}:{os.defpath}"}, text=True)
    return mpirun(ranks, *asked.split("./run\npython\n")[1].splitlines())


def stored(path):
    return [complex(*pair) for pair in json.loads(path.read_text())["eigenvalues"]]


def test_the_single_job_finds_the_drums_eigenvalues(tmp_path):
    submit("solve.slurm", 1, tmp_path, "--tol", "1e-4")
    published = [11.5413953956, 12.3370055014, 13.0536540557]  # Driscoll, SIAM Review 39 (1997)
    assert stored(tmp_path / "my results/eigenvalues.json") == pytest.approx(published, rel=1e-4)


def test_the_sweep_outlives_a_bad_case_and_reports_it(tmp_path):
    with pytest.raises(AssertionError, match=r"width 0.0, group 0 of 3 ranks: .*InputError"):
        submit("sweep.slurm", 3, tmp_path, "--tol", "1e-6", "--ranks", "2", "0", "2")
    assert (tmp_path / "my results/width-2.0/eigenvalues.json").exists()
    # Again on other groups, of which one resumes.
    output = submit("sweep.slurm", 2, tmp_path, "--tol", "1e-6", "2", "3", "1.5", "2")
    assert output.count("converged") == 3 and "width 3.0, group 1 of 1 ranks" in output
    for width in 1.5, 2.0, 3.0:
        found = stored(tmp_path / f"my results/width-{width}/eigenvalues.json")
        assert found == pytest.approx(lowest(width), rel=1e-6)


def test_the_images_mpirun_stays_on_its_node_in_a_slurm_allocation():
    image = dict(re.findall(r"(HYDRA_\w+)=(\w+)", (ROOT / "docker/Dockerfile").read_text()))
    nodes = f"{socket.gethostname()},localhost"
    allocation = {"SLURM_NODELIST": nodes, "SLURM_NNODES": "2", "SLURM_TASKS_PER_NODE": "1(x2)"}
    script = "import os; print(os.environ['MPI_LOCALNRANKS'])"
    assert "".join(mpirun(2, "-c", script, env=allocation | image, timeout=20).split()) == "22"


def test_the_image_opens_what_it_copies_before_it_gives_up_root():
    as_root = (ROOT / "docker/Dockerfile").read_text().split("\nUSER ")[0]
    assert "RUN chmod -R a+rX /opt/eigcluster\n" in as_root.split("\nCOPY ")[-1]
