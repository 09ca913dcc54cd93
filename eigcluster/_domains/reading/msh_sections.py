"""The sections of a Gmsh mesh file, and the numbers in them. Nothing here is collective."""

import re
from collections.abc import Iterator

import numpy as np

from eigcluster._domains.reading.source import damaged

_HEADING = re.compile(rb"\s*\$(\w+)[ \t]*(?:\r\n|\n|\r)")


def sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and the body of each section."""
    position = 0
    while heading := _HEADING.match(data, position):
        name = heading[1].decode()
        end = data.find(b"$End" + heading[1], heading.end())
        if end < 0:
            raise damaged(f"its section ${name} has no end")
        yield name, data[heading.end() : end]
        position = end + len(name) + 4
    if data[position:].strip(b" \t\r\n\0\x1a"):
        raise damaged("it has text outside any section")


class Numbers:
    """The numbers of one section, in turn. ``binary`` is the byte order, or None for text."""

    def __init__(self, name: str, body: bytes, binary: str | None, size: int = 8) -> None:
        self.name, self.binary, self.position = name, binary, 0
        self._types = {"int": "i4", "size": f"i{size}", "real": "f8", "byte": "u1"}
        try:
            self._data = np.frombuffer(body, np.uint8) if binary else np.array(body.split(), float)
        except ValueError as error:
            raise damaged(f"${name} holds something other than numbers ({error})") from error

    def peek(self, kind: str, count: int) -> np.ndarray:
        """The next ``count`` numbers, or as many as there are."""
        if self.binary:
            dtype = np.dtype(self.binary + self._types[kind])
            count = min(count, (len(self._data) - self.position) // dtype.itemsize)
            return np.frombuffer(self._data, dtype, count, self.position)
        values = self._data[self.position : self.position + count]
        return values if kind == "real" else self.whole(values)

    def whole(self, values: np.ndarray) -> np.ndarray:
        """The values as integers, which they must be."""
        if not ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
            raise damaged(f"${self.name} has a fraction or a huge number in place of an integer")
        return values.astype(np.int64)

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next ``count`` numbers."""
        values = self.peek(kind, max(count, 0))
        if len(values) != count:
            raise damaged(f"${self.name} announces more than it holds")
        self.position += values.nbytes if self.binary else count
        return values

    def count(self, kind: str = "size") -> int:
        """The next number, which counts something."""
        (value,) = self.take(kind, 1).tolist()
        if not 0 <= value <= len(self._data):
            raise damaged(f"${self.name} announces more than it holds")
        return value

    def layout(self, **fields: tuple[str, int]) -> np.dtype:
        """The type of a record with these fields, each so many numbers of one kind."""
        return np.dtype(
            [
                (name, self.binary + self._types[kind] if self.binary else "f8", (count,))
                for name, (kind, count) in fields.items()
            ]
        )

    def peek_records(self, layout: np.dtype, count: int) -> np.ndarray:
        """The next ``count`` records, or as many as there are."""
        rest = self._data[self.position :]
        return np.frombuffer(rest, layout, min(count, rest.nbytes // layout.itemsize))

    def take_records(self, layout: np.dtype, count: int) -> np.ndarray:
        """The next ``count`` records."""
        size = count * layout.itemsize // self._data.itemsize
        return self.take("byte" if self.binary else "real", size).view(layout)

    def run(self, width: int, key: slice, limit: int) -> np.ndarray:
        """Up to ``limit`` rows of integers, for as long as they agree in the columns ``key``."""
        window = 64
        while True:
            values = self.peek("int", width * min(window, limit))
            rows = values[: len(values) // width * width].reshape(-1, width)
            differs = (rows[:, key] != rows[:1, key]).any(axis=1)
            if differs.any() or len(rows) < window:
                count = int(differs.argmax()) if differs.any() else max(len(rows), 1)
                return self.take("int", count * width).reshape(count, width)
            window *= 8

    def finish(self) -> None:
        """Refuse a section that goes on, since part of the mesh would be lost."""
        rest = self._data[self.position :]
        if len(rest.tobytes().strip() if self.binary else rest):
            raise damaged(f"${self.name} holds more than it announces")
