"""Measure the sweep on whatever backend JAX finds: python benchmarks/accelerator.py.

Each case runs in a process of its own, so that its compilation and peak memory are its own.
"""

import argparse
import json
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import data
import jax
import numpy as np
from matplotlib.figure import Figure
from measure import machine, timed

import repjax as rj

BASE = {"patients": 100, "genes": 200, "cells": 64, "dtype": "float32"}
SERIES = {
    "genes": [{"genes": genes} for genes in (200, 2000, 20_000)],
    "patients": [{"patients": patients} for patients in (20, 200, 2000)],
    "cells": [{"cells": cells} for cells in (16, 64, 256, 1024)],
    "dtype": [{"dtype": dtype} for dtype in ("float32", "float64")],
}


def measure(patients: int, genes: int, cells: int, dtype: str) -> dict[str, Any]:
    """A five-fold sweep of a made microarray cohort with 8 visits."""
    jax.config.update("jax_enable_x64", dtype == "float64")
    cohort, side = data.microarray(patients, genes, 8), round((cells / 4) ** 0.5)
    grid = rj.Grid(lam=np.geomspace(0.01, 10, side), rho=np.geomspace(0.3, 10, side))
    grid = rj.Grid() if cells == 64 else grid
    x = cohort.x.astype(dtype)
    repeats = 1 if x.size > 10**6 else 5
    timing = timed(lambda: rj.sweep(x, cohort.y, grid, folds=5, progress=False), repeats)
    host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    device = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    return {
        "first_call_seconds": timing.cold,
        "compile_seconds": sum(COMPILING),
        "run_seconds": timing.warm,
        "problems_per_second": timing.result.converged.size / timing.warm,
        "peak_bytes": device or host * (1 if sys.platform == "darwin" else 1024),
        "converged": float(timing.result.converged.mean()),
        "best_forecast_auc": timing.result.best("forecast", "auc")["auc"],
    }


COMPILING: list[float] = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: COMPILING.append(seconds * ("backend_compile" in event))
)


def isolated(function: Any, **arguments: Any) -> Any:
    """Call in a fresh process, which also keeps this one from holding the accelerator."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, **arguments).result()


def plot(report: dict[str, Any]) -> Figure:
    """A column for each series, and a row for each measure."""
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    figure.suptitle(", ".join(f"{name} {value}" for name, value in report["machine"].items()))
    rows = {
        "seconds": ["run_seconds", "compile_seconds"],
        "problems per second": ["problems_per_second"],
        "peak memory, GiB": ["peak_bytes"],
    }
    panels = figure.subplots(len(rows), len(SERIES), sharex="col", sharey="row")
    for row, (label, measures) in zip(panels, rows.items(), strict=True):
        for axes, (name, cases) in zip(row, report["series"].items(), strict=True):
            for key in measures:
                values = [case[key] / (2**30 if key == "peak_bytes" else 1) for case in cases]
                axes.plot([case[name] for case in cases], values, "o-", label=key.split("_")[0])
            axes.set(yscale="log", xlabel=name, ylabel=label)
            if name != "dtype":
                axes.set_xscale("log")
            axes.label_outer()
    panels[0, 0].legend()
    return figure


def main() -> None:
    """Write accelerator.json and accelerator.png."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results"))
    parser.add_argument("--quick", action="store_true", help="leave out the largest sizes")
    arguments = parser.parse_args()
    report: dict[str, Any] = {"machine": isolated(machine), "series": {}}
    measured: dict[str, Any] = {}
    for name, changes in SERIES.items():
        cases = [BASE | change for change in changes[: 2 if arguments.quick else None]]
        for case in cases:
            if str(case) not in measured:
                measured[str(case)] = case | isolated(measure, **case)
                print(json.dumps(measured[str(case)]), flush=True)
        report["series"][name] = [measured[str(case)] for case in cases]
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "accelerator.json").write_text(json.dumps(report, indent=1))
    plot(report).savefig(arguments.out / "accelerator.png")


if __name__ == "__main__":
    main()
