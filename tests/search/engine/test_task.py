"""Sharing work between ranks and methods changes no answer, and skips what it says it does."""

import gc
from collections import Counter
from dataclasses import replace

import jax
import numpy as np
import pytest

import repjax as rj
from repjax.search.engine import devices

GRID, FOLDS = rj.Grid((1, 2), (0.1, 1), 1), np.arange(10) % 2


def wide(missed, assessed):
    cohort = rj.datasets.synthetic(10, 60, 3, missing=0)
    lost = np.zeros(cohort.y.shape, bool)
    lost[[0, 3, 4], [1, 0, 2]] = missed
    y = cohort.y if assessed else np.where(lost, np.nan, cohort.y)
    return replace(cohort, x=np.where(lost[:, None], np.nan, cohort.x), y=y)


@pytest.fixture
def calls(monkeypatch):
    counts, call = Counter(), devices.Devices.call

    def counted(runner, stage, *arguments):
        name = stage.function.__name__
        kind = stage.static[0].__name__ if name == "complete" else stage.label
        counts[f"{name} {kind}".strip()] += 1
        return call(runner, stage, *arguments)

    monkeypatch.setattr(devices.Devices, "call", counted)
    return counts


@pytest.mark.parametrize(
    ("method", "missed", "assessed", "trainings"),
    [
        ("rep", False, True, 2),
        ("rep", True, False, 2),
        ("rep", True, True, 4),
        ("direct", True, False, 4),
        ("knn", True, True, 4),
    ],
)
def test_the_samples_geometry_gives_the_genes_scores(method, missed, assessed, trainings, calls):
    cohort = wide(missed, assessed)
    swept = rj.sweep(cohort, GRID, method=method, folds=FOLDS)
    assert (calls["survey"], calls[f"train {method}"]) == (trainings, trainings)
    on_genes = rj.cross_validate(cohort, GRID, method=method, folds=FOLDS)
    for protocol, scores in swept.scores.items():
        np.testing.assert_allclose(scores, on_genes.scores[protocol], atol=0.02)


def test_a_splits_arrays_are_freed_with_no_help_from_the_collector():
    cohort, held = wide(True, True), []
    gc.disable()
    try:
        for _ in range(2):
            rj.sweep(cohort, GRID, folds=FOLDS)
            held.append(len(jax.live_arrays()))
    finally:
        gc.enable()
    assert held[0] == held[1]


def test_weights_come_back_as_those_of_genes():
    cohort, cell = wide(False, True), {"rank": 2, "lam": 0.1, "rho": 1}
    weights = rj.gene_weights(cohort, folds=FOLDS, **cell).by_fold[0]
    np.testing.assert_allclose(weights, rj.fit(cohort[FOLDS != 0], **cell).weights, atol=1e-3)


def test_without_gaps_rivals_need_no_factors_and_one_gram_matrix_serves_all(calls):
    found = rj.evaluate(
        wide(False, True),
        GRID,
        methods=["svm", "knn", "direct", "dl-hmm"],
        folds=FOLDS,
        progress=False,
    )
    splits = 2 * (1 + 5)
    assert (calls["complete LowRank"], calls["train dl-hmm"], calls["train knn"]) == (0, 2, splits)
    assert calls["survey"] == splits
    assert found["dl-hmm", "recursive"].chosen == [{"rank": 1}] * 2
