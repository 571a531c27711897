import jax
import numpy as np
import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import Ridge

import repjax as rj
from repjax.model import plus

CELL = {"lam": 0.1, "rho": 1.0, "method": "rep-plus"}


@pytest.fixture(scope="module")
def model(cohort):
    return rj.fit(cohort.x, cohort.y, **CELL)


@pytest.mark.parametrize("genes", [5, 60])
def test_evidence_is_that_of_a_ridge_regression_without_the_patient(genes):
    rng = np.random.default_rng(0)
    features, y = rng.normal(size=(9, 3, genes)), rng.choice([-1.0, 1, 1, -1, 0], (9, 3))
    centre, direction, evidence = jax.jit(plus.fit_evidence)(features, y == y, y, np.array([0.5]))

    def regress(rows):
        return Ridge(0.5 * np.abs(y).sum() * genes / 100).fit(features[rows], y[rows]).coef_

    others = (np.arange(9)[:, None] != np.arange(9))[..., None] & (y != 0)
    expected = np.array([(features[p] - centre) @ regress(others[p]) for p in range(9)])
    unit = np.sqrt(np.mean(expected**2))
    np.testing.assert_allclose(evidence[0], expected / unit, atol=0.01)
    np.testing.assert_allclose(direction[0], regress(y != 0) / unit, atol=0.01)


def test_gaps_get_the_gaussians_conditional_mean(cohort, model):
    gaussian, x = jax.tree.map(np.asarray, model._parameters.completion), cohort.x[:1].copy()
    x[0, 3:6, 3] = np.nan
    z = np.asarray(gaussian.scaling.apply(x[0].T))
    genes = np.eye(12) + gaussian.axes * gaussian.strength @ gaussian.axes.T
    covariance, seen = np.kron(gaussian.coupling, genes), ~np.isnan(z).ravel()
    pull = np.linalg.solve(covariance[seen][:, seen], (z - gaussian.mean).ravel()[seen])
    expected = gaussian.mean + (covariance[:, seen] @ pull).reshape(z.shape)
    ours = gaussian.scaling.apply(rj.predict(model, x).expression[0].T)
    np.testing.assert_allclose(ours[3], expected[3], atol=2e-3)


def test_memories_are_the_latest_value_and_the_mean_and_fade():
    latest, mean, _ = plus.recall(np.array([[4.0, 2, 9, 9]]), np.array([[1, 1, 0, 0]], bool))
    np.testing.assert_allclose(latest, [[4, 2, 1, 0.5]])
    np.testing.assert_allclose(mean, [[4, 3, 3 * 0.5 ** (1 / 3), 3 * 0.5 ** (2 / 3)]], rtol=1e-6)


def test_probabilities_are_calibrated_and_a_forecast_grows_less_certain():
    cohort = rj.datasets.synthetic(600, 12, 4, noise=1.0)
    x, y = cohort.x[200:], cohort.y[200:]
    model = rj.fit(cohort.x[:200], cohort.y[:200], **CELL)
    for known in rj.predict(model, x, y), rj.predict(model, x):
        said, good = np.asarray(known.probability)[~np.isnan(y)], y[~np.isnan(y)] > 0
        for quarter in np.array_split(np.argsort(said), 4):
            assert said[quarter].mean() == pytest.approx(good[quarter].mean(), abs=0.08)
    certainty = np.abs(rj.forecast(model, x[..., 0]).probability - 0.5).mean(axis=0)
    assert (np.diff(certainty) < 0).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_imputes_better_than_iterative_imputer_and_the_visit_mean(ifnb27):
    x, rng = ifnb27.x, np.random.default_rng(1)

    def error(filled, hidden):
        return np.nanmean((filled - x)[hidden] ** 2)

    values = rng.random(x.shape) < 0.1
    rows = np.where(values, np.nan, x).swapaxes(1, 2)
    theirs = (
        IterativeImputer(random_state=0).fit_transform(rows.reshape(189, 76)).reshape(rows.shape)
    )
    ours = rj.impute(rows.swapaxes(1, 2), method="rep-plus")
    assert error(ours, values) <= error(theirs.swapaxes(1, 2), values)

    visits = np.broadcast_to(rng.random((27, 1, 7)) < 0.1, x.shape)
    left = np.where(visits, np.nan, x)
    assert error(rj.impute(left, method="rep-plus"), visits) < error(
        np.nanmean(left, axis=0), visits
    )


def test_imputation_holds_no_matrix_of_genes_by_genes():
    program = jax.jit(lambda x: rj.impute(x, method="rep-plus"))
    text = program.lower(jax.ShapeDtypeStruct((10, 20_000, 4), np.float32)).as_text()
    assert "x20000x" in text
    assert "20000x20000" not in text


@pytest.mark.parametrize("fault", ["empty visit", "empty patient", "constant", "one visit known"])
def test_degenerate_cohorts_give_finite_scores(cohort, fault):
    x, y = cohort.x.copy(), cohort.y.copy()
    if fault == "one visit known":
        y[:, :3] = np.nan
    else:
        place = {"empty visit": np.s_[..., 1], "empty patient": 0, "constant": ...}[fault]
        x[place] = 1 if fault == "constant" else np.nan
    assert np.isfinite(rj.predict(rj.fit(x, y, **CELL), cohort.x).score).all()
