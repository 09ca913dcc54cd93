"""Several iterations at once, so that their systems are solved side by side on their own ranks."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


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
        solutions = solve([blocks.get(j, none) for j, none in enumerate(idle)])
        for j in list(blocks):
            try:
                blocks[j] = iterations[j].send(solutions[j])
            except StopIteration as end:
                results[j] = end.value
                del blocks[j]
    return results
