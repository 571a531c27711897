from functools import partial, reduce

import jax
import numpy as np
import pandas as pd
import pytest
from jax.test_util import check_grads
from scipy.linalg import khatri_rao

import repjax as rj
from benchmarks import peers


def tensor(missing=0.3, seed=0):
    rng = np.random.default_rng(seed)
    full = np.einsum("pr,gr,vr->pgv", *(rng.gamma(1, size=(size, 3)) for size in (14, 12, 6)))
    return full, np.where(rng.random(full.shape) < missing, np.nan, full)


def rebuilt(factors):
    axes = "abcde"[: len(factors)]
    return np.einsum(f"{'r,'.join(axes)}r->{axes}", *map(np.asarray, factors))


def unfold(array, axis):
    return np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)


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


def planted(rng, shape, rank=3):
    return rebuilt([rng.gamma(1, size=(size, rank)) for size in shape])


def smooth(rng, shape):
    axes = [np.linspace(0, 1, size)[:, None] for size in shape]
    return rebuilt([np.exp(-8 * (axis - rng.random(3)) ** 2) for axis in axes])


FAMILIES = {
    "noisy": lambda rng, shape: planted(rng, shape) + rng.random(shape),
    "smooth": lambda rng, shape: smooth(rng, shape) + rng.normal(0, 0.02, shape),
    "of a lower rank": lambda rng, shape: planted(rng, shape, 1) + rng.normal(0, 0.1, shape),
    "graded": lambda rng, shape: (
        (planted(rng, shape) + rng.random(shape)) * 10 ** rng.uniform(-2, 2, shape[-1])
    ),
    "huge": lambda rng, shape: 1e12 * (planted(rng, shape) + rng.random(shape)),
    "signed": lambda rng, shape: rng.normal(size=shape),
}


def gain_of_coordinates(x, weights, reg, factors):
    """What moving each entry of the factors alone could gain in float64, as a share of the loss."""
    factors = [np.asarray(factor, float) for factor in factors]
    weights = np.where(np.isnan(x), 0, weights).astype(float)
    residual, gain = np.nan_to_num(rebuilt(factors) - x), 0
    for axis, factor in enumerate(factors):
        others = reduce(khatri_rao, [each for other, each in enumerate(factors) if other != axis])
        slope = unfold(weights * residual, axis) @ others + reg * factor
        curvature = unfold(weights, axis) @ others**2 + reg
        gain += np.sum(curvature * (np.maximum(factor - slope / curvature, 0) - factor) ** 2)
    return gain / (np.sum(weights * residual**2) + reg * sum(np.sum(f**2) for f in factors))


fit_each = jax.jit(jax.vmap(lambda x, weights: rj.cp_als(x, 3, weights=weights)))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [(15, 40), (14, 12, 6), (7, 6, 5, 4)], ids=str)
def test_every_family_converges_to_a_stationary_point(shape, family):
    rng = np.random.default_rng(0)
    x = np.stack([FAMILIES[family](rng, shape) for _ in range(8)]).astype("f4")
    x[rng.random(x.shape) < 0.2] = np.nan
    weights = rng.integers(0, 4, x.shape).astype("f4")
    weights[::2] = 1
    fits = jax.device_get(fit_each(x, weights))
    assert fits.converged.all()
    for one, weight, *factors in zip(x, weights, *fits.factors, strict=True):
        assert gain_of_coordinates(one, weight, 0.1, factors) < 1e-5
    assert gain_of_coordinates(one, weight, 0.1, [0.9 * factors[0] + 0.01, *factors[1:]]) > 1e-5


@pytest.mark.parametrize("shape", [(20, 15), (7, 6, 5, 4), (5, 4, 4, 3, 3)], ids=str)
def test_any_number_of_axes_recovers_hidden_cells(shape):
    rng = np.random.default_rng(0)
    full = planted(rng, shape, rank=2)
    fit = rj.cp_als(np.where(rng.random(shape) < 0.2, np.nan, full), 2, reg=0)
    assert (type(fit.factors), [len(factor) for factor in fit.factors]) == (tuple, [*shape])
    assert np.linalg.norm(rebuilt(fit.factors) - full) < 1e-3 * np.linalg.norm(full)


