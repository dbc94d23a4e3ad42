"""Refusing, before any work, what cannot fit in memory."""

import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

_NEGLIGIBLE = 2**25


class NotEnoughMemoryError(MemoryError, ValueError):
    """The settings are at fault, and memory is what they lack, so it is both kinds of error."""


def _read_number(path: str, pattern: str) -> float:
    """Return the first group of a pattern in a system file, or NaN if there is none."""
    with suppress(OSError):
        if match := re.search(pattern, Path(path).read_text(), flags=re.MULTILINE):
            return float(match[1])
    return math.nan


def available_memory() -> float:
    """Return the bytes left under the tightest limit that can be seen, or infinity."""
    limits = [1024 * _read_number("/proc/meminfo", r"^MemAvailable:\s+(\d+)")]
    resident = 1024 * _read_number("/proc/self/status", r"^VmRSS:\s+(\d+)")
    for cap in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        limits.append(_read_number(cap, r"^(\d+)") - resident)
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
