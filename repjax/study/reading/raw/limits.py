"""Refuse what is too large, before it is allocated."""

import math

import psutil

from repjax.errors import InputError
from repjax.runtime.limits import host_memory

MAX_BYTES = 2**31  # of a file, also once it is decompressed
MAX_VALUES = 5 * 10**8  # of a table or a cohort
_COPIES = 4  # of a text, or of an array, that reading holds at once


def free_memory() -> int:
    """Return the bytes that this process can still have, within a job's limit and `ulimit -v`."""
    process = psutil.Process()
    free = min(psutil.virtual_memory().available, max(host_memory() - process.memory_info().rss, 0))
    if hasattr(psutil, "RLIMIT_AS"):
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            return min(free, limit - process.memory_info().vms)
    return free


def check_bytes(name: str, what: str, size: int) -> None:
    """Refuse a file whose `size` in bytes is past `MAX_BYTES`, or too much for the free memory.

    `what` says in the message which size it is, such as "its decompressed size".
    """
    if size > MAX_BYTES:
        raise InputError(
            f"{name}: {what} is past the limit of {MAX_BYTES / 2**30:g} GiB; keep fewer genes"
        )
    _check_memory(name, f"{what} is", size, "keep fewer genes")


def check_values(name: str, *shape: int, remedy: str = "keep fewer genes") -> None:
    """Refuse an array whose `shape` is past `MAX_VALUES`, or too much for the free memory."""
    what = f"{' × '.join(f'{size:,}' for size in shape)} values are"
    count = math.prod(map(int, shape))
    if count > MAX_VALUES:
        raise InputError(f"{name}: {what} past the limit of {MAX_VALUES:,}; {remedy}")
    _check_memory(name, what, 8 * count, remedy)


def _check_memory(name: str, what: str, size: int, remedy: str) -> None:
    """Refuse `size` bytes if the copies that reading makes would not fit in the free memory."""
    free = free_memory()
    if _COPIES * size > free:
        raise InputError(
            f"{name}: {what} past the limit of the free memory: reading needs at least "
            f"{_COPIES * size / 2**30:.1f} GiB, and {free / 2**30:.1f} are free; {remedy}"
        )
