"""The paper's experiments, with the figures that it reports."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from repjax.core import checks
from repjax.core.protocols import FORECAST
from repjax.methods import Rep
from repjax.model.fitting import REMEDY
from repjax.runtime.progress import doing
from repjax.search import metrics
from repjax.search.engine.search import Search
from repjax.search.folds import Splits, assign_folds, hold_out, pooled
from repjax.search.nested import nested
from repjax.study.arrays import training_arrays
from repjax.study.verdict.evaluate import evaluate
from repjax.study.verdict.results import Evaluation

HIDDEN = (0.05, 0.1, 0.15, 0.2)
# Table I of arXiv:1907.11911, in percent. The paper does not say which feedback REP had.
TABLE_I = {
    "rep": {"accuracy": (94.8, 92.6, 89.4, 88.5), "auc": (96.9, 96.8, 95.4, 93.2)},
    "en-lr": {"accuracy": (90.5, 88.4, 85.2, 84.7), "auc": (93.0, 90.1, 87.4, 88.1)},
    "svm": {"accuracy": (88.4, 88.7, 81.6, 81.5), "auc": (91.2, 88.6, 84.3, 87.1)},
    "knn": {"accuracy": (70.4, 69.3, 64.3, 66.8), "auc": (50.2, 49.4, 51.9, 52.3)},
    "dl-hmm": {"accuracy": (65.1, 59.6, 59.6, 55.6), "auc": (53.9, 54.7, 54.7, 56.4)},
}
LEAD_OVER_SVM, FORECAST_ACCURACY = 0.062, 0.85  # from its text


def reproduce(
    x: np.ndarray, y: np.ndarray, options: dict[str, Any], *, draws: int, paper_tuning: bool
) -> dict[str, Any]:
    """Run every experiment. `options` are keyword arguments of `evaluate`."""
    inner_folds = 1 if paper_tuning else 5
    draws = checks.count("draws", draws)
    rng = checks.host_generator(options["key"])

    def compare(x: np.ndarray) -> Evaluation:
        """Evaluate the methods of Table I on this expression."""
        run = partial(evaluate, x, y, progress=False, **options)
        if not paper_tuning:
            return run(methods=list(TABLE_I))
        rep = run(methods="rep", inner_folds=1)
        rivals = run(methods=list(TABLE_I)[1:]).results
        return replace(rep, results=[r for r in rep.results if r.method == "rep"] + rivals)

    with doing("reproducing", 2 * (1 + draws * len(HIDDEN))) as activity:

        def experiment(hidden: np.ndarray) -> tuple[Evaluation, float]:
            """Return the comparison and REP's forecast accuracy, with these values hidden."""
            comparison = compare(hidden)
            activity.done += 1
            accuracy = _forecast_accuracy(hidden, x, y, inner_folds, options)
            activity.done += 1
            return comparison, accuracy

        complete, accuracy = experiment(x)
        table = []
        forecast = [_forecast_row(0, [accuracy])]
        for column, share in enumerate(HIDDEN):
            runs, accuracies = zip(
                *(experiment(hide(x, share, rng)) for _ in range(draws)), strict=True
            )
            outcomes = zip(*(run.results for run in runs), strict=True)
            table += [_table_row(column, results) for results in outcomes]
            forecast.append(_forecast_row(share, list(accuracies)))
    return {"comparison": complete, "table_i": table, "forecast": forecast}


def hide(x: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Return `x` with `share` of its values, chosen at random, set to NaN."""
    return np.where(rng.permutation(x.size).reshape(x.shape) < round(share * x.size), np.nan, x)


def _forecast_accuracy(
    hidden: np.ndarray, x: np.ndarray, y: np.ndarray, inner_folds: int, options: dict[str, Any]
) -> float:
    """Return REP's forecast accuracy when only the training patients have values hidden.

    The cohort is stacked twice. Training reads the first copy, and the outer test the second.
    """
    arrays = training_arrays(np.concatenate([hidden, x]), np.tile(y, (2, 1)), None)
    grid, key, scale, memory = (options[name] for name in ("grid", "key", "scale", "memory"))
    search = Search(arrays.dataset(), grid, key, {"rep": Rep}, scale=scale, memory=memory)
    signs = search.y[: len(x)]
    train, test = hold_out(assign_folds(options["folds"], signs, key))
    nobody = np.zeros_like(test)
    outer = Splits(np.hstack([train, nobody]), np.hstack([nobody, test]))
    folds = nested(search, outer, inner_folds)["rep"]
    checks.warn_unconverged([fold.converged for fold in folds], "rep", REMEDY)
    scores = pooled([fold.scores[0, FORECAST] for fold in folds], test)
    return float(metrics.accuracy(scores, signs))


def _forecast_row(share: float, draws: list[float]) -> dict[str, Any]:
    """Return the forecast's accuracies with `share` of the values hidden, beside the paper's."""
    ours = {"accuracy": float(np.mean(draws)), "draws": draws}
    return {"hidden": share, "protocol": "forecast", **ours, "paper": FORECAST_ACCURACY}


def _table_row(column: int, draws: tuple[Any, ...]) -> dict[str, Any]:
    """Return one method's figures in a `column` of Table I, from its outcome in each draw."""
    row = {"hidden": HIDDEN[column], "method": draws[0].method, "protocol": draws[0].protocol}
    for metric in "accuracy", "auc":
        values = [getattr(draw, metric) for draw in draws]
        row |= {metric: float(np.mean(values)), f"{metric}_draws": values}
        if row["method"] in TABLE_I and row["protocol"] != "forecast":
            row[f"paper_{metric}"] = round(TABLE_I[row["method"]][metric][column] / 100, 3)
    return row
