"""Arrays in a zip file whose rows lie with the ranks, and never meet on one of them.

They are plain members in NumPy's format, so the file does not tell how many ranks wrote it.
"""

import io
import math
import struct
import zlib
from dataclasses import dataclass
from typing import IO, Any
from zipfile import ZIP_STORED, ZipFile, ZipInfo

import numpy as np
from mpi4py import MPI

from eigcluster._output.pieces import Reader
from eigcluster._parallel.collective import from_all, total

_POLYNOMIAL, _BYTE = 0xEDB88320, 1 << 23  # that of CRC-32, and x^8, with their bits reversed


def laid_out(
    comm: MPI.Intracomm, arrays: dict[str, np.ndarray]
) -> tuple[list[tuple[int, Any]], list[ZipInfo], int]:
    """This rank's pieces of a file that starts with these arrays, their entries, and their end.

    Collective. The rows get a type that holds those of all ranks.
    """
    everyone = from_all(comm, [(len(rows), rows.dtype) for rows in arrays.values()])
    members, checksums = [], []
    for (name, rows), shares in zip(arrays.items(), zip(*everyone, strict=True), strict=True):
        counts, dtypes = zip(*shares, strict=True)
        dtype, shape = np.result_type(*dtypes), (sum(counts), *rows.shape[1:])
        described = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header := io.BytesIO(), described)
        data = np.ascontiguousarray(rows, dtype).reshape(-1).view(np.uint8)
        start = header.tell() + sum(counts[: comm.rank]) * _row_size(dtype, shape)
        info = ZipInfo(name)
        info.file_size = info.compress_size = header.tell() + shape[0] * _row_size(dtype, shape)
        own: list[Any] = [(0, header.getvalue())] * (comm.rank == 0) + [(start, data)]
        checksums.append(_checksum(own, info.file_size))
        members.append((info, own))
    pieces, end = [], 0
    checksums = total(comm, np.array(checksums, np.int64), MPI.BXOR).tolist()
    for (info, own), checksum in zip(members, checksums, strict=True):
        info.header_offset, info.CRC = end, checksum
        entry = info.FileHeader(zip64=True)
        pieces += [(end, entry)] * (comm.rank == 0)
        pieces += [(end + len(entry) + start, data) for start, data in own]
        end += len(entry) + info.file_size
    return pieces, [info for info, _ in members], end


@dataclass(frozen=True)
class Member:
    """A stored array, whose ``header`` starts at an ``offset`` of the file."""

    offset: int
    header: bytes
    dtype: np.dtype
    shape: tuple[int, ...]
    checksum: int

    @classmethod
    def of(cls, file: IO[bytes], archive: ZipFile, name: str) -> "Member | None":
        """None if its rows do not lie in the file as they are. Not collective."""
        info = archive.getinfo(name)
        with archive.open(name) as member:
            if np.lib.format.read_magic(member) != (1, 0) or info.compress_type != ZIP_STORED:
                return None
            shape, by_columns, dtype = np.lib.format.read_array_header_1_0(member)
            length = member.tell()
        if by_columns or dtype.kind not in "biufc":
            return None
        file.seek(info.header_offset + 26)  # the lengths of its name and of its extra field
        offset = file.seek(sum(struct.unpack("<2H", file.read(4))), io.SEEK_CUR)
        header, size = file.read(length), length + shape[0] * _row_size(dtype, shape)
        if min(shape) < 0 or size != info.file_size or offset + size > file.seek(0, io.SEEK_END):
            raise ValueError(f"{name} has the wrong size")
        return cls(offset, header, dtype, shape, info.CRC)

    def share(self, comm: MPI.Intracomm, read: Reader) -> np.ndarray | None:
        """This rank's equal share of the rows; None if any is damaged. Collective."""
        first, last = (self.shape[0] * (comm.rank + i) // comm.size for i in (0, 1))
        width, length = _row_size(self.dtype, self.shape), len(self.header)
        data = read(self.offset + length + first * width, (last - first) * width)
        own = [(0, self.header)] * (comm.rank == 0) + [(length + first * width, data)]
        if total(comm, _checksum(own, length + self.shape[0] * width), MPI.BXOR) != self.checksum:
            return None
        return data.view(self.dtype).reshape(last - first, *self.shape[1:])


def _row_size(dtype: np.dtype, shape: tuple[int, ...]) -> int:
    return dtype.itemsize * math.prod(shape[1:])


def _checksum(pieces: list[tuple[int, Any]], size: int) -> int:
    """What some pieces add to the CRC-32 of so many bytes, which is the XOR of all such parts.

    A piece's own CRC is multiplied by x to the number of bits that follow it.
    """
    found = 0
    for start, data in pieces:
        part, factor, following = zlib.crc32(data), _BYTE, size - start - len(data)
        while following:
            part = _product(part, factor) if following & 1 else part
            factor, following = _product(factor, factor), following >> 1
        found ^= part
    return found


def _product(first: int, second: int) -> int:
    found = 0
    for bit in range(31, -1, -1):
        found ^= second * (first >> bit & 1)
        second = second >> 1 ^ _POLYNOMIAL * (second & 1)
    return found
