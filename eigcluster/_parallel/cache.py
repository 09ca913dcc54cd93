"""The form cache: compiled FFCx kernels, shared between ranks, jobs and runs.

A kernel is built in a private folder that is then renamed into place, so that no reader sees half
of one and a killed compiler leaves nothing in the way. Nothing here is collective.
"""

import fcntl
import hashlib
import importlib.util
import os
import shutil
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import ffcx.codegeneration.jit
import ffcx.naming
import numpy as np

# By default FFCx rounds its tables, which costs five digits at high degree.
_OPTIONS = {"scalar_type": "complex128", "table_rtol": 1e-14, "table_atol": 1e-14}
_FLAGS = ["-O2", "-g0"]
_SCRATCH = "eigcluster-building-"
_loaded: dict[str, Any] = {}


def cache_folder() -> Path:
    """``EIGCLUSTER_CACHE``, or else a folder in the user's cache."""
    if chosen := os.environ.get("EIGCLUSTER_CACHE"):
        return Path(chosen).expanduser().absolute()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "eigcluster", "forms").absolute()


def compile_expression(expression: Any, points: np.ndarray) -> tuple[Any, Any]:
    """The ``ufcx_expression`` that evaluates a UFL expression at reference points, and its FFI."""
    # FFCx's own signature sees only the printed form of the points, which NumPy abbreviates.
    tag = hashlib.sha1(points.tobytes()).hexdigest()
    settings = f"{tag} {_OPTIONS} {_FLAGS} {sysconfig.get_config_var('SOABI')}"
    key = ffcx.naming.compute_signature([(expression, points)], settings)

    def build(folder: Path) -> None:
        ffcx.codegeneration.jit.compile_expressions(
            [(expression, points)], dict(_OPTIONS), folder, cffi_extra_compile_args=_FLAGS
        )

    if key not in _loaded:
        _loaded[key] = _load_or_build(cache_folder() / key, build)
    module = _loaded[key]
    (name,) = (name for name in dir(module.lib) if name.startswith("expression_"))
    return getattr(module.lib, name), module.ffi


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
    path = next(folder.glob("*" + sysconfig.get_config_var("EXT_SUFFIX")), None)
    spec = path and importlib.util.spec_from_file_location(path.name.split(".")[0], path)
    if not spec or not spec.loader:
        raise RuntimeError(f"The form cache entry {folder} is damaged. Delete that folder.")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
