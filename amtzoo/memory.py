"""Refusing work that would not fit in memory, before it is begun."""

import ctypes
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from pathlib import Path

import psutil

from amtzoo.errors import InputError

VARIABLE = "AMTZOO_MEMORY_GB"
MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """Bytes: the least of the machine's memory and the limits that this process is under, unless
    the environment states another."""
    stated = os.environ.get(VARIABLE, "").strip()
    if not stated:
        return float(min(psutil.virtual_memory().total, *_cgroups(), *_slurm(), *_ulimits(), inf))
    try:
        gigabytes = float(stated.replace(",", "."))
    except ValueError:
        gigabytes = 0.0
    if not gigabytes > 0:
        raise InputError(f"{VARIABLE} is {stated!r}; give a number of gigabytes, such as 16")
    return gigabytes * 1e9


def _cgroups() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in versions 2 and 1."""
    try:
        lines = MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((CGROUPS / folder / level / name).read_text())


def _count(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def slurm_cores() -> int:
    """The cores of this SLURM task; 0 outside a job."""
    return _count("SLURM_CPUS_PER_TASK") or _count("SLURM_CPUS_ON_NODE")


def _slurm() -> Iterator[int]:
    for_cores = _count("SLURM_MEM_PER_CPU") * max(slurm_cores(), 1)
    if megabytes := _count("SLURM_MEM_PER_NODE") or for_cores:
        yield megabytes << 20


def _ulimits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit


def require_memory(name: object, needed: float) -> None:
    """Refuse the input `name` if it is predicted to need more bytes than there are."""
    if needed > (limit := memory_limit()):
        raise InputError(
            f"{name}: this needs about {needed / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB; choose a passage with --start and --duration, "
            f"or raise {VARIABLE}"
        )


def keep_freed_memory() -> None:
    """Ask glibc to reuse freed arrays. By default it returns each large one to the system, and a
    sweep then spends a sixth of its time on page faults. For processes that are our own."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, mallopt = -1, -3, ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 128 << 20)
        mallopt(mmap_threshold, 32 << 20)


def return_freed_memory() -> None:
    """Give the system the freed arrays that glibc holds, before a stage that needs larger ones."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
