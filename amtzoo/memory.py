"""Refusing work that would not fit in memory, before it is begun."""

import ctypes
import os
import platform

import psutil

from amtzoo.errors import InputError

VARIABLE = "AMTZOO_MEMORY_GB"


def memory_limit() -> float:
    """Bytes: the machine's memory, unless the environment states another limit."""
    stated = os.environ.get(VARIABLE, "").strip()
    if not stated:
        return float(psutil.virtual_memory().total)
    try:
        gigabytes = float(stated.replace(",", "."))
    except ValueError:
        gigabytes = 0.0
    if not gigabytes > 0:
        raise InputError(f"{VARIABLE} is {stated!r}; give a number of gigabytes, such as 16")
    return gigabytes * 1e9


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
