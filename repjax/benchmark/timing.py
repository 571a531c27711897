"""Time a case, check it, and say what machine that was."""

import platform
import time
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import jax

from repjax import __version__
from repjax.benchmark.cases import Case
from repjax.runtime import limits

_MOST_LAPS, _ENOUGH = 9, 0.5  # warm calls, and the seconds after which no more are begun


class Timing(NamedTuple):
    """One case's figures. Compiling is what the first call takes beyond a warm one.

    Attributes:
        peak_bytes: the most that the case added to the device's memory. It is None on a CPU, which
            does not say, and where an earlier case had needed more.
    """

    name: str
    problems: int
    first_seconds: float
    compile_seconds: float
    warm_seconds: float
    problems_per_second: float
    peak_bytes: int | None
    correct: bool
    check_seconds: float | None = None


def measure(case: Case) -> Timing:
    """Time a first call and the median of some more, and then check the last one's answers.

    BLAS has one thread, as in a sweep, since idle ones spin.
    """
    laps: list[float] = []
    before = _memory()
    with limits.blas_threads(1):
        while len(laps) <= _MOST_LAPS and sum(laps[1:]) < _ENOUGH:
            began = time.perf_counter()
            answer = jax.block_until_ready(case.run())
            laps.append(time.perf_counter() - began)
        peak = _memory().get("peak_bytes_in_use", 0)
        began = time.perf_counter()
        correct = case.is_right(answer)
        checking = time.perf_counter() - began
    first, warm = laps[0], median(laps[1:])
    times = first, max(first - warm, 0), warm, case.problems / warm
    own = peak - before["bytes_in_use"] if peak > before.get("peak_bytes_in_use", 0) else None
    return Timing(case.name, case.problems, *times, own, correct, checking)


def _memory() -> dict[str, int]:
    """Return the first device's memory statistics, which are empty on a CPU."""
    return jax.local_devices()[0].memory_stats() or {}


def machine() -> dict[str, Any]:
    """Return the name of the device and the versions of the software, to label a run with."""
    device = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    if jax.default_backend() == "cpu":
        device = f"{_processor()}, {limits.cores()} cores"
    versions = {"repjax": __version__} | {
        name: version(name) for name in ("jax", "jaxlib", "numpy")
    }
    return {
        "device": f"{jax.default_backend()}: {device}",
        "versions": versions | {"python": platform.python_version()},
    }


def _processor() -> str:
    """Return the CPU's model name, or failing that its architecture."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()
