"""Sharing work between ranks and methods changes no answer, and skips what it says it does."""

import gc
from collections import Counter
from dataclasses import replace

import jax
import numpy as np
import pytest

import repjax as rj
from repjax.methods.choosing import label_for
from repjax.search.engine import fold, span

GRID, FOLDS = rj.Grid((1, 2), (0.1, 1), 1), np.arange(10) % 2


def wide(missed, assessed):
    cohort = rj.datasets.synthetic(10, 60, 3, missing=0)
    lost = np.zeros(cohort.y.shape, bool)
    lost[[0, 3, 4], [1, 0, 2]] = missed
    y = cohort.y if assessed else np.where(lost, np.nan, cohort.y)
    return replace(cohort, x=np.where(lost[:, None], np.nan, cohort.x), y=y)


@pytest.fixture
def calls(monkeypatch):
    """How often each completion is learnt, a span is found and each method is trained."""
    counts = Counter()

    def count(module, step, name, settings):
        run = getattr(module, step)

        def counted(*arguments):
            results = run(*arguments)
            if isinstance(jax.tree.leaves(results)[0], jax.Array):  # and not only their shapes
                counts[name(*arguments)] += settings(results, *arguments)
            return results

        monkeypatch.setattr(module, step, counted)

    count(fold, "complete", lambda what, *_: what.kind.__name__, lambda out, *_: len(out.new[0]))
    count(span, "project", lambda *_: "span", lambda out, *_: len(out.z))
    count(
        fold,
        "train_and_score",
        lambda learner, *_: label_for(learner.method),
        lambda _, learner, width, z, *rest: len(z),
    )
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
def test_the_samples_span_gives_the_genes_scores(method, missed, assessed, trainings, calls):
    cohort = wide(missed, assessed)
    swept = rj.sweep(cohort, GRID, method=method, folds=FOLDS)
    assert (calls["span"], calls[method]) == (trainings, trainings)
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
    assert (calls["LowRank"], calls["dl-hmm"], calls["knn"]) == (0, 2, splits)
    assert calls["span"] == splits
    assert found["dl-hmm", "recursive"].chosen == [{"rank": 1}] * 2


def test_methods_and_permutations_share_one_completion(cohort, calls):
    options = {
        "methods": ["rep", "knn"],
        "folds": np.arange(14) % 3,
        "permutations": 2,
        "progress": False,
    }
    rj.evaluate(cohort, rj.Grid(2, (0.1, 1), 1), **options)
    assert (calls["LowRank"], calls["Blank"]) == (3 * (1 + 5), 3)
