"""How many cores this process can keep busy. In a container that is less than it can see."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def _quotas(root: Path) -> Iterator[float]:
    """In cores, of this process's control group and of those above it, since each of them binds.

    A container may have its own group mounted as the top, whatever path it is listed under.
    """
    for line in (root / "proc/self/cgroup").read_text(errors="replace").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2
            top, files = root / "sys/fs/cgroup", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            top, files = root / "sys/fs/cgroup/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # No quota is "max" in version 2, and -1 in 1.
                text = " ".join((top / folder / name).read_text() for name in files)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    yield quota / period


def count_cores(visible: int, root: Path = Path("/")) -> int:
    """A part of a core counts as one, so that all of the quota can be used."""
    try:
        return math.ceil(min([visible, *_quotas(root)]))
    except (OSError, ValueError):
        return visible


CORES = count_cores(
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
)
