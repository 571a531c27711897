"""How much of the machine this process may use: in a container or a Slurm job, not all of it."""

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

    return min([cpu_count(), *_numbers("SLURM_CPUS_PER_TASK")])


@contextmanager
def blas_threads(count: int | None) -> Iterator[None]:
    """Idle LAPACK threads spin, which halves the speed of cores that have work of their own.

    The limit holds for the whole process. Calls from several threads may end in any order, so
    each undoes the latest limit, and the last to end restores what the first found.
    """
    if count is None:
        yield
        return
    with _blas_lock:
        _blas_limiters.append(_libraries().limit(limits=count, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limiters.pop().restore_original_limits()


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  JAX takes its LAPACK from here
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def host_memory(root: Path = Path("/")) -> int:
    """The bytes that the host, its control groups, `ulimit` and Slurm allow."""
    import psutil

    per_core = [each * cores() for each in _numbers("SLURM_MEM_PER_CPU")]
    slurm = [mebibytes * 2**20 for mebibytes in [*_numbers("SLURM_MEM_PER_NODE"), *per_core]]
    return min(
        [psutil.virtual_memory().total, *_memory_quotas(root), *_allocation_limits(), *slurm]
    )


def _allocation_limits() -> list[int]:
    """The bytes that `ulimit -d` and `ulimit -v` allow, where they are set."""
    if sys.platform != "linux":
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def _numbers(variable: str) -> list[int]:
    """An environment variable's value, if it is a positive number. To Slurm, 0 means no limit."""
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
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents) if controller in limit_files else ():
            file = root / "sys/fs/cgroup" / controller / folder / limit_files[controller]
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int(file.read_text())


def parse_bytes(memory: float | str) -> int:
    """A number of bytes, or text such as "4GiB" or "500 MB"."""
    match = re.fullmatch(
        r"(\d+\.?\d*(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", str(memory).strip().lower()
    )
    if not match or not float(match[1]):
        raise InputError(f"memory must be a positive size such as 4GiB or 500MB, not {memory!r}")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_bytes(count: int) -> str:
    """Bytes as people read them."""
    power = min(max(count.bit_length() - 1, 0) // 10, 4)
    return f"{count / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"
