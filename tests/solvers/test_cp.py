import jax
import numpy as np
import pytest

import repjax as rj
from benchmarks import peers


def tensor(missing=0.3, seed=0):
    rng = np.random.default_rng(seed)
    full = np.einsum("pr,gr,vr->pgv", *(rng.gamma(1, size=(size, 3)) for size in (14, 12, 6)))
    return full, np.where(rng.random(full.shape) < missing, np.nan, full)


def rebuilt(factors):
    return np.einsum("pr,gr,vr->pgv", *factors)


def test_loss_is_the_objective_on_measured_cells():
    _, x = tensor()
    result = rj.cp_als(x, 3, reg=0.5)
    ridge = sum(np.sum(np.square(factor)) for factor in result.factors)
    expected = np.nansum((x - rebuilt(result.factors)) ** 2) + 0.5 * ridge
    assert result.loss == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("units", [1e-6, 1, 1e6])
def test_recovers_hidden_cells_of_a_low_rank_tensor(units):
    full, x = tensor()
    estimate = rebuilt(rj.cp_als(x * units, 3, reg=0).factors) / units
    assert np.linalg.norm(estimate - full) < 1e-3 * np.linalg.norm(full)


@pytest.mark.parametrize("seed", range(4))
def test_result_is_stationary(seed):
    x = tensor(seed=seed)[1] + np.random.default_rng(seed).random((14, 12, 6))
    result = rj.cp_als(x, 3)
    residual = np.nan_to_num(rebuilt(result.factors) - x)
    patient, gene, visit = result.factors
    slope = np.einsum("pgv,gr,vr->pr", residual, gene, visit) + 0.1 * patient
    curvature = np.einsum("pgv,gr,vr->pr", ~np.isnan(x), gene**2, visit**2) + 0.1
    step = np.maximum(patient - slope / curvature, 0) - patient
    assert np.sum(curvature * step**2) < 1e-5 * result.loss


@pytest.mark.parametrize("reg", [0, 0.1])
@pytest.mark.parametrize("fault", ["zeros", "rank one", "empty gene", "constant gene", "negative"])
def test_degenerate_input_gives_finite_non_negative_factors(fault, reg):
    _, x = tensor()
    x = {"zeros": 0 * x, "rank one": 0 * x + 2, "negative": -x}.get(fault, x)
    x[:, 0] = {"empty gene": np.nan, "constant gene": 5}.get(fault, x[:, 0])
    result = rj.cp_als(x, 3, reg=reg)
    assert all(np.isfinite(factor).all() and (factor >= 0).all() for factor in result.factors)


def test_fits_real_cohorts_as_well_as_tensorly(real_cohort):
    x = peers.scaled(real_cohort.x, slice(None))
    for rank in 2, 5:
        ours, theirs = rj.cp_als(x, rank).factors, peers.tensorly_cp(x, rank)
        assert np.nansum((x - rebuilt(ours)) ** 2) <= np.nansum((x - rebuilt(theirs)) ** 2)


def test_maps_over_reg_and_key():
    _, x = tensor()
    regs, keys = np.array([0.1, 3], "f4"), jax.random.split(jax.random.key(1))
    batch = jax.vmap(lambda reg, key: rj.cp_als(x, 3, reg=reg, key=key))(regs, keys)
    singles = [rj.cp_als(x, 3, reg=reg, key=key).loss for reg, key in zip(regs, keys, strict=True)]
    np.testing.assert_allclose(batch.loss, singles, rtol=1e-3)


def test_overflow_is_not_called_converged():
    with pytest.warns(rj.ConvergenceWarning, match="cp_als"):
        assert not rj.cp_als(tensor()[1] * 1e30, 3).converged
