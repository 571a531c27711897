import numpy as np
import pytest

import repjax as rj
from repjax.evaluation.comparison import compare
from repjax.evaluation.nested import Nested

GRID, FOLDS = rj.Grid(2, (0.03, 1), (0.3, 3)), np.arange(14) % 3


@pytest.fixture(scope="module")
def evaluation(cohort):
    return rj.evaluate(cohort.x, cohort.y, GRID, methods="rep", folds=FOLDS)


def test_each_fold_is_tuned_and_fitted_on_its_training_patients(cohort, evaluation):
    train = FOLDS != 0
    inner = rj.sweep(cohort.x[train], cohort.y[train], GRID, folds=5)
    outer = rj.sweep(cohort.x, cohort.y, GRID, folds=FOLDS)
    for protocol, scores in outer.scores.items():
        result = evaluation["rep", protocol]
        cell = result.chosen[0]
        assert cell.items() <= inner.best(protocol).items()
        expected = scores[0, GRID.lam.index(cell["lam"]), GRID.rho.index(cell["rho"])]
        np.testing.assert_allclose(result.scores[~train], expected[~train], atol=2e-3)


def test_a_held_out_patient_changes_neither_tuning_nor_fold_mates(cohort, evaluation):
    x, y = cohort.x.copy(), cohort.y.copy()
    x[0], y[0] = 1e6, -y[0]
    changed = rj.evaluate(x, y, GRID, methods="rep", folds=FOLDS)
    for before, after in zip(evaluation.results, changed.results, strict=True):
        assert before.chosen[0] == after.chosen[0]
        np.testing.assert_array_equal(before.scores[3::3], after.scores[3::3])


def test_shuffled_responses_give_chance_and_real_ones_a_small_p_value():
    cohort, rng = rj.datasets.synthetic(60, 12, 4), np.random.default_rng(0)
    options = {"grid": GRID, "methods": "rep", "folds": 3, "inner_folds": 2, "progress": False}
    runs = [rj.evaluate(cohort.x, rng.permutation(cohort.y), **options) for _ in range(12)]
    real = rj.evaluate(cohort.x, cohort.y, permutations=19, **options)
    for protocol in "recursive", "forecast":
        assert np.mean([run["rep", protocol].auc for run in runs]) == pytest.approx(0.5, abs=0.06)
        assert sum(run["rep", protocol].differences["accuracy"].low > 0 for run in runs) <= 2
        assert real["rep", protocol].p_values["auc"] == 1 / 20


def test_the_bootstrap_resamples_patients_and_pairs_the_difference():
    y = np.repeat(np.where(np.arange(100) % 2, 1.0, -1.0)[:, None], 9, axis=1)
    right = {"majority": 50, "carry-forward": 80, "close": 81, "better": 88}
    runs = {
        name: Nested(
            np.stack([y * np.where(np.arange(100) < n, 1, -1)[:, None]] * 3), [[]] * 3, y == y
        )
        for name, n in right.items()
    }
    result = compare(runs, y, np.arange(100), [], np.random.default_rng(0))
    interval = result["carry-forward", "observed"].intervals["accuracy"]
    assert interval == pytest.approx((0.8 - 1.96 * 0.04, 0.8 + 1.96 * 0.04), abs=0.012)
    assert result["better", "observed"].verdict == "clearly better than carry-forward"
    assert result["close", "observed"].verdict == "not clearly better than carry-forward"


def test_simple_baselines_on_the_papers_cohort(ifnb27):
    result = rj.evaluate(ifnb27.x, ifnb27.y, methods=[])
    assert result["carry-forward", "observed"].accuracy == 1 - 8 / 189
    assert result["carry-forward", "observed"].per_visit["accuracy"].tolist() == [19 / 27] + [1] * 6
    assert result["carry-forward", "forecast"].accuracy == 19 / 27
    assert result["majority", "observed"].auc == 0.5
