"""The ./run script, with a stand-in for micromamba."""

import os
import shutil
import subprocess
import sys

import pytest
from launch import ROOT

MICROMAMBA = """#!/bin/bash
while [[ $1 != --prefix ]]; do shift; done
echo create >>"$CALLS"
echo "progress, which must stay out of the command's output"
mkdir -p "$2/conda-meta" "$2/bin" && ln -s /bin/true "$2/bin/python" && cp "$4" "$2/made-from"
cat >/dev/null
sleep 0.3
exit "${STATUS:-0}"
"""


class Checkout:
    def __init__(self, root, name="my checkout"):
        self.root, self.path, self.prefix = root, root / name, root / "env"
        (self.path / "eigcluster").mkdir(parents=True)
        (self.path / "eigcluster/__init__.py").write_text(f"print({name!r})")
        (self.path / "environment.yml").write_text("first")
        shutil.copy(ROOT / "run", self.path)
        (root / "micromamba").write_text(MICROMAMBA)
        (root / "micromamba").chmod(0o755)
        (root / "calls").touch()

    def start(self, *command, **variables):
        env = {
            "PATH": f"{self.root}:{os.defpath}",
            "HOME": self.root / "home",
            "CALLS": self.root / "calls",
            "EIGCLUSTER_ENV": self.prefix,
        }
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [self.path / "run", *command]
        return subprocess.Popen(command, env=env | variables, cwd=self.root, text=True, **pipes)

    def run(self, *command, stdin="", **variables):
        process = self.start(*command, **variables)
        output, errors = process.communicate(stdin, timeout=60)
        return process.returncode, output, errors

    @property
    def creations(self):
        return (self.root / "calls").read_text().count("create")


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


def test_the_command_keeps_its_arguments_streams_and_status(checkout):
    script = 'printf "[%s]" "$@"; cat; exit 7'
    done = checkout.run("sh", "-c", script, "sh", "a b", "", "$HOME;*", stdin="input")
    assert done[:2] == (7, "[a b][][$HOME;*]input")


def test_runs_that_start_together_wait_for_one_environment(checkout):
    processes = [checkout.start("cat", checkout.prefix / "made-from") for _ in range(5)]
    assert [process.communicate(timeout=60)[0] for process in processes] == ["first"] * 5
    assert checkout.run("true") == (0, "", "")
    assert checkout.creations == 1


@pytest.mark.parametrize("variables", [{}, {"EIGCLUSTER_ENV": ""}, {"EIGCLUSTER_ENV": "near/by/"}])
def test_a_new_recipe_gives_a_new_environment_outside_the_checkout(checkout, variables):
    before = set(checkout.path.rglob("*"))
    show = "sh", "-c", 'cd / && cat "$CONDA_PREFIX/made-from"'
    assert checkout.run(*show, **variables)[1] == "first"
    (checkout.path / "environment.yml").write_text("second")
    assert checkout.run(*show, **variables)[1] == "second"
    assert checkout.creations == 2
    assert set(checkout.path.rglob("*")) == before


def test_a_failed_creation_runs_nothing_and_is_repeated(checkout):
    status, output, errors = checkout.run("echo", "ran", STATUS="1")
    assert (status, output) == (1, "") and "could not create" in errors
    assert checkout.run("echo", "ran")[:2] == (0, "ran\n")
    assert checkout.creations == 2


def test_checkouts_share_an_environment_and_run_their_own_code(checkout, tmp_path):
    other = Checkout(tmp_path, "other")
    for one, rival in (checkout, other), (other, checkout):
        done = one.run(sys.executable, "-c", "import eigcluster", PYTHONPATH=rival.path)
        assert done[:2] == (0, one.path.name + "\n")
    assert checkout.creations == 1


@pytest.mark.parametrize(("content", "status"), [("thesis", 1), ("conda-meta", 0)])
def test_a_folder_of_the_users_is_never_replaced(checkout, content, status):
    (checkout.prefix / content).mkdir(parents=True)
    assert [checkout.run("true")[0] for _ in range(2)] == [status] * 2
    assert [path.name for path in checkout.prefix.iterdir()] == [content]


@pytest.mark.parametrize("place", ["with space", "with:colon", "calls/under-a-file"])
def test_an_unusable_place_is_refused_with_the_cure(checkout, place):
    status, _, errors = checkout.run("true", EIGCLUSTER_ENV=place)
    assert status == 1 and "Set EIGCLUSTER_ENV" in errors
    assert checkout.creations == 0


@pytest.mark.parametrize(("arguments", "status"), [((), 2), (("--help",), 0)])
def test_help_creates_nothing(checkout, arguments, status):
    done = checkout.run(*arguments)
    assert done[0] == status and "./run pytest" in done[1]
    assert checkout.creations == 0
