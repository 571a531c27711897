"""Folds and weights are data, so repeats and bootstraps are each one `vmap`."""

import jax
import numpy as np
import pandas as pd
import pytest

import repjax as rj

GRID, CELL = rj.Grid((2, 3), (0.1, 1), 2), {"rank": 3, "lam": 0.1, "rho": 2.0}
FOLDS = np.arange(14) % 3
WEIGHT = np.array([1, 0, 2, 1, 3, 0, 1, 1, 2, 0, 1, 1, 4, 1], np.float32)


@pytest.fixture(scope="module")
def resample(cohort):
    """One compiled program for the tests of this file."""

    def run(x, y, folds, weight):
        return rj.cross_validate(x, y, GRID, folds=folds, max_folds=3, sample_weight=weight)

    compiled = jax.jit(jax.vmap(run, (None, None, 0, 0)))

    def pairs(folds=(FOLDS, FOLDS), weights=(WEIGHT, WEIGHT), x=cohort.x, y=cohort.y):
        return compiled(x, y, np.array(folds), np.array(weights, np.float32))

    return pairs


def test_traced_folds_score_as_a_sweep_of_each_deal_even_with_an_empty_fold(cohort, resample):
    deals = FOLDS, 2 * (np.arange(14) < 4)
    found = resample(deals, np.ones((2, 14)))
    assert found.converged.all()
    for index, folds in enumerate(deals):
        for protocol, scores in rj.sweep(cohort, GRID, folds=folds).scores.items():
            np.testing.assert_allclose(found.scores[protocol][index], scores, atol=5e-3)


def test_a_weight_counts_as_so_many_copies_of_a_patient(cohort):
    copies = np.arange(14).repeat(WEIGHT.astype(int))
    weighted = rj.fit(cohort.x, cohort.y, sample_weight=WEIGHT, **CELL)
    with pytest.warns(rj.StudyWarning):
        copied = rj.fit(cohort.x[copies], cohort.y[copies], **CELL)
    plain = rj.fit(cohort.x, cohort.y, **CELL)
    ours, theirs, other = (rj.predict(m, cohort.x).score for m in (weighted, copied, plain))
    np.testing.assert_allclose(ours, theirs, atol=5e-3)
    assert abs(ours - other).max() > 0.1


def test_weighted_searches_equal_a_weighted_fit(cohort, resample):
    train = FOLDS > 0
    model = rj.fit(cohort.x[train], cohort.y[train], sample_weight=WEIGHT[train], **CELL)
    expected = rj.forecast(model, cohort.x[~train, :, 0]).score
    swept = rj.sweep(cohort, GRID, folds=FOLDS, sample_weight=WEIGHT).scores["forecast"]
    for scores in swept, resample().scores["forecast"][0]:
        np.testing.assert_allclose(scores[1, 0, 0, ~train], expected, atol=5e-3)


def test_the_plain_svm_takes_weights_too(cohort):
    copies, options = np.arange(14).repeat(WEIGHT.astype(int)), {"method": "svm", "grid": GRID}
    weighted = rj.sweep(cohort.x, cohort.y, folds=FOLDS, sample_weight=WEIGHT, **options)
    copied = rj.sweep(cohort.x[copies], cohort.y[copies], folds=FOLDS[copies], **options)
    scores = weighted.scores["observed"][..., copies, :]
    np.testing.assert_allclose(scores, copied.scores["observed"], atol=5e-3)


def test_a_patient_of_weight_0_is_scored_but_reaches_no_model(cohort, resample):
    x, y = cohort.x.copy(), cohort.y.copy()
    x[1], y[1] = -1e6, -y[1]
    before, after = (each.scores["recursive"] for each in (resample(), resample(x=x, y=y)))
    np.testing.assert_array_equal(*(np.delete(each, 1, axis=-2) for each in (before, after)))
    assert np.isfinite(before).all()


