"""The paper's steps, composed by a user, are `fit`, `predict` and `sweep`."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import nnls

import repjax as rj
from repjax import functional as rep


def own_sweep(x, y, grid):
    """Scores `[protocol, rank, lam, rho, patient, visit]`, with each patient left out in turn."""

    def fold(rank, patient):
        training = jnp.arange(len(x)) != patient
        known = jnp.where(training[:, None, None], x, jnp.nan)
        scaling = rep.learn_scaling(known)
        z, new = rep.scale(known, scaling), rep.scale(x[patient][None], scaling)
        factors = rep.extend(rj.cp_als(z, rank, max_rank=max(grid.rank)).factors, z)
        placed, _ = rep.place(new, factors)

        def cell(lam, rho):
            classifier, _ = rep.train(
                rep.fill(z, factors), jnp.where(training[:, None], y, 0), lam, rho
            )
            observed = rep.recurse(classifier, rep.fill(new, placed), y[patient][None])
            recursive = rep.recurse(classifier, rep.fill(new, placed))
            return jnp.concatenate(
                [observed, recursive, rep.recurse(classifier, rep.forecast(new, placed))]
            )

        cells = jax.vmap(jax.vmap(cell, (None, 0)), (0, None))
        return cells(jnp.array(grid.lam), jnp.array(grid.rho))

    folds = jax.vmap(jax.vmap(fold, (None, 0), 3), (0, None))
    return jnp.moveaxis(folds(jnp.array(grid.rank), jnp.arange(len(x))), 3, 0)


def test_a_users_own_vmap_over_folds_and_the_grid_gives_the_sweeps_scores(cohort):
    grid = rj.Grid((1, 3), (0.1, 1), (1, 3))
    ours = jax.jit(own_sweep, static_argnums=2)(cohort.x, cohort.y, grid)
    np.testing.assert_allclose(ours, list(rj.sweep(cohort, grid).scores.values()), atol=5e-3)


@pytest.mark.slow
def test_on_the_papers_sweep_float32_is_within_a_twentieth_of_float64(ifnb27):
    single = rj.sweep(ifnb27.x.astype("f4"), ifnb27.y).scores["observed"]
    with jax.enable_x64():
        double = rj.sweep(ifnb27.x.astype("f8"), ifnb27.y).scores["observed"]
    assert np.abs(single - double).max() < 0.05


def test_a_missed_visit_has_the_nnls_of_the_earlier_values_and_the_mean_sample():
    rng = np.random.default_rng(0)
    factors = rj.Factors(*(rng.random((size, 3), "f4") ** 3 for size in (9, 12, 4)))
    z = rng.random((20, 12, 4), "f4") - 0.45
    z[:, :, 2], z[:, :4, 1] = np.nan, np.nan
    placed = np.asarray(rep.place(z, factors)[0].patient[:, 2])
    at = factors.gene[None] * factors.visit[:, None]
    design, typical = np.vstack([at[0], at[1, 4:], at[2]]), at[2] @ factors.patient.mean(axis=0)
    expected = [nnls(design, np.concatenate([own[:, 0], own[4:, 1], typical]))[0] for own in z]
    assert np.any(np.equal(expected, 0))
    np.testing.assert_allclose(placed, expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore::repjax.StudyWarning")
def test_a_missed_visit_of_the_papers_patients_is_filled_near_the_data(data_folder):
    cohort = rj.read_cohort(data_folder / "ifnb/ifnb53.csv")
    assert np.isnan(cohort.x).all(axis=1).any()
    hidden = np.where((np.arange(cohort.x.shape[2]) % 2)[None, None], np.nan, cohort.x)
    overshoots = 0
    for fold in range(5):
        new = np.arange(len(cohort)) % 5 == fold
        model = rj.fit(cohort.x[~new], cohort.y[~new], rank=5, lam=0.01, rho=10)
        for x in cohort.x[new], hidden[new]:
            assert np.abs(rj.predict(model, x).expression).max() <= 1.5 * np.nanmax(abs(cohort.x))
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            forecast = rj.forecast(model, cohort.x[new, :, 0]).expression
        if np.abs(forecast).max() > 3 * np.nanmax(abs(cohort.x)):
            overshoots += 1
            assert "the genes forecast for patient" in str(given[-1].message)
            assert given[-1].filename == __file__
    assert overshoots


def test_feedback_is_the_sum_of_the_earlier_responses():
    np.testing.assert_array_equal(
        rep.feed_back(np.array([[1, np.nan, 1, -1, 1]])), [[0, 1, 1, 2, 1]]
    )


def test_scaling_is_undone_and_a_gene_that_differs_by_rounding_is_constant(cohort):
    x = np.array(cohort.x, "f4")
    x[:, 0], x[::3, 0] = 14.62, np.nextafter(np.float32(14.62), np.float32(15))
    scaling = rep.learn_scaling(x)
    z = np.asarray(rep.scale(x, scaling))
    np.testing.assert_allclose(z[:, 0], 1, rtol=1e-6)
    np.testing.assert_allclose(np.nanstd(z[:, 1:], axis=(0, 2)), 1, rtol=1e-5)
    np.testing.assert_allclose(rep.unscale(z, scaling), x, atol=1e-5)


@pytest.mark.filterwarnings("ignore::repjax.StudyWarning")
@pytest.mark.parametrize("method", ["rep", "rep-plus", "dl-hmm"])
def test_such_a_gene_changes_no_score(cohort, method):
    exact = np.array(cohort.x, "f4")
    exact[:, 0] = np.where(np.isnan(exact[:, 0]), np.nan, 14.62)
    rounded = exact.copy()
    rounded[::3, 0, 1:] = np.nextafter(rounded[::3, 0, 1:], np.float32(15))
    ours, expected = (
        rj.sweep(x, cohort.y, rj.Grid(2, 0.1, 1), folds=2, method=method) for x in (rounded, exact)
    )
    np.testing.assert_allclose(
        ours.scores["recursive"], expected.scores["recursive"], atol=5e-3, rtol=1e-3
    )
