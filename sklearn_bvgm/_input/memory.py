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
    """The settings are at fault, and memory is what they lack, so it is both kinds of error."""


def _read_number(path: str | Path, pattern: str) -> float:
    """Return the first group of a pattern in a system file, or NaN if there is none."""
    with suppress(OSError):
        if match := re.search(pattern, Path(path).read_text(), flags=re.MULTILINE):
            return float(match[1])
    return math.nan


def _left_in_cgroups(resident: float) -> Iterator[float]:
    """Yield what is left in this process's cgroup and in each above it that has a limit.

    Slurm and systemd put the limit on a job or a slice, whose other processes count against it.
    """
    membership = ""
    with suppress(OSError):
        membership = _MEMBERSHIP.read_text(errors="replace")
    for line, root, limit, used in (
        (r"^0::/(.*)", _CGROUPS, "memory.max", "anon"),
        (r"[:,]memory(?:,[^:]*)?:/(.*)", _CGROUPS / "memory", "memory.limit_in_bytes", "total_rss"),
    ):
        match = re.search(line, membership, flags=re.MULTILINE)
        own = PurePosixPath(match[1] if match else "")
        for folder in (root / part for part in (own, *own.parents)):
            if not math.isnan(cap := _read_number(folder / limit, r"^(\d+)")):
                # Cached files are not counted, since the kernel gives them up.
                taken = _read_number(folder / "memory.stat", rf"^{used} (\d+)")
                yield cap - (resident if math.isnan(taken) else taken)


def available_memory() -> float:
    """Return the bytes left under the tightest limit that can be seen, or infinity."""
    limits = [1024 * _read_number("/proc/meminfo", r"^MemAvailable:\s+(\d+)")]
    resident = 1024 * _read_number("/proc/self/status", r"^VmRSS:\s+(\d+)")
    limits += _left_in_cgroups(resident)
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (soft := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(
                    soft - 1024 * _read_number("/proc/self/status", rf"^{field}:\s+(\d+)")
                )
    return min((limit for limit in limits if not math.isnan(limit)), default=math.inf)


def check_memory(task: str, needs: dict[str, float]) -> None:
    """Raise unless the bytes in ``needs`` fit. Each key is the advice that lowers its value."""
    total = sum(needs.values())
    if total > _NEGLIGIBLE and total > (available := available_memory()):
        advice = max(needs, key=needs.__getitem__)
        raise NotEnoughMemoryError(
            f"{task} needs about {total / 1e9:,.2f} GB of memory, but only "
            f"{max(available, 0) / 1e9:,.2f} GB are available. {advice}."
        )
