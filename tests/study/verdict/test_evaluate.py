import numpy as np
import pytest

import repjax as rj
from repjax.search import nested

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
        if before.method in ("carry-forward", "majority"):
            continue  # they describe the whole cohort, and learn nothing
        assert before.chosen[0] == after.chosen[0]
        np.testing.assert_array_equal(before.scores[3::3], after.scores[3::3])


def test_the_outer_folds_give_the_sweep_and_the_weights(cohort, evaluation):
    swept, chosen = rj.sweep(cohort, GRID, folds=FOLDS), evaluation["rep", "recursive"].chosen[0]
    np.testing.assert_allclose(
        evaluation.sweeps["rep"].scores["observed"], swept.scores["observed"], atol=2e-3
    )
    expected = rj.fit(cohort[FOLDS != 0], **chosen).weights
    np.testing.assert_allclose(evaluation.weights["rep"].by_fold[0], expected, atol=2e-3)


def test_rep_plus_is_tuned_only_over_a_grid_that_is_given(cohort):
    plain = rj.evaluate(cohort, methods="rep-plus", folds=FOLDS)["rep-plus", "recursive"]
    expected = rj.predict(rj.fit(cohort[FOLDS != 0], method="rep-plus"), cohort.x).score
    np.testing.assert_allclose(plain.scores[FOLDS == 0], expected[FOLDS == 0], atol=2e-3)
    tuned = rj.evaluate(cohort, rj.Grid(lam=(0.3, 1e4), rho=1), methods="rep-plus", folds=FOLDS)
    assert {cell["lam"] for cell in tuned.main.chosen} <= {0.3, 1e4}


def test_no_genes_is_always_added_and_sees_no_expression(cohort, evaluation):
    other = rj.evaluate(cohort.x[::-1], cohort.y, GRID, methods="rep", folds=FOLDS)
    np.testing.assert_array_equal(
        other["no-genes", "observed"].scores, evaluation["no-genes", "observed"].scores
    )
    assert evaluation["no-genes", "observed"].brier < evaluation["no-genes", "recursive"].brier


def test_repeats_average_other_draws_of_the_folds(cohort):
    one, three = (rj.evaluate(cohort, GRID, methods="rep", folds=3, repeats=n).main for n in (1, 3))
    np.testing.assert_array_equal(one.scores, three.scores)
    assert one.auc != three.auc


def test_shuffled_genes_give_chance_and_real_ones_a_small_p_value():
    cohort, rng = rj.datasets.synthetic(60, 12, 4), np.random.default_rng(0)
    options = {"grid": rj.Grid(2, 1, 0.3), "methods": "rep", "folds": 3}
    runs = [rj.evaluate(cohort.x, rng.permutation(cohort.y), **options) for _ in range(12)]
    real = rj.evaluate(cohort, permutations=19, **options)
    for protocol in "recursive", "forecast":
        assert np.mean([run["rep", protocol].matched_auc for run in runs]) == pytest.approx(
            0.5, abs=0.06
        )
        assert real["rep", protocol].p_values["auc"] == 1 / 20
        assert real["rep", protocol].genes_help


def test_simple_baselines_on_the_papers_cohort(ifnb27):
    result = rj.evaluate(ifnb27.x, ifnb27.y, methods=[])
    assert result["carry-forward", "observed"].accuracy == 1 - 8 / 189
    assert result["carry-forward", "observed"].per_visit["accuracy"].tolist() == [19 / 27] + [1] * 6
    assert result["carry-forward", "forecast"].accuracy == 19 / 27
    assert result["majority", "observed"].auc == 0.5


def test_warm_inner_folds_see_no_held_out_patient_and_choose_as_well(
    cohort, evaluation, monkeypatch
):
    monkeypatch.setattr(nested, "_starts_warm", lambda _: True)
    x = cohort.x.copy()
    x[0] = 1e6
    warm, changed = (
        rj.evaluate(x, cohort.y, GRID, methods="rep", folds=FOLDS) for x in (cohort.x, x)
    )
    for one, other in zip(warm.results, changed.results, strict=True):
        np.testing.assert_array_equal(one.scores[3::3], other.scores[3::3])
    assert np.mean((warm.main.scores > 0) == (evaluation.main.scores > 0)) >= 0.95
