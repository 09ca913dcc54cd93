"""Numbered and named sets of root cells or root facets. Nothing here is collective."""

import json
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from eigcluster._checks import same_name
from eigcluster._errors import InputError

LISTED = 40  # tags named in a message


@dataclass(frozen=True)
class Groups:
    """Sets that may overlap: ``members[i]`` belongs to the group ``numbers[i]``.

    A member is a root cell, or ``(dim + 1) * cell + facet`` for a facet as one cell sees it.
    """

    kind: str
    numbers: np.ndarray
    members: np.ndarray
    names: dict[int, str]

    def mask(self, tag: object, size: int) -> np.ndarray:
        """Which of ``size`` possible members are in the group with this name or number."""
        numbers = []
        if isinstance(tag, str):
            numbers = [n for n, name in self.names.items() if same_name(name, tag)]
        elif isinstance(tag, Integral) and not isinstance(tag, bool):
            numbers = [int(tag)]
        members = self.members[np.isin(self.numbers, numbers)]
        if len(members) == 0:
            raise InputError(f"The domain has no {self.kind} tag {tag!r}. {self._listing()}")
        mask = np.zeros(size, bool)
        mask[members] = True
        return mask

    def single_valued(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Which members have a tag, and for each the number of its smallest group."""
        _, group, counts = np.unique(self.numbers, return_inverse=True, return_counts=True)
        order = np.lexsort((self.numbers, counts[group]))
        members, first = np.unique(self.members[order], return_index=True)
        tagged, values = np.zeros(size, bool), np.zeros(size, np.int32)
        tagged[members], values[members] = True, self.numbers[order[first]]
        return tagged, values

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Numeric arrays for `from_arrays`."""
        names = np.frombuffer(json.dumps(list(self.names.items())).encode(), np.uint8)
        arrays = {"numbers": self.numbers, "members": self.members, "names": names}
        return {f"{self.kind}_tag_{key}": value for key, value in arrays.items()}

    @classmethod
    def from_arrays(cls, kind: str, arrays: dict[str, np.ndarray]) -> "Groups":
        """The inverse of `to_arrays`."""
        numbers, members, names = (
            arrays[f"{kind}_tag_{key}"] for key in ("numbers", "members", "names")
        )
        return cls(kind, numbers, members, dict(json.loads(names.tobytes())))

    def _listing(self) -> str:
        numbers = np.unique(self.numbers).tolist()
        if not numbers:
            return f"It has no {self.kind} tags at all."
        numbers.sort(key=lambda number: number not in self.names)
        words = [f"{self.names[n]!r} ({n})" if n in self.names else str(n) for n in numbers]
        rest = f" and {len(words) - LISTED} more" if len(words) > LISTED else ""
        return f"Its {self.kind} tags are {', '.join(words[:LISTED])}{rest}."
