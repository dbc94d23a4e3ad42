"""Refusing, before any work, what cannot fit in memory."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_NEGLIGIBLE = 2**25  # bytes. Reading the limits would add a millisecond to every small fit.
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class NotEnoughMemoryError(MemoryError, ValueError):
    """The settings need more memory than there is. It can be caught as either kind of error."""


def _read_number(path: str | Path, pattern: str) -> float:
    """Return the first group of a pattern in a system file, or NaN if there is none."""
    with suppress(OSError):
        match = re.search(pattern, Path(path).read_text(), flags=re.MULTILINE)
        if match:
            return float(match[1])
    return math.nan


def _left_in_cgroups(resident: float) -> Iterator[float]:
    """Yield the bytes left in this process's cgroup and in each above it that has a limit.

    Slurm and systemd put the limit on a job or a slice, whose other processes count against it.
    If a cgroup does not report its use, this process's ``resident`` bytes stand in for it.
    """
    membership = ""
    with suppress(OSError):
        membership = _MEMBERSHIP.read_text(errors="replace")
    # Versions 2 and 1 of cgroups differ in the line that names the process's group, the root
    # folder, the file with the limit, and the field of memory.stat with the use.
    for pattern, root, limit_file, use_field in (
        (r"^0::/(.*)", _CGROUPS, "memory.max", "anon"),
        (r"[:,]memory(?:,[^:]*)?:/(.*)", _CGROUPS / "memory", "memory.limit_in_bytes", "total_rss"),
    ):
        match = re.search(pattern, membership, flags=re.MULTILINE)
        own_group = PurePosixPath(match[1] if match else "")
        for group in (own_group, *own_group.parents):
            limit = _read_number(root / group / limit_file, r"^(\d+)")
            if math.isnan(limit):
                continue
            # Cached files are not counted, since the kernel gives them up.
            used = _read_number(root / group / "memory.stat", rf"^{use_field} (\d+)")
            yield limit - (resident if math.isnan(used) else used)


def available_memory() -> float:
    """Return the bytes left under the tightest limit that can be seen, or infinity."""
    limits = [1024 * _read_number("/proc/meminfo", r"^MemAvailable:\s+(\d+)")]
    resident = 1024 * _read_number("/proc/self/status", r"^VmRSS:\s+(\d+)")
    limits += _left_in_cgroups(resident)
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit != resource.RLIM_INFINITY:
                used = 1024 * _read_number("/proc/self/status", rf"^{field}:\s+(\d+)")
                limits.append(soft_limit - used)
    return min((limit for limit in limits if not math.isnan(limit)), default=math.inf)


def check_memory(task: str, needs: dict[str, float]) -> None:
    """Raise unless the bytes in ``needs`` fit. Each key is the advice that lowers its value."""
    total = sum(needs.values())
    if total <= _NEGLIGIBLE:
        return
    available = available_memory()
    if total > available:
        advice = max(needs, key=needs.__getitem__)
        raise NotEnoughMemoryError(
            f"{task} needs about {total / 1e9:,.2f} GB of memory, but only "
            f"{max(available, 0) / 1e9:,.2f} GB are available. {advice}."
        )
