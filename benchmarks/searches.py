"""The figures of docs/searching.md: python benchmarks/searches.py TABLE [--runs N].

`costs` times each kind of search on the paper's cohort. `shuffled` counts how often the corrected
figure finds a signal where there is none, and `nested` compares it with `evaluate`'s.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import data
import jax
import numpy as np
from measure import row, timed
from threadpoolctl import threadpool_limits

import repjax as rj

WITHOUT_HISTORY = "recursive", "forecast"  # under observed, a shuffled history still predicts


def costs() -> None:
    """Time the first and later calls of each search, leaving one patient out unless it says so."""
    cohort, key, rng = data.real("ifnb27"), jax.random.key(0), np.random.default_rng(0)
    x, y, best = cohort.x.astype("f4"), cohort.y.astype("f4"), rj.Candidates(3, 0.1, 1)
    grid = rj.Grid((2, 3, 4, 5), np.geomspace(1e-3, 10, 8), np.geomspace(0.1, 10, 8))
    sweep = partial(rj.sweep, x, y, progress=False)
    deals = np.array([rng.permutation(np.arange(27) % 5) for _ in range(20)])
    weights = rng.multinomial(27, np.full(27, 1 / 27), 20).astype("f4")
    shuffles = np.array([rng.permutation(y) for _ in range(20)])
    masked = np.where(rng.random((4, *x.shape)) < np.c_[1:5][..., None, None] / 20, np.nan, x)

    def mapped(search: Callable[..., Any], items: np.ndarray) -> Callable[[], Any]:
        return partial(jax.jit(jax.vmap(search)), items)

    def loss(logs: jax.Array) -> jax.Array:
        cell = rj.Candidates(3, *jax.numpy.exp(logs))
        scores = rj.cross_validate(x, y, cell, loss="cross-entropy").scores["observed"][0]
        return jax.nn.softplus(-np.nan_to_num(y) * scores).mean()

    in_one_cell = partial(rj.cross_validate, y=y, grid=best)
    searches = {
        "a grid of 256": partial(sweep, grid),
        "256 candidates": partial(sweep, rj.Candidates.sample(key, 256, rank=(2, 5))),
        "the grid, and its `corrected` AUC": lambda: sweep(grid).corrected("recursive", "auc"),
        "20 deals of 5 folds, in one cell": mapped(
            lambda deal: in_one_cell(x, folds=deal, max_folds=5), deals
        ),
        "20 bootstraps of 5 folds": mapped(
            lambda weight: in_one_cell(x, folds=5, sample_weight=weight), weights
        ),
        "20 shuffles of the paper's sweep": partial(
            jax.jit(partial(jax.lax.map, partial(rj.cross_validate, x))), shuffles
        ),
        "4 masks, in one cell": mapped(in_one_cell, masked),
        "one gradient in lam and rho": partial(jax.jit(jax.grad(loss)), np.zeros(2, "f4")),
    }
    row("search", "first s", "later s")
    for name, search in searches.items():
        with threadpool_limits(1, "blas"):
            timing = timed(search, repeats=1 if "shuffles" in name else 5)
        row(name, f"{timing.cold:.1f}", f"{timing.warm:.2f}")


def shuffled(runs: int) -> None:
    """Give each patient another's responses, and see what the best and corrected AUC then say."""
    row("cohort", "protocol", "best AUC %", "corrected", "intervals above 50, %")
    for name in "ifnb27", "ifnb53":
        cohort, figures = data.real(name), []
        for seed in range(runs):
            y = np.random.default_rng(seed).permutation(cohort.y)
            found = rj.sweep(cohort.x, y, folds=5, key=jax.random.key(seed), progress=False)
            figures.append(
                [[found.best(p, "auc")["auc"], *found.corrected(p, "auc")] for p in WITHOUT_HISTORY]
            )
        for protocol, (best, estimate, low, _) in zip(
            WITHOUT_HISTORY, 100 * np.moveaxis(figures, 0, -1), strict=True
        ):
            means = best.mean(), estimate.mean(), 100 * np.mean(low > 50)
            row(name, protocol, *(f"{mean:.1f}" for mean in means))


def nested() -> None:
    """Compare the three figures of REP's AUC under `recursive`, in the same five folds."""
    row("cohort", "best AUC %", "corrected", "nested")
    for name in "ifnb27", "ifnb53", "ifnb27_raw52", "please", "gajer", "flu":
        evaluation = rj.evaluate(data.real(name), methods="rep", folds=5, progress=False)
        found = evaluation.sweeps["rep"]
        estimate, low, high = (100 * each for each in found.corrected("recursive", "auc"))
        best = 100 * found.best("recursive", "auc")["auc"]
        tuned = evaluation["rep", "recursive"].with_interval("auc", 0)
        row(name, f"{best:.0f}", f"{estimate:.0f} [{low:.0f}, {high:.0f}]", tuned)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["costs", "shuffled", "nested"])
    parser.add_argument("--runs", type=int, default=400)
    given = parser.parse_args()
    {"costs": costs, "shuffled": partial(shuffled, given.runs), "nested": nested}[given.table]()