@pytest.mark.parametrize("along", [(), (0,), (1,), (2, 3), (0, 1, 3)], ids=str)
def test_weights_along_some_axes_equal_the_same_for_every_cell(along):
    rng, shape = np.random.default_rng(0), (7, 6, 5, 4)
    x = FAMILIES["noisy"](rng, shape)
    weights = rng.uniform(0.5, 2, [size if axis in along else 1 for axis, size in enumerate(shape)])
    few, every = (rj.cp_als(x, 3, weights=w) for w in (weights, np.broadcast_to(weights, shape)))
    assert few.loss == pytest.approx(float(every.loss), rel=1e-5)


def test_a_vector_is_refused():
    with pytest.raises(rj.InputError, match=r"x must have two or more axes, not shape \(5,\)"):
        rj.cp_als(np.ones(5), 1)


def test_a_tables_weights_and_start_are_matched_by_name():
    rng = np.random.default_rng(0)
    x, weights = (pd.DataFrame(rng.random((4, 3)), [*"abcd"], [*"xyz"]) for _ in range(2))
    expected = rj.cp_als(x.to_numpy(), 1, weights=weights.to_numpy()).loss
    assert rj.cp_als(x, 1, weights=weights.iloc[::-1, ::-1]).loss == expected
    start = x[["x"]], x.loc[["a"]].T.set_axis(["x"], axis=1)
    in_order, backwards = (rj.cp_als(x, 1, init=[f[::way] for f in start]) for way in (1, -1))
    np.testing.assert_array_equal(in_order.factors[0], backwards.factors[0])


def test_several_starts_keep_the_best_and_begin_with_the_single_one():
    x = np.random.default_rng(0).random((8, 10, 9, 8))
    one, best = (jax.vmap(partial(rj.cp_als, rank=5, starts=count))(x) for count in (1, 6))
    assert (best.loss <= one.loss * (1 + 1e-5)).all()
    assert (best.loss < one.loss * (1 - 1e-3)).any()
    assert best.converged.all()


@pytest.mark.slow
def test_the_best_of_several_starts_has_a_derivative(x64):
    x = np.random.default_rng(0).random((5, 4, 3, 3))
    check_grads(jax.jit(lambda x: rj.cp_als(x, 2, starts=3)[:2]), (x,), order=1, eps=1e-6)


def test_a_start_that_is_far_too_large_does_not_converge_at_zero():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        patient, gene, visit = (rng.gamma(1, size=(size, 3)) for size in (7, 6, 5))
        x = rebuilt([patient, gene, visit])
        assert rj.cp_als(x, 3, init=[100 * patient, gene, visit]).loss < 1.5 * rj.cp_als(x, 3).loss


def test_a_smaller_rank_grows_to_the_planted_one():
    full, x = tensor()
    small = rj.cp_als(x, 1, reg=0)
    grown = rj.cp_als(x, 3, reg=0, init=small.factors)
    assert np.linalg.norm(rebuilt(grown.factors) - full) < 1e-3 * np.linalg.norm(full)


@pytest.mark.parametrize("as_tuple", [False, True])
@pytest.mark.parametrize("shape", [(6, 5), (6, 5, 4)], ids=str)
def test_tensorlys_weights_and_factors_are_a_start(as_tuple, shape):
    tensorly = pytest.importorskip("tensorly.cp_tensor")
    form = tuple if as_tuple else tensorly.CPTensor
    rng = np.random.default_rng(0)
    pair = np.array([2.0, 5.0]), [rng.random((size, 2)) for size in shape]
    x = tensorly.cp_to_tensor(pair)
    unmoved = jax.jit(lambda x: rj.cp_als(x, 2, init=form(pair), max_steps=0))(x)
    np.testing.assert_allclose(rebuilt(unmoved.factors), x, rtol=1e-5)


