"""A file to be read, and the clean copies of it that libraries get to see."""

import codecs
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from eigcluster._errors import InputError

DEEPEST = 10  # levels of included files


def damaged(detail: str) -> InputError:
    """The error for a file that breaks the format."""
    return InputError(f"The file is incomplete or unreadable: {detail}.")


def decoded(data: bytes) -> str:
    """Text in UTF-8, or as Windows wrote it before that."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


@dataclass(frozen=True)
class Source:
    """A file, and an empty private ``folder`` that lasts while it is read."""

    path: Path
    folder: Path

    @cached_property
    def data(self) -> bytes:
        """Its bytes, without a byte order mark, and with UTF-16 turned into UTF-8."""
        try:
            data = self.path.read_bytes()
        except OSError as error:
            raise InputError(f"The file cannot be read: {error.strerror}.") from error
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return data.decode("utf-16", errors="replace").encode()
        return data.removeprefix(codecs.BOM_UTF8)

    @cached_property
    def text(self) -> str:
        """Its text, with Unix line ends."""
        return decoded(self.data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")

    @property
    def lines(self) -> str:
        """The same without blank lines, and without spaces at the lines' ends."""
        return "".join(f"{line}\n" for line in map(str.rstrip, self.text.split("\n")) if line)

    def copy(self, suffix: str, contents: str | bytes) -> str:
        """The path of a new file with these contents.

        Gmsh runs a file whose suffix it does not know as a script, and any options file beside it.
        """
        path = self.folder / f"copy{suffix}"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return str(path)

    def with_includes(self, pattern: str, depth: int = 0) -> str:
        """The `lines`, with a file's lines in place of each match, whose group names that file."""

        def included(found: re.Match) -> str:
            path = self.path.parent / found[1].strip("'\" ").replace("\\", "/")
            if depth == DEEPEST or not path.is_file():
                raise InputError(f"It includes {path}, which is missing or includes itself.")
            return Source(path, self.folder).with_includes(pattern, depth + 1).rstrip("\n")

        return re.sub(pattern, included, self.lines, flags=re.IGNORECASE | re.MULTILINE)
