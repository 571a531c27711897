"""Whole commands and real sweeps: python benchmarks/commands.py [--against CHECKOUT] [CASE ...].

Each runs in a process of its own, with an empty cache at first. With a checkout of another
version, both are timed side by side, and their labels are compared.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import data
import numpy as np
from measure import row

import repjax as rj
from repjax.benchmark.timing import machine
from repjax.datasets.generator import microarray
from repjax.study.export import write_cohort

# Prints the median seconds of up to nine calls after the first.
WARM = """
import statistics, sys, time, repjax as rj
cohort = rj.read_cohort(sys.argv[1], log=sys.argv[1].endswith("counts.csv.gz"))
laps = []
while len(laps) < 10 and sum(laps[1:]) < 5:
    began = time.perf_counter()
    rj.{}(cohort.x, cohort.y, folds=5, progress=False, {})
    laps.append(time.perf_counter() - began)
print(statistics.median(laps[1:]))
"""
SWEEP, PLUS = (
    ["-c", WARM.format("sweep", "")],
    ["-c", WARM.format("evaluate", "methods='rep-plus'")],
)
EVALUATE = ["-m", "repjax", "evaluate", "--json"]


class Case(NamedTuple):
    """A command to time: Python's arguments, its cohort, and whether it is also run cached.

    The cohort's file follows the arguments.
    """

    arguments: list[str]
    cohort: str | Callable[[], rj.Cohort]
    cached: bool = False


CASES = {
    "microarray": Case(EVALUATE, partial(microarray, 32, 12_625, 4, 0)),
    "missed": Case(EVALUATE, partial(microarray, 32, 12_625, 4, 0.1, assessed=True)),
    "missed-5": Case(
        [*EVALUATE, "--folds=5"], partial(microarray, 32, 12_625, 4, 0.1, assessed=True)
    ),
    "flu": Case(EVALUATE, "flu"),
    "large": Case([*EVALUATE, "--folds=5", "--memory=4GiB"], partial(microarray, 100, 20_000, 8)),
    "report": Case([*EVALUATE, "--folds=5", "--report=report.html"], "ifnb53", cached=True),
    "flu-sweep": Case(SWEEP, "flu"),
    "counts-sweep": Case(SWEEP, "mars/counts.csv.gz"),
    "rep-plus": Case(PLUS, "ifnb53"),
    "flu-rep-plus": Case(PLUS, "flu"),
    **{
        f"{patients}x{genes}": Case(SWEEP, partial(microarray, patients, genes, 8))
        for patients, genes in [(200, 200), (2000, 200), (100, 2000), (100, 20_000)]
    },
}


class Run(NamedTuple):
    """One run's seconds to the end and to the main test's note, its peak GiB, and its output."""

    seconds: float
    main_test: float
    memory: float
    printed: object


def run(command: list[str], checkout: Path, folder: Path) -> Run:
    """Run and time a command in a new process, with the `folder` as its cache."""
    env = os.environ | {"XDG_CACHE_HOME": str(folder), "PYTHONPATH": str(checkout.resolve())}
    env.pop("TF_CPP_MIN_LOG_LEVEL", None)  # JAX has set it here, and the command sets its own
    began, main_test = time.perf_counter(), np.nan
    with (folder / "out").open("w") as out:
        process = subprocess.Popen(
            command, cwd=folder, env=env, stdout=out, stderr=subprocess.PIPE, text=True
        )
        for line in process.stderr:
            if line.startswith("note: the main test"):
                main_test = time.perf_counter() - began
            elif not line.startswith(("note", "Wrote")):
                print(line, end="", file=sys.stderr)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 2**20
    seconds, printed = time.perf_counter() - began, json.loads((folder / "out").read_text())
    return Run(printed if isinstance(printed, float) else seconds, main_test, peak, printed)


def runs(case: Case, file: Path, checkout: Path) -> list[Run]:
    """Run a case with an empty cache, and then again with the filled one if it is `cached`."""
    command = [sys.executable, *case.arguments, str(file)]
    with TemporaryDirectory() as folder:
        return [run(command, checkout, Path(folder)) for _ in range(1 + case.cached)]


def agreement(*printed: dict) -> str:
    """Return as text the share of each method's labels that two evaluations agree on."""
    same: dict[str, list[float]] = {}
    for pair in zip(*(each["results"] for each in printed), strict=True):
        ours, theirs = (np.array(result["scores"], float) > 0 for result in pair)
        same.setdefault(pair[0]["method"], []).append(np.mean(ours == theirs))
    return ", ".join(f"{method} {np.mean(shares):.1%}" for method, shares in list(same.items())[:7])


def measure(name: str, against: Path | None) -> None:
    """Print a row: seconds, those to the main test, GiB; and the other version's beside them."""
    case = CASES[name]
    with TemporaryDirectory() as folder:
        file = data.path(case.cohort) if isinstance(case.cohort, str) else Path(folder, "made.csv")
        if callable(case.cohort):
            made = case.cohort()
            write_cohort(file, replace(made, x=made.x.astype(float).round(4)))
        ours = runs(case, file, Path(__file__).parent.parent)
        theirs = runs(case, file, against) if against else []
    columns = [[each.seconds for each in ours], [ours[0].main_test], [ours[0].memory]]
    ratios = [old.seconds / new.seconds for old, new in zip(theirs, ours, strict=False)]
    columns += [[each.seconds for each in theirs], ratios]
    evaluations = [
        each[0].printed for each in (ours, theirs) if each and isinstance(each[0].printed, dict)
    ]
    labels = agreement(*evaluations) if len(evaluations) == 2 else ""
    row(name, *(", ".join(f"{value:.2f}" for value in column) for column in columns), labels)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--against", type=Path)
    given = parser.parse_args()
    print(machine())
    for name in given.cases:
        measure(name, given.against)
