"""A sweep's progress bar."""

import sys
import time
from datetime import timedelta

_WIDTH = 20  # the bar's characters. A log gets a line for each of them.
_SILENCE = 60.0  # the seconds after which a log gets a line for any finished value


class Progress:
    """Redraws one line on a terminal, and prints a few lines to anything else. Not collective."""

    def __init__(self, done: int, count: int, shown: bool) -> None:
        self._done, self._resumed, self._count, self._shown = done, done, count, shown
        self._started = self._spoken = time.monotonic()
        self._filled, self._redraws = -1, shown and sys.stdout.isatty()
        self._draw()

    def tick(self) -> None:
        """One more value is finished."""
        self._done += 1
        self._draw()

    def close(self) -> None:
        """End the line."""
        if self._redraws:
            print(flush=True)

    def _draw(self) -> None:
        now, filled = time.monotonic(), _WIDTH * self._done // self._count
        due = self._redraws or filled > self._filled or now > self._spoken + _SILENCE
        if not (self._shown and due):
            return
        self._filled, self._spoken, seconds = filled, now, now - self._started
        line = f"[{'#' * filled:.<{_WIDTH}}] {self._done}/{self._count} values, {_clock(seconds)}"
        if self._resumed < self._done < self._count:
            left = seconds * (self._count - self._done) / (self._done - self._resumed)
            line += f", {_clock(left)} left"
        print(f"\r{line}\033[K" if self._redraws else line + "\n", end="", flush=True)


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))
