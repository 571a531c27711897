"""Every method on real cohorts, as tables: python benchmarks/cohorts.py COHORT.csv ...

Cohorts of more than 60 patients get five outer folds, and the others leave one patient out.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import timed
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import repjax as rj

METHODS = ["rep-plus", "rep", "direct", "svm", "carry-forward"]
PROTOCOLS = "observed", "recursive", "forecast"


def row(*cells: object) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def prediction(cohorts: dict[str, rj.Cohort]) -> None:
    """Nested accuracy / AUC, the mean Brier score, and the time of a warm sweep."""
    aucs = []
    for name, cohort in cohorts.items():
        data = {"x": cohort.x, "y": cohort.y, "progress": False}
        folds = 5 if len(cohort.y) > 60 else None
        found = rj.evaluate(**data, methods=METHODS, folds=folds)
        aucs.append([[found[method, protocol].auc for protocol in PROTOCOLS] for method in METHODS])
        for method in METHODS:
            results = [found[method, protocol] for protocol in PROTOCOLS]
            figures = [f"{100 * r.accuracy:.1f} / {100 * r.auc:.1f}" for r in results]
            row(name, method, *figures, f"{np.mean([r.brier for r in results]):.3f}")
    for method, means in zip(METHODS, np.mean(aucs, axis=0), strict=True):
        row("mean AUC", method, *(f"{100 * mean:.1f}" for mean in means))


def speed(cohort: rj.Cohort) -> None:
    """Warm seconds of each method's sweep, and of rep's nested evaluation."""
    for method in "rep", "rep-plus":
        run = partial(rj.sweep, cohort.x, cohort.y, method=method, progress=False)
        row("sweep", method, f"{timed(run).warm:.2f} s")
    run = partial(rj.evaluate, cohort.x, cohort.y, methods="rep", progress=False)
    row("evaluate", "rep", f"{timed(run, repeats=1).warm:.2f} s")


def imputation(name: str, x: np.ndarray) -> None:
    """The RMSE, in standard deviations, on 10% hidden values and then on 10% hidden visits."""
    rng, spread = np.random.default_rng(1), np.nanstd(x, axis=(0, 2), keepdims=True)

    def iterative(x: np.ndarray) -> np.ndarray:
        rows = x.swapaxes(1, 2)
        imputer = IterativeImputer(random_state=0, keep_empty_features=True)
        with warnings.catch_warnings(action="ignore"):
            filled = imputer.fit_transform(rows.reshape(-1, x.shape[1]))
        return filled.reshape(rows.shape).swapaxes(1, 2)

    ours = [partial(rj.impute, rank=5, method=method) for method in ("rep-plus", "rep")]
    errors = []
    for shape, rival in (x.shape, iterative), (x[:, :1].shape, partial(np.nanmean, axis=0)):
        hidden = np.broadcast_to(rng.random(shape) < 0.1, x.shape)
        for fill in *ours, rival:
            miss = (fill(np.where(hidden, np.nan, x)) - x) / np.where(spread > 0, spread, 1)
            errors.append(f"{np.sqrt(np.nanmean(np.asarray(miss)[hidden] ** 2)):.2f}")
    row(name, *errors)


if __name__ == "__main__":
    read = {Path(file).stem: rj.read_cohort(file) for file in sys.argv[1:]}
    prediction(read)
    speed(next(iter(read.values())))
    for title, each in read.items():
        imputation(title, each.x)