@pytest.mark.parametrize("reg", [0, 0.1])
@pytest.mark.parametrize("fault", ["zeros", "rank one", "empty gene", "constant gene", "negative"])
def test_degenerate_input_gives_finite_non_negative_factors(fault, reg):
    _, x = tensor()
    x = {"zeros": 0 * x, "rank one": 0 * x + 2, "negative": -x}.get(fault, x)
    x[:, 0] = {"empty gene": np.nan, "constant gene": 5}.get(fault, x[:, 0])
    result = rj.cp_als(x, 3, reg=reg)
    assert all(np.isfinite(factor).all() and (factor >= 0).all() for factor in result.factors)


@pytest.mark.slow
def test_fits_a_real_cohort_as_well_as_tensorly(ifnb27):
    pytest.importorskip("tensorly")
    x = peers.scaled(ifnb27.x, slice(None))
    for rank in 2, 5:
        ours, theirs = rj.cp_als(x, rank).factors, peers.tensorly_cp(x, rank)
        assert np.nansum((x - rebuilt(ours)) ** 2) <= np.nansum((x - rebuilt(theirs)) ** 2)


def intensities():
    """`[patient, visit, gene]` of rank 3 with missed visits, and genes' means far from 0."""
    rng = np.random.default_rng(0)
    factors = [rng.uniform(1.6, 2.4, (size, 3)) for size in (12, 200, 5)]
    planted = rebuilt(factors).swapaxes(1, 2)
    x = planted + rng.normal(0, 0.5, planted.shape)
    x[rng.random(x.shape[:2]) < 0.15] = np.nan
    ridge = sum(np.sum(factor**2) for factor in factors)
    return x.astype("f4"), np.nansum((x - planted) ** 2) + 0.1 * ridge


@pytest.mark.parametrize("traced", [False, True])
def test_nearly_parallel_components_are_found_in_few_sweeps(traced):
    x, planted_loss = intensities()
    solve = partial(rj.cp_als, rank=3)
    result = (jax.jit(solve) if traced else solve)(x.mT)
    assert result.converged
    assert result.loss < planted_loss
    assert result.steps < 300


def test_a_traced_rank_gives_each_ranks_own_fit_and_must_not_pass_max_rank():
    x = intensities()[0].mT
    fits = jax.vmap(lambda rank: rj.cp_als(x, rank, max_rank=3))(np.array([2, 3, 4, 0]))
    assert not any(factor[0, :, 2].any() for factor in fits.factors)
    np.testing.assert_allclose(fits.loss[:2], [rj.cp_als(x, r).loss for r in (2, 3)], rtol=1e-4)
    assert fits.status.tolist() == [rj.Status.CONVERGED] * 2 + [rj.Status.INVALID_INPUT] * 2
    with pytest.raises(rj.InputError, match="rank is above max_rank, which is 3"):
        rj.cp_als(x, 4, max_rank=3)


@pytest.mark.parametrize("scattered", [False, True])
def test_a_wide_tensor_finds_out_which_kind_its_gaps_are(scattered, monkeypatch):
    x = intensities()[0].mT.copy()
    x[0, 5, :] = np.nan if scattered else x[0, 5, :]
    expected = float(rj.cp_als(x, 3).loss)
    monkeypatch.setattr("repjax.solvers.cp.tensor._LARGE", 100)
    longer = np.pad(x, [(0, 1), (0, 0), (0, 0)], constant_values=np.nan)  # so it is traced anew
    assert jax.jit(partial(rj.cp_als, rank=3))(longer).loss == pytest.approx(expected, rel=1e-4)


def test_a_ridge_that_erases_the_data_is_named_with_their_scale():
    with pytest.warns(rj.ConvergenceWarning, match=r"3 of the 3 .* reg=0.1 at the scale .* 0.00\d"):
        assert not rj.cp_als(1e-3 * tensor()[1] / 5, 3).factors.gene.any()


