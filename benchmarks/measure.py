"""What the benchmarks share: clocks, and a description of the machine."""

import os
import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """Seconds of the first call, the median of the later ones, and the cores busy in those."""

    cold: float
    warm: float
    busy: float
    result: Any


def timed(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """Time a first call and `repeats` more. `busy` counts this process only."""
    laps = []
    for _ in range(1 + repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = jax.block_until_ready(call())
        laps.append((time.perf_counter() - wall, time.process_time() - cpu))
    walls, cpus = zip(*laps[1:] or laps, strict=True)
    return Timing(laps[0][0], median(walls), sum(cpus) / sum(walls), result)


def machine() -> dict[str, Any]:
    """The device and the versions that a figure belongs to."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return {
        "backend": jax.default_backend(),
        "device": jax.devices()[0].device_kind,
        "devices": jax.device_count(),
        "cpu": names[0] if names else platform.processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        **{name: version(name) for name in ("repjax", "jax", "jaxlib", "numpy")},
    }


def row(*cells: object) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
