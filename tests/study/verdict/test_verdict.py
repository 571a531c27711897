"""The rates themselves are measured by benchmarks/verdict.py, whose designs these are."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import repjax as rj
from benchmarks import data, designs
from repjax.core.protocols import PROTOCOLS
from repjax.methods import METHODS as METHODS_BY_NAME
from repjax.study.arrays import training_arrays
from repjax.study.verdict import verdict
from repjax.study.verdict.comparison import Comparison
from repjax.study.verdict.matched import Matched
from repjax.study.verdict.paired import HeldOut, PairedMetrics
from repjax.study.verdict.verdict import Gain, summarise

METHODS = ["rep-plus", "svm"]
evaluate = partial(rj.evaluate, grid=rj.Grid(1, 1, 3), methods=METHODS)


@pytest.mark.parametrize(
    "design",
    [
        "20 patients, half poor, one left out",
        "responses that rise, genes that drift",
        "genes that mirror a covariate",
    ],
)
def test_noise_is_seldom_a_discovery(design):
    make, folds = designs.NULLS[design]
    runs = [
        evaluate(make(np.random.default_rng(seed)), folds=folds)
        for seed in range(40 if folds else 20)
    ]
    tests = [result for run in runs for result in run.results if result.uses_genes]
    assert np.mean([test.genes_help for test in tests]) <= 0.05
    assert np.mean([run.genes_help for run in runs]) <= 0.05
    assert np.mean([test.matched_auc for test in tests]) == pytest.approx(0.5, abs=0.05)
    assert min(run["majority", "recursive"].accuracy for run in runs) >= 0.5


def test_a_planted_signal_is_found_with_and_without_probabilities():
    found = evaluate(designs.planted(20, 3, np.random.default_rng(0)))
    assert [found[method, "recursive"].genes_help for method in METHODS] == [True, True]
    assert found.main.skill == pytest.approx(
        1 - found.main.brier / found["no-genes", "recursive"].brier
    )
    assert f"skill {found.main.skill:.0%}" in found.verdict
    assert "No response ever changes" in found.notes[0]
    assert "yes" in repr(found)


@pytest.mark.parametrize(
    "name", ["ifnb27_raw52", "flu", pytest.param("gajer", marks=pytest.mark.slow)]
)
def test_the_gain_in_a_real_cohort_is_found(name, data_folder):
    assert rj.evaluate(data.real(name), methods="rep-plus", folds=5).main.genes_help


def test_too_few_patients_are_not_judged():
    cohort = designs.planted(20, 3, np.random.default_rng(0))
    found = evaluate(replace(cohort, y=np.where(np.arange(20)[:, None] < 8, np.nan, cohort.y)))
    assert (found.genes_help, found.main.genes_help) == (False, False)
    assert all("too few patients" in words for words in (found.verdict, found.main.verdict))


def test_the_luckiest_of_many_tests_does_not_decide():
    def summary(z):
        gains = {
            verdict.Test(method, p): Gain(Matched(0.5, 0.1), None, True)
            for method in "abcdefg"
            for p in PROTOCOLS
        }
        gains["g", "forecast", None] = Gain(Matched(0.5 + z / 10, 0.1), None, True)
        assert gains["g", "forecast", None].helps
        return summarise(gains, verdict.Test("a", "recursive"))

    assert summary(2.5)[0] is False
    assert "1 of 20 further tests passed" in summary(2.5)[1]
    assert summary(4)[0] is True


def compared(y, **scores):
    held = {
        name: HeldOut(METHODS_BY_NAME[name], *[np.broadcast_to(s, (1, 3, *y.shape))] * 2)
        for name, s in scores.items()
    }
    held["no-genes"] = HeldOut(METHODS_BY_NAME["no-genes"], *np.zeros((2, 1, 3, *y.shape)))
    study = training_arrays(np.ones((len(y), 1, y.shape[1])), y, None)
    return Comparison(PairedMetrics(study, None), held).evaluation(np.arange(len(y)), "")


def test_the_bootstrap_resamples_patients_and_pairs_the_difference():
    y = np.repeat(np.where(np.arange(100) % 2, 1.0, -1.0)[:, None], 9, axis=1)
    found = compared(y, svm=y * np.where(np.arange(100) < 80, 1, -1)[:, None], knn=-1 + 0 * y)
    interval = found["svm", "forecast"].intervals["accuracy"]
    assert interval == pytest.approx((0.8 - 1.96 * 0.04, 0.8 + 1.96 * 0.04), abs=0.012)
    assert found["knn", "forecast"].differences["accuracy"] == ("majority", 0, 0, 0)


def test_a_nan_score_wins_nothing():
    y = np.where(np.arange(40) % 2, 1.0, -1.0)[:, None]
    found = compared(y, direct=np.where(np.arange(40)[:, None] == 0, np.nan, 9 * y))
    assert (found.genes_help, np.isnan([found.main.auc, found.main.skill]).all()) == (False, True)
    assert "NaN" in found.notes[0]
