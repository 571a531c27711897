"""What the benchmarks share: a clock, and rows of Markdown."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """The seconds of a first call, the median of later ones, and the cores busy in those."""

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


def row(*cells: object) -> None:
    """Print one line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
