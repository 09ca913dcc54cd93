"""The form cache: compiled FFCx kernels, shared between ranks, jobs and runs.

A kernel is built in a private folder that is then renamed into place, so that no reader sees half
of one and a killed compiler leaves nothing in the way. Nothing here is collective.
"""

import ctypes
import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import ffcx.codegeneration
import ffcx.compiler
import ffcx.naming
import ffcx.options
import numpy as np

# By default FFCx rounds its tables, which costs five digits at high degree.
_OPTIONS = {"scalar_type": "complex128", "table_rtol": 1e-14, "table_atol": 1e-14}
_FLAGS = ["-std=c17", "-O2", "-g0", "-fPIC", "-shared"]
# Parsing FFCx's header, to read that from Python, would take as long as a small solve.
_FIELDS = """
int field(int i) {
    const ufcx_expression *e = expression_kernel_0;
    return i < e->num_coefficients ? e->original_coefficient_positions[i] : -1;
}
"""
_LIBRARY = "kernel.so"
_SCRATCH = "eigcluster-building-"
_loaded: dict[str, Any] = {}


def cache_folder() -> Path:
    """``EIGCLUSTER_CACHE``, or else a folder in the user's cache."""
    if chosen := os.environ.get("EIGCLUSTER_CACHE"):
        return Path(chosen).expanduser().absolute()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "eigcluster", "forms").absolute()


def signature_of(expression: Any) -> str:
    """A hash of all that its kernels depend on, but their points."""
    settings = f"{_OPTIONS} {_FLAGS} {_FIELDS} {sysconfig.get_config_var('SOABI')}"
    return ffcx.naming.compute_signature([(expression, np.zeros(0))], settings)


def compile_expression(
    expression: Any, points: np.ndarray, signature: str | None = None
) -> tuple[int, list[int]]:
    """The address of the ``ufcx_expression`` that evaluates a UFL expression at reference points.

    With it come the positions of the coefficients that it reads, among the expression's.
    """
    # FFCx's own signature would see only the printed form of the points, which NumPy abbreviates.
    name = f"{signature or signature_of(expression)} {points.shape}"
    key = hashlib.sha1(name.encode() + points.tobytes()).hexdigest()
    if key not in _loaded:
        _loaded[key] = _load_or_build(cache_folder() / key, partial(_build, expression, points))
    library = _loaded[key]
    fields = takewhile(lambda position: position >= 0, map(library.field, count()))
    return ctypes.c_size_t.in_dll(library, "expression_kernel_0").value, [*fields]


def _build(expression: Any, points: np.ndarray, folder: Path) -> None:
    """As a plain library: FFCx's own JIT makes a Python extension, which takes twice as long."""
    options = ffcx.options.get_options(_OPTIONS)
    _, code = ffcx.compiler.compile_ufl_objects([(expression, points)], options, prefix="kernel")
    folder.mkdir()
    (folder / "kernel.c").write_text(code + _FIELDS, encoding="utf-8")
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    command = [*shlex.split(f"{compiler} {os.environ.get('CFLAGS', '')}"), *_FLAGS]
    command += ["-I", ffcx.codegeneration.get_include_path(), str(folder / "kernel.c")]
    command += ["-lm", "-o", str(folder / _LIBRARY)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        words = done.stderr.decode(errors="replace")
        raise RuntimeError(f"{command[0]} could not compile a form:\n{words}")


def _load_or_build(entry: Path, build: Callable[[Path], None]) -> Any:
    if entry.is_dir():
        return _load(entry)
    with _turn(entry.parent):
        if entry.is_dir():
            return _load(entry)
        _clear_abandoned(entry.parent)
        try:
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=entry.parent))
        except OSError:  # The cache is read-only: this kernel lasts as long as the process.
            scratch = Path(tempfile.mkdtemp(prefix="eigcluster-"))
        try:
            build(scratch / "kernel")
            with suppress(OSError):
                (scratch / "kernel").rename(entry)
            return _load(entry if entry.is_dir() else scratch / "kernel")
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _clear_abandoned(folder: Path) -> None:
    """Delete what killed compilers left. It goes by age, since locks may not span the nodes."""
    with suppress(OSError):
        for scratch in folder.glob(_SCRATCH + "*"):
            if time.time() - scratch.stat().st_mtime > 24 * 3600:
                shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Wait for other compilers. This only saves work, so file systems without locks skip it."""
    lock = None
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
        fcntl.flock(lock, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if lock is not None:
            os.close(lock)


def _load(folder: Path) -> Any:
    try:
        return ctypes.CDLL(str(folder / _LIBRARY))
    except OSError as error:
        message = f"The form cache entry {folder} is damaged. Delete that folder."
        raise RuntimeError(message) from error
