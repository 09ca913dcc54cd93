"""The values that a sweep runs over: numbers, tuples of numbers, or anything else."""

import hashlib
import numbers
from collections.abc import Mapping, Set
from contextlib import suppress
from typing import Any

import numpy as np

from eigcluster._errors import InputError


def listed(values: Any) -> list[Any]:
    """The user's values, if they are some, in an order."""
    if not np.iterable(values) or isinstance(values, str | bytes | Set | Mapping):
        raise InputError(f"The values must be a list, an array or the like, not {values!r}.")
    if not (items := list(values)):
        raise InputError("A sweep needs at least one value.")
    return items


def as_array(values: list[Any]) -> np.ndarray:
    """Numbers, or rows of numbers, if that is what they are; and else objects."""
    with suppress(ValueError, TypeError):
        if (array := np.array(values)).dtype.kind in "iufc" and array.ndim <= 2:
            return array
    return np.fromiter(values, object)


def text(value: Any, digits: int = 12) -> str:
    """The same in any process, and for equal numbers of any type. An object gives only its type."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, numbers.Complex):
        z = complex(value) + 0j
        return f"{z if z.imag else z.real:.{digits}g}"
    if isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else value
        return f"({', '.join(text(item, digits) for item in items)})"
    return str(value) if isinstance(value, str | None) else f"<{type(value).__name__}>"


def fingerprint(values: list[Any]) -> str:
    """A hash of their `text`."""
    return hashlib.blake2b(text(values).encode(), digest_size=16).hexdigest()
