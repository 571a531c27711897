"""The cores and memory that this process may use, which a container or a Slurm job limits."""

import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from repjax.errors import InputError

_blas_lock = threading.RLock()
_blas_limiters: list[Any] = []  # each can restore the numbers of threads that it found


def cores() -> int:
    """Return how many cores affinity, a container's quota and Slurm allow."""
    from joblib import cpu_count

    return min([cpu_count(), *_limit_from_environment("SLURM_CPUS_PER_TASK")])


@contextmanager
def blas_threads(count: int | None) -> Iterator[None]:
    """Limit BLAS and LAPACK to `count` threads within this context. None sets no limit.

    Idle LAPACK threads spin, which halves the speed of cores that have work of their own.

    The limit holds for the whole process. Calls from several threads may end in any order, so
    each undoes the latest limit, and the last to end restores what the first found.
    """
    if count is None:
        yield
        return
    with _blas_lock:
        _blas_limiters.append(_thread_pools().limit(limits=count, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limiters.pop().restore_original_limits()


@cache
def _thread_pools() -> Any:
    """Return the controller of the loaded libraries' thread pools, with JAX's LAPACK among them."""
    import scipy.linalg  # noqa: F401  JAX takes its LAPACK from here
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def host_memory(root: Path = Path("/")) -> int:
    """Return the bytes of memory that the host, its control groups, `ulimit` and Slurm allow."""
    import psutil

    per_core = [each * cores() for each in _limit_from_environment("SLURM_MEM_PER_CPU")]
    slurm = [
        mebibytes * 2**20
        for mebibytes in [*_limit_from_environment("SLURM_MEM_PER_NODE"), *per_core]
    ]
    return min(
        [psutil.virtual_memory().total, *_memory_quotas(root), *_allocation_limits(), *slurm]
    )


def _allocation_limits() -> list[int]:
    """Return the bytes that `ulimit -d` and `ulimit -v` allow, where they are set."""
    if sys.platform != "linux":
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def _limit_from_environment(variable: str) -> list[int]:
    """Return an environment variable as a list of one positive integer, or else an empty list.

    To Slurm, 0 means no limit.
    """
    text = os.environ.get(variable, "")
    return [int(text)] if text.isdecimal() and int(text) else []


def _memory_quotas(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control group and of all above it, which psutil lacks."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    limit_files = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # of versions 2 and 1
    for _, controller, path in (line.split(":", 2) for line in memberships):
        if controller not in limit_files:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            file = root / "sys/fs/cgroup" / controller / folder / limit_files[controller]
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int(file.read_text())


def parse_bytes(memory: float | str) -> int:
    """Return a size in bytes, given as a number or as text such as "4GiB" or "500 MB"."""
    match = re.fullmatch(
        r"(\d+\.?\d*(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", str(memory).strip().lower()
    )
    if not match or not float(match[1]):
        raise InputError(f"memory must be a positive size such as 4GiB or 500MB, not {memory!r}")
    number, prefix, binary = match.groups()
    power = " kmgt".index(prefix or " ")
    base = 1024 if binary else 1000
    return max(int(float(number) * base**power), 1)


def format_bytes(count: int) -> str:
    """Format a number of bytes in binary units, such as "1.5 GiB"."""
    power = min(max(count.bit_length() - 1, 0) // 10, 4)
    unit = ("bytes", "KiB", "MiB", "GiB", "TiB")[power]
    return f"{count / 1024**power:.4g} {unit}"
