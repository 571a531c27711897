"""First and later calls: python benchmarks/calls.py [--against CHECKOUT] [--rounds N] [CASE ...].

Each case runs in a new process with no cache. A first call is timed once the data is read and JAX
has started. The figures are medians of several rounds. With a checkout of another version, the two
take turns, so that a machine whose speed drifts favours neither.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import data
import jax
import numpy as np
import scipy.linalg  # noqa: F401  whose BLAS is JAX's, and must be loaded to be limited
from measure import row, timed
from threadpoolctl import threadpool_limits

import repjax as rj
from repjax.datasets.generator import microarray

ROOT = Path(__file__).parent.parent
FLU = {"grid": rj.Grid(3), "folds": 17}
MADE_UP = {
    "microarray": partial(microarray, 32, 12_625, 4),
    "tall": partial(rj.datasets.synthetic, 2000, 200, 8, missing=0.05),
}


def arrays(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the expression and the responses of a real cohort, or of a made-up one."""
    cohort = MADE_UP[name]() if name in MADE_UP else rj.read_cohort(data.path(name))
    return cohort.x.astype("f4"), cohort.y.astype("f4")


def sweep(name: str, **options: Any) -> Callable[[], Any]:
    """Return a call of `rj.sweep`, the scheduled search, on the named cohort."""
    return partial(rj.sweep, *arrays(name), progress=False, **options)


def pure(name: str, **options: Any) -> Callable[[], Any]:
    """Return a call of `cross_validate` under a user's own `jit`, with the data traced."""
    return partial(jax.jit(partial(rj.cross_validate, **options)), *arrays(name))


def on_a_mesh() -> Callable[[], Any]:
    """Return a call of the paper's `cross_validate` under `jit`, on two CPU devices."""
    return pure("ifnb27", mesh=jax.make_mesh((2,), ("fold",)))


def scaled_up(patients: int = 100, genes: int = 100, lams: int = 4) -> Callable[[], Any]:
    """Return a call of a made-up sweep in five folds, to see how its time grows with its size."""
    cohort = rj.datasets.synthetic(patients, genes, 8, missing=0.05)
    grid = rj.Grid(lam=np.logspace(-2, 1, lams))
    return partial(rj.sweep, cohort.x, cohort.y, grid, folds=5, progress=False)


def predicting(visits: int) -> Callable[[], Any]:
    """Return a call of rep-plus's `predict`: 10 patients, 50 genes, and gaps of every kind."""
    cohort = rj.datasets.synthetic(40, 50, visits, missing=0.05)
    model = rj.fit(cohort.x[10:], cohort.y[10:], method="rep-plus")
    return partial(rj.predict, model, cohort.x[:10])


def from_steps() -> Callable[[], Any]:
    """Return a call of the notebook's own `vmap`, which its first two cells of code define."""
    cells = json.loads((ROOT / "notebooks/5-the-papers-sweep.ipynb").read_text())["cells"]
    code = "\n".join(["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"][:2])
    exec(code.partition("\nscores = ")[0], names := {})
    return partial(names["own_sweep"], np.array(rj.Grid().rank), np.arange(27))


CASES = {
    "sweep": partial(sweep, "ifnb27"),
    "ifnb53-sweep": partial(sweep, "ifnb53", folds=5),
    "cross_validate": partial(pure, "ifnb27"),
    "mesh": on_a_mesh,
    "steps": from_steps,
    "flu-sweep": partial(sweep, "flu", folds=5),
    "flu-rank-3": partial(sweep, "flu", **FLU),
    "flu-cross_validate": partial(pure, "flu", **FLU),
    "microarray-sweep": partial(sweep, "microarray", folds=5),
    "tall-sweep": partial(sweep, "tall", folds=5),
    "small": scaled_up,
    "more-patients": partial(scaled_up, patients=1000),
    "more-genes": partial(scaled_up, genes=1000),
    "more-cells": partial(scaled_up, lams=40),
    "40-visits": partial(predicting, 40),
    "120-visits": partial(predicting, 120),
}
NEW = "mesh", "steps"  # which another checkout may lack


def measure(case: str, checkout: Path) -> list[float]:
    """Run a case in a new process, and return its first and later seconds, and its peak GiB."""
    env = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    env |= {"JAX_NUM_CPU_DEVICES": "2"} if case == "mesh" else {}
    printed = subprocess.check_output([sys.executable, __file__, "--alone", case], env=env)
    return json.loads(printed.splitlines()[-1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--against", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--alone", action="store_true", help="time one case in this process")
    given = parser.parse_args()
    if given.alone:
        call, _ = CASES[given.cases[0]](), jax.devices()
        with threadpool_limits(1, "blas"):
            timing = timed(call, repeats=7 if given.cases[0] in ("sweep", "mesh") else 3)
        print(
            [timing.cold, timing.warm, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]
        )
        sys.exit()
    row("case", "first s", "later s", "GiB", *["the other's"] * 3 * bool(given.against))
    for name in given.cases:
        checkouts = [ROOT, given.against] if given.against and name not in NEW else [ROOT]
        rounds = [[measure(name, each) for each in checkouts] for _ in range(given.rounds)]
        row(name, *(f"{value:.2f}" for value in np.median(rounds, axis=0).ravel()))
