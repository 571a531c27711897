"""Whole commands and real sweeps: python benchmarks/commands.py [--against CHECKOUT] [CASE ...].

Each runs in a process of its own, with an empty cache at first. With a checkout of another
version, both are timed side by side.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import data
from measure import machine, row

# Prints the median seconds of up to nine calls after the first.
WARM = """
import statistics, sys, time, repjax as rj
cohort = rj.read_cohort(sys.argv[1], log=sys.argv[1].endswith("counts.csv.gz"))
laps = []
while len(laps) < 10 and sum(laps[1:]) < 10:
    began = time.perf_counter()
    rj.{}(cohort.x, cohort.y, folds=5, progress=False, {})
    laps.append(time.perf_counter() - began)
print(statistics.median(laps[1:]))
"""
SWEEP, PLUS = WARM.format("sweep", ""), "methods='rep-plus'"
CASES = {
    "flu-sweep": ["-c", SWEEP, "flu"],
    "counts-sweep": ["-c", SWEEP, "mars/counts.csv.gz"],
    "flu-evaluate": ["-m", "repjax", "evaluate", "--folds=5", "flu"],
    "report": ["-m", "repjax", "evaluate", "--folds=5", "--report=report.html", "ifnb53"],
    "sweep": ["-m", "repjax", "sweep", "ifnb27"],
    "rep-plus": ["-c", WARM.format("evaluate", PLUS), "ifnb53"],
    "permutations": ["-c", WARM.format("evaluate", f"{PLUS}, permutations=199"), "ifnb53"],
}
OURS_ONLY = "flu-evaluate", "permutations"  # which took earlier versions many minutes


def seconds(case: str, checkout: Path) -> list[float]:
    """Of a warm call, or of a command's first and cached runs."""
    *arguments, cohort = CASES[case]
    with TemporaryDirectory() as folder:
        env = os.environ | {"XDG_CACHE_HOME": folder, "PYTHONPATH": str(checkout.resolve())}
        command, laps = [sys.executable, *arguments, str(data.path(cohort))], []
        for _ in range(2):
            began = time.perf_counter()
            done = subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
            if b"cache" in done.stderr:  # a version that cannot use its cache would look slow
                sys.exit(done.stderr.decode())
            if arguments[0] == "-c":
                return [float(done.stdout)]
            laps.append(time.perf_counter() - began)
    return laps


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--against", type=Path)
    given = parser.parse_args()
    print(machine())
    for case in given.cases:
        columns = [ours := seconds(case, Path(__file__).parent.parent)]
        if given.against and case not in OURS_ONLY:
            theirs = seconds(case, given.against)
            columns += [theirs, [old / new for old, new in zip(theirs, ours, strict=True)]]
        row(case, *(", ".join(f"{value:.2f}" for value in column) for column in columns))
