import jax
import numpy as np
import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import repjax as rj


def test_gaps_get_the_gaussians_conditional_mean(cohort):
    model, x = rj.fit(cohort, method="rep-plus"), cohort.x.copy()
    gaussian = jax.tree.map(np.asarray, model._parameters.completion)
    x[0, 3:6, 3] = np.nan
    shift, scale, _ = gaussian.scaling
    z = (x[0].T - shift) / scale
    genes = np.eye(12) + gaussian.axes * gaussian.strength @ gaussian.axes.T
    covariance, seen = np.kron(gaussian.coupling, genes), ~np.isnan(z).ravel()
    pull = np.linalg.solve(covariance[seen][:, seen], (z - gaussian.mean).ravel()[seen])
    expected = gaussian.mean + (covariance[:, seen] @ pull).reshape(z.shape)
    ours = (np.asarray(rj.predict(model, x).expression)[0, :, 3] - shift) / scale
    np.testing.assert_allclose(ours, expected[3], atol=2e-3)


def test_a_missed_visit_gets_the_conditional_mean_of_the_earlier_ones():
    cohort = rj.datasets.synthetic(14, 12, 30, missing=0)
    model, x = rj.fit(cohort, method="rep-plus"), cohort.x[:1].copy()
    gaussian = jax.tree.map(np.asarray, model._parameters.completion)
    x[..., [0, 7, 8, 25]] = np.nan
    shift, scale, _ = gaussian.scaling
    deviations = ((x[0].T - shift) / scale - gaussian.mean).clip(-3, 3)
    ours = (np.asarray(rj.predict(model, x).expression)[0].T - shift) / scale - gaussian.mean
    for visit in 0, 7, 8, 25:
        earlier, covariance = np.flatnonzero(~np.isnan(x[0, 0, :visit])), gaussian.persistence
        weights = np.linalg.solve(covariance[np.ix_(earlier, earlier)], covariance[earlier, visit])
        np.testing.assert_allclose(ours[visit], weights @ deviations[earlier], atol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_imputes_better_than_iterative_imputer_and_the_visit_mean(ifnb27):
    x, rng = ifnb27.x, np.random.default_rng(1)

    def error(filled, hidden):
        return np.nanmean((np.asarray(filled) - x)[hidden] ** 2)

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


@pytest.mark.filterwarnings("ignore::repjax.ShiftWarning")
def test_an_outlier_does_not_spread_through_the_gaps(ifnb27):
    x = np.where(np.random.default_rng(0).random(ifnb27.x.shape) < 0.3, np.nan, ifnb27.x)
    model, wild, high = rj.fit(x, ifnb27.y, method="rep-plus"), x.copy(), x.copy()
    wild[:, 0, 0], high[:, 0, 0] = 100, 5
    plain, wild, high = (np.asarray(rj.predict(model, each).score) for each in (x, wild, high))
    np.testing.assert_allclose(wild, high, atol=1e-3)
    assert np.mean((wild > 0) != (plain > 0), axis=0)[0] < 0.1


def test_a_training_sample_cannot_be_rebuilt_from_a_part_of_it():
    """With a signal that gives several views their gain, so that their weights are stored too."""
    rng, good = np.random.default_rng(0), np.arange(12) % 2
    x = rng.normal(size=(12, 300, 4)) + rng.normal(size=(12, 300, 1))
    x[:, ::10] += good[:, None, None] * np.array([2, 6, 2, -3])
    gaussian, plus = rj.fit(x, good, method="rep-plus")._parameters
    assert plus.direction.any(axis=(1, 2)).sum() >= 4
    shift, scale, _ = map(np.asarray, gaussian.scaling)
    vectors = [gaussian.axes.T, gaussian.mean, plus.reference.centre, *plus.direction]
    stored = np.vstack(vectors).T
    members = (x.swapaxes(1, 2).reshape(48, 300) - shift) / scale
    rebuilt = stored[150:] @ np.linalg.lstsq(stored[:150], members[:, :150].T, rcond=1e-3)[0]
    assert np.std(rebuilt.T - members[:, 150:], axis=1).min() > 0.6
