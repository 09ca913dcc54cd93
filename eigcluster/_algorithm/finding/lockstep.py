"""Several iterations at once, so that their systems are solved side by side on their own ranks."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")
_EVEN = 4  # A block that is wider than so many of another waits for its like, or ranks would idle.


def in_lockstep(
    solve: Callable[[Sequence[np.ndarray]], list[np.ndarray]],
    iterations: dict[int, Generator[np.ndarray, np.ndarray, T]],
    idle: list[np.ndarray],
) -> dict[int, T]:
    """What each iteration returns. Number j yields blocks for system j, and is sent the solutions.

    ``idle`` has a block with no columns for each system. Collective.
    """
    blocks, results = {j: next(iteration) for j, iteration in iterations.items()}, {}
    while blocks:
        widest = _EVEN * min(block.shape[-1] for block in blocks.values())
        due = {j: block for j, block in blocks.items() if block.shape[-1] <= widest}
        solutions = solve([due.get(j, none) for j, none in enumerate(idle)])
        for j in due:
            try:
                blocks[j] = iterations[j].send(solutions[j])
            except StopIteration as end:
                results[j] = end.value
                del blocks[j]
    return results