def test_an_absurd_rank_is_refused_at_once():
    with pytest.raises(rj.InputError, match=r"rank 100,000 needs over .* lower the rank"):
        rj.cp_als(tensor()[1], 100_000)


@pytest.mark.parametrize("reg", [0, 1e-3])
def test_no_component_stays_dead_while_there_is_something_to_fit(reg):
    rng, x = np.random.default_rng(0), np.zeros((3, 4, 4))
    for patient, size in enumerate([10, 3, 1]):  # a sparse slice of rank one each
        genes, visits = rng.uniform(1, 2, (2, 4)) * (rng.permuted([[1, 1, 0, 0]] * 2, axis=1))
        x[patient] = size * np.outer(genes, visits)
    keys = jax.random.split(jax.random.key(0), 40)
    fits = jax.vmap(lambda key: rj.cp_als(x, 3, reg=reg, key=key))(keys)
    assert fits.converged.all()
    estimates = np.einsum("kpr,kgr,kvr->kpgv", *fits.factors)
    assert np.abs(estimates - x).max() < 0.05


def test_maps_over_reg_and_key():
    _, x = tensor()
    regs, keys = np.array([0.1, 3], "f4"), jax.random.split(jax.random.key(1))
    batch = jax.vmap(lambda reg, key: rj.cp_als(x, 3, reg=reg, key=key))(regs, keys)
    singles = [rj.cp_als(x, 3, reg=reg, key=key).loss for reg, key in zip(regs, keys, strict=True)]
    np.testing.assert_allclose(batch.loss, singles, rtol=1e-3)


@pytest.mark.parametrize(("units", "weights"), [(1e30, 1), (1e-25, 1), (1, 1e38)])
def test_squares_outside_the_dtypes_range_are_not_called_converged(units, weights):
    with pytest.warns(rj.ConvergenceWarning, match="scale the data nearer to 1"):
        assert not rj.cp_als(tensor()[1] * units, 3, reg=0, weights=weights).converged


def test_a_warm_start_reaches_the_same_loss_sooner():
    x = intensities()[0].swapaxes(1, 2)
    near = rj.cp_als(x + np.random.default_rng(1).normal(0, 0.02, x.shape), 3).factors
    cold, warm = rj.cp_als(x, 3), rj.cp_als(x, 3, init=near)
    assert warm.loss == pytest.approx(float(cold.loss), rel=1e-3)
    assert 2 * warm.steps < cold.steps
    with pytest.raises(rj.InputError, match=r"init.gene must have the shape .* \(200, 3\)"):
        rj.cp_als(x, 3, init=near._replace(gene=near.gene.T))
    with pytest.raises(rj.InputError, match=r"init.visit\[0, 0\] is negative"):
        rj.cp_als(x, 3, init=near._replace(visit=-1 - near.visit))


@pytest.mark.parametrize(("reg", "dead"), [(0.1, 0), (2.0, 3)])
def test_both_modes_match_finite_differences_with_gaps_bounds_and_dead_components(x64, reg, dead):
    rng = np.random.default_rng(0)
    x, move = (
        np.where(rng.random((8, 6, 4)) < 0.1, np.nan, rng.random((8, 6, 4))),
        rng.normal(size=(8, 6, 4)),
    )
    factors = jax.jit(lambda x: rj.cp_als(x, 4, reg=reg))(x).factors
    assert ((factors.gene == 0).any(), np.sum(~factors.gene.any(axis=0))) == (True, dead)

    @jax.jit
    def outputs(step):
        fit = rj.cp_als(x + step[0] * move, 4, reg=reg + step[1])
        return jax.numpy.concatenate([fit.loss[None], *(factor.ravel() for factor in fit.factors)])

    expected = np.transpose([(outputs(h) - outputs(-h)) / 2e-5 for h in 1e-5 * np.eye(2)])
    np.testing.assert_allclose(jax.jacfwd(outputs)(np.zeros(2)), expected, atol=1e-4)
    np.testing.assert_allclose(jax.jacrev(outputs)(np.zeros(2)), expected, atol=1e-4)
