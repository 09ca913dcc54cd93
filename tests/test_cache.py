"""The form cache under many processes, kills and folders that cannot be written."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from eigcluster._parallel import cache

# Compiles x0^2 + x1 and runs the kernel at (1/2, 1/4) of the reference triangle.
PROGRAM = """
import basix.ufl, cffi, ffcx.codegeneration.jit as jit, numpy as np, ufl
x = ufl.SpatialCoordinate(ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,))))
address, _ = compile_expression(x[0] ** 2 + x[1], np.array([[0.5, 0.25]]))
ffi = cffi.FFI()
ffi.cdef(jit.UFC_HEADER_DECL.format() + jit.UFC_INTEGRAL_DECL + jit.UFC_EXPRESSION_DECL)
kernel = ffi.cast("ufcx_expression *", address)
value, corners = np.zeros(1, complex), np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
out, cell = ffi.from_buffer("double _Complex[]", value), ffi.from_buffer("double[]", corners)
kernel.tabulate_tensor_complex128(out, ffi.NULL, ffi.NULL, cell, ffi.NULL, ffi.NULL, ffi.NULL)
print(value[0].real)
"""
# The module alone, since importing the whole package takes each process seconds.
PROGRAM = f"exec(open({cache.__file__!r}).read())" + PROGRAM
NO_LOCKS = """
import errno, fcntl
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = refuse
"""
# Root obeys permissions only without these capabilities.
AS_USER = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []


class Machine:
    """A home, a temporary folder, and a compiler that counts its calls."""

    def __init__(self, root):
        self.home, self.tmp, self.log = root / "home", root / "tmp", root / "calls"
        self.cache, self.compiler = self.home / ".cache/eigcluster/forms", root / "cc"
        self.home.mkdir()
        self.tmp.mkdir()
        self.log.touch()
        self.compiler.write_text(
            '#!/bin/sh\necho compile >>"$CALLS"\n'
            f'[ "$KILL" = before ] || {sysconfig.get_config_var("CC")} "$@" || exit\n'
            '[ -z "$KILL" ] || kill -KILL $PPID\n'
        )
        self.compiler.chmod(0o755)

    def start(self, prelude="", launcher=(), **variables):
        places = {"HOME": self.home, "TMPDIR": self.tmp, "CC": self.compiler, "CALLS": self.log}
        env = os.environ | {"EIGCLUSTER_CACHE": "", "XDG_CACHE_HOME": ""} | places | variables
        command = [*launcher, sys.executable, "-c", prelude + PROGRAM]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, env=env, cwd=self.tmp, stdout=pipe, stderr=pipe, text=True)

    @property
    def builds(self):
        return self.log.read_text().count("compile")

    @property
    def folders(self):
        return [path for path in self.cache.iterdir() if path.is_dir()]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def succeeds(process):
    output, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    assert float(output) == pytest.approx(0.5, abs=1e-14)


def test_processes_that_start_together_compile_once(machine):
    for process in [machine.start() for _ in range(4)]:
        succeeds(process)
    assert machine.builds == len(machine.folders) == 1


def test_processes_agree_on_a_file_system_without_locks(machine):
    for process in [machine.start(NO_LOCKS) for _ in range(3)]:
        succeeds(process)
    assert len(machine.folders) == 1


@pytest.mark.parametrize("stage", ["before", "after"])
def test_a_kill_during_compilation_is_forgotten(machine, stage):
    killed = machine.start(KILL=stage)
    killed.communicate(timeout=120)
    assert killed.returncode == -signal.SIGKILL
    (remains,) = machine.folders
    os.utime(remains, (0, 0))
    succeeds(machine.start())
    assert machine.builds == 2
    assert len(machine.folders) == 1 and not remains.exists()


def test_a_home_that_cannot_be_written(machine):
    machine.home.chmod(0o555)
    succeeds(machine.start(launcher=AS_USER))
    assert not [*machine.home.iterdir(), *machine.tmp.iterdir()]


def test_a_filled_cache_can_be_moved_and_read_only(machine, tmp_path):
    succeeds(machine.start())
    moved = Path(shutil.move(machine.cache, tmp_path / "shared forms"))
    for path in [moved, *moved.rglob("*")]:
        path.chmod(0o555)
    succeeds(machine.start(launcher=AS_USER, EIGCLUSTER_CACHE=moved))
    assert machine.builds == 1


def test_a_purged_entry_is_named(machine):
    succeeds(machine.start())
    (entry,) = machine.folders
    next(entry.glob("*.so")).unlink()
    assert f"{entry} is damaged" in machine.start().communicate(timeout=120)[1]


def test_a_compiler_that_fails_is_quoted_and_leaves_nothing(machine):
    errors = machine.start(CFLAGS="--no-such-flag").communicate(timeout=120)[1]
    assert "could not compile a form" in errors and "--no-such-flag" in errors
    assert not machine.folders
