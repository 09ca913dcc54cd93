"""How much memory this process holds, and how much more it may take. Bytes; not collective."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from eigcluster._parallel.launch import ranks_on_machine

_NOTICEABLE = 5e7  # for less, reading the system's tables would take longer than the work
_HEADROOM = 2**23  # with huge pages, the heap grows by megabytes for the smallest request
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def chunks(count: int, numbers_per_cell: int) -> Iterator[slice]:
    """Slices of ``count`` cells whose work arrays stay in the processor's cache."""
    step = max(1, 400_000 // max(1, numbers_per_cell))
    return (slice(start, start + step) for start in range(0, max(count, 1), step))


def resident() -> tuple[float, float]:
    """What the process holds now, and the most that it ever held; zeros if the system won't say."""
    status = _table(_PROC / "self/status")
    return status.get("VmRSS", 0.0), status.get("VmHWM", 0.0)


def free_on_machine() -> float:
    """What the machine and the process's control groups have left, for all processes together."""
    free = _table(_PROC / "meminfo").get("MemAvailable")
    if free is None:
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([free, *_free_in_cgroups()])


def free_in_process() -> float:
    """What ``ulimit -v`` and ``ulimit -d`` leave to this process."""
    status, free = _table(_PROC / "self/status"), float("inf")
    for kind, used in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, limit - status.get(used, 0.0))
    return free


def require(size: float) -> None:
    """Raise MemoryError unless each rank of the machine can take this much more."""
    if size > _NOTICEABLE and size > min(free_on_machine() / ranks_on_machine(), free_in_process()):
        raise MemoryError(f"Another {size / 1e9:.3g} GB was needed on one rank.")


def rehearse(size: int) -> None:
    """Take so much and give it back, so that a lack shows here and not inside another library."""
    np.empty(size + _HEADROOM, np.uint8)


def _free_in_cgroups() -> Iterator[float]:
    """Slurm and Docker set their limits here, often on a group above the process's own."""
    for line in _lines(_PROC / "self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers:
            top, files, prefix = _CGROUPS, ("memory.max", "memory.current"), ""
        elif "memory" in controllers.split(","):
            top, prefix = _CGROUPS / "memory", "total_"
            files = "memory.limit_in_bytes", "memory.usage_in_bytes"
        else:
            continue
        own = Path(path.lstrip("/"))
        for group in (top / part for part in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such group in view, or a limit of "max"
                limit, used = (float((group / name).read_text()) for name in files)
                counts = _table(group / "memory.stat")
                cached = sum(counts.get(f"{prefix}{kind}active_file", 0) for kind in ("", "in"))
                yield limit - used + cached


def _table(path: Path) -> dict[str, float]:
    rows = (line.replace(":", " ").split() for line in _lines(path))
    return {
        row[0]: float(row[1]) * (1024 if row[-1] == "kB" else 1)
        for row in rows
        if len(row) > 1 and row[1].isdigit()
    }


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []
