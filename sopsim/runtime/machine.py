"""The cores and the memory that this process may use, inside a container too."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE_BYTES = 64


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


def default_memory_limit() -> float:
    """Half of the machine's memory, or of a lower cap on this container or process."""
    return min(_installed_memory(), _process_memory_cap()) / 2


@cache
def _cpu_quota() -> float:
    return container_cpu_quota(Path("/"))


@cache
def _installed_memory() -> float:
    import psutil

    return min(psutil.virtual_memory().total, container_memory_cap(Path("/")))


def container_memory_cap(root: Path) -> float:
    """In bytes."""
    caps = _settings(root, "memory", "memory.max", ["memory.limit_in_bytes"])
    return min((cap for cap, *_ in caps), default=math.inf)


def container_cpu_quota(root: Path) -> float:
    """In cores. A quota is a time to run for in each period."""
    quotas = _settings(root, "cpu", "cpu.max", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min((time / period for time, period in quotas if time > 0), default=math.inf)


def _settings(root: Path, controller: str, name: str, old_names: list[str]) -> Iterator[list[int]]:
    """The numbers in a setting of each of this process's control groups, and of their parents.

    The setting is the file `name` in version 2, and the files `old_names` in version 1.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount, names = (controller, old_names) if controllers else ("", [name])
        path = Path(group.lstrip("/"))
        for folder in (path, *path.parents):
            try:
                texts = [(root / "sys/fs/cgroup" / mount / folder / n).read_text() for n in names]
                yield list(map(int, " ".join(texts).split()))
            except (OSError, ValueError):  # Not mounted here, or "max".
                continue


def _process_memory_cap() -> float:
    try:
        import resource
    except ImportError:
        return math.inf
    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((cap for cap in caps if cap != resource.RLIM_INFINITY), default=math.inf)


def empty_lines(count: int) -> NDArray[np.float64]:
    """Room for some doubles, which starts on a cache line."""
    room = np.empty(count + _CACHE_LINE_BYTES // 8)
    start = -room.__array_interface__["data"][0] % _CACHE_LINE_BYTES // 8
    return room[start : start + count]
