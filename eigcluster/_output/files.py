"""Users' paths, and files that are replaced whole or not at all. Nothing here is collective."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eigcluster._errors import InputError

PARTIAL = ".partial-"


def as_path(path: Any) -> Path:
    """A user's path, made absolute, so that a later change of folder does not move it."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise InputError(f"Expected a path, not {path!r}.")
    return Path(os.path.expanduser(os.fsdecode(path))).absolute()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the path's place if the block succeeds. Makes missing folders."""
    path = Path(os.path.realpath(path))
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it exists, and is not an ordinary file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(PARTIAL + secrets.token_hex(8))
    try:
        with naming(path):
            yield scratch
            _flush(scratch)
            with suppress(OSError):
                shutil.copymode(path, scratch)
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()
    with suppress(OSError):  # not every file system can flush a folder
        _flush(path.parent)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Let the system's errors name this file, and not its scratch file."""
    name = os.path.realpath(path)
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename == name:
            raise
        raise OSError(error.errno, os.strerror(error.errno), name) from error


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