def test_nothing_of_a_held_out_patient_reaches_their_fold_not_even_their_weight(cohort, resample):
    x, y, weight = cohort.x.copy(), cohort.y.copy(), WEIGHT.copy()
    x[0], y[0], weight[0] = -1e6, -y[0], 100
    before, after = resample(), resample(weights=(weight, weight), x=x, y=y)
    for protocol, scores in before.scores.items():
        np.testing.assert_array_equal(scores[..., 3::3, :], after.scores[protocol][..., 3::3, :])
        assert not np.allclose(scores[..., 1, :], after.scores[protocol][..., 1, :])


def test_weights_and_folds_follow_their_patients_into_the_order_of_names(cohort):
    order = np.random.default_rng(0).permutation(14)
    options = {"folds": FOLDS[order], "sample_weight": pd.Series(WEIGHT, cohort.patients)}
    expected = rj.sweep(cohort, GRID, folds=FOLDS, sample_weight=WEIGHT).scores["observed"]
    found = rj.sweep(cohort[order], GRID, **options).scores["observed"]
    np.testing.assert_array_equal(found, expected[..., order, :])


@pytest.mark.slow
def test_the_gradient_in_the_weights_is_that_of_finite_differences(cohort, x64):
    @jax.jit
    def total(weight):
        model = rj.fit(cohort.x, cohort.y, sample_weight=weight, loss="cross-entropy", **CELL)
        return rj.predict(model, cohort.x, cohort.y).score.sum()

    weight, step = WEIGHT.astype(float), 1e-4 * np.eye(14)[2]
    slopes = jax.grad(total)(weight)
    assert np.isfinite(slopes).all()
    rise = total(weight + step) - total(weight - step)
    np.testing.assert_allclose(slopes[2], rise / 2e-4, rtol=0.01)


BAD = {
    r"folds\[4\] is not between 0 and 2": (np.where(np.arange(14) == 4, 3, FOLDS), WEIGHT),
    r"folds\[0\] is not between 0 and 2": (FOLDS - 1, WEIGHT),
    "folds puts all patients in one fold": (0 * FOLDS, WEIGHT),
    r"sample_weight\[1\] is negative": (FOLDS, WEIGHT - 1),
    r"sample_weight\[12\] is negative or NaN": (FOLDS, np.where(WEIGHT == 4, np.nan, WEIGHT)),
    "sample_weight is 0 for every patient": (FOLDS, 0 * WEIGHT),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_folds_or_weights_are_refused_or_have_not_converged(cohort, resample, message):
    folds, weight = BAD[message]
    with pytest.raises(rj.InputError, match=message):
        rj.cross_validate(cohort, GRID, folds=folds, max_folds=3, sample_weight=weight)
    good, bad = resample((FOLDS, folds), (WEIGHT, weight)).converged
    assert (good.all(), bad.any()) == (True, False)


def test_what_cannot_be_done_is_refused_by_name(cohort):
    for function in rj.fit, rj.sweep, rj.cross_validate:
        with pytest.raises(
            rj.InputError, match="sample_weight is for rep and svm, not for rep-plus"
        ):
            function(cohort, method="rep-plus", sample_weight=WEIGHT)
    with pytest.raises(rj.InputError, match=r"one for each of 14 patients, not shape \(13,\)"):
        rj.sweep(cohort, sample_weight=WEIGHT[1:])
    with pytest.raises(rj.InputError, match="give max_folds"):
        jax.vmap(lambda folds: rj.cross_validate(cohort, folds=folds))(FOLDS[None])
    with pytest.raises(rj.InputError, match="folds makes 5 folds, but max_folds is 3"):
        rj.cross_validate(cohort, folds=5, max_folds=3)
    with pytest.raises(rj.InputError, match=r"folds\[1\] parts a patient from their group"):
        rj.cross_validate(cohort, folds=FOLDS, max_folds=3, groups=np.arange(14) // 2)
