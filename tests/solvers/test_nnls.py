import jax
import jaxopt
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

import repjax as rj

SEEDS = st.integers(0, 10**6)


def problem(seed, kind="plain", shape=(30, 6)):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=shape) + (300 if kind == "offset" else 0)
    b = a @ rng.normal(size=shape[1]).clip(-0.3) + rng.normal(size=shape[0])
    if kind == "graded":
        a *= 10 ** rng.uniform(-12, 12, shape[1])
    if kind == "singular":
        a[:, 1], a[:, 2] = a[:, 0], 0
    return a.astype(np.float32).astype(float), b.astype(np.float32).astype(float)


@pytest.mark.parametrize("kind", ["plain", "graded", "offset", "singular"])
@given(SEEDS)
def test_residual_matches_scipy(kind, seed):
    a, b = problem(seed, kind)
    result = rj.nnls(a, b)
    _, best = scipy.optimize.nnls(a / np.linalg.norm(a, axis=0).clip(1e-30), b)
    assert result.converged
    assert (result.x >= 0).all()
    assert np.linalg.norm(a @ np.asarray(result.x) - b) <= best * (1 + 1e-4)


@pytest.mark.parametrize("shape", [(30, 6), (6, 9)])
@given(SEEDS)
def test_optimality_conditions_hold(shape, seed):
    a, b = problem(seed, shape=shape)
    x = np.asarray(rj.nnls(a, b).x)
    slope = a.T @ (a @ x - b) / np.linalg.norm(a, axis=0) / np.linalg.norm(b)
    assert slope.min() > -1e-4
    assert np.abs(slope[x > 0]).max(initial=0) < 1e-4


@pytest.mark.parametrize(("weakest", "least_converged"), [(1e-2, 30), (1e-4, 15), (1e-6, 0)])
def test_an_ill_conditioned_result_is_right_or_not_converged(weakest, least_converged):
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.normal(size=(30, 12, 25)), full_matrices=False)
    a = (left * np.geomspace(1, weakest, 12) @ right).astype(np.float32).astype(float)
    solve, converged = jax.jit(rj.nnls), 0
    for matrix, b in zip(a, rng.normal(size=(30, 12)), strict=True):
        if (result := solve(matrix, b)).converged:
            # SciPy 1.14's `nnls` cycles on these matrices.
            theirs = scipy.optimize.lsq_linear(matrix, b, (0, np.inf), "bvls", 1e-14, max_iter=999)
            best = np.linalg.norm(theirs.fun)
            ours = np.linalg.norm(matrix @ np.asarray(result.x) - b)
            assert ours - best < 5e-3 * np.linalg.norm(b)
            converged += 1
    assert converged >= least_converged


def test_a_column_beside_its_opposite_is_a_variable_of_either_sign():
    for seed in range(10):
        a, b = problem(seed)
        a[:, 3:] = -a[:, :3]
        x = np.asarray(rj.nnls(a, b).x)
        np.testing.assert_allclose(x[:3] - x[3:], np.linalg.lstsq(a[:, :3], b)[0], atol=1e-5)


def test_agrees_with_jaxopt():
    a, b = problem(0)
    solver = jaxopt.ProjectedGradient(
        lambda x: ((a @ x - b) ** 2).sum(), jaxopt.projection.projection_non_negative, tol=1e-5
    )
    np.testing.assert_allclose(rj.nnls(a, b).x, solver.run(np.zeros(6, "f4")).params, atol=1e-3)


def test_empty_active_set_leaves_other_lanes_alone():
    a = np.array([np.eye(2), np.eye(2), [[1, 1], [0, 1]]])
    result = jax.vmap(rj.nnls)(a, np.array([[-1.0, -2], [0, 0], [1, 2]]))
    np.testing.assert_allclose(result.x, [[0, 0], [0, 0], [0, 1.5]], atol=1e-6)
    assert result.converged.all()


def test_masked_and_missing_rows_are_absent():
    a, b = problem(1)
    expected, _ = scipy.optimize.nnls(a[7:], b[7:])
    b[:5], b[5], a[6, 0] = 1e9, np.nan, np.nan
    np.testing.assert_allclose(rj.nnls(a, b, mask=np.arange(30) >= 5).x, expected, atol=1e-5)


def test_dtype_follows_the_input(x64):
    a, b = problem(2)
    assert rj.nnls(a.astype(np.float32), b).x.dtype == np.float32
    np.testing.assert_allclose(rj.nnls(a, b).x, scipy.optimize.nnls(a, b)[0], atol=1e-12)


def test_gradients_match_finite_differences(x64):
    a, b = problem(3)
    b[0] = np.nan
    assert 0 < np.count_nonzero(rj.nnls(a, b).x) < 6
    check_grads(lambda a, b: rj.nnls(a, b).x, (a, b), order=1, eps=1e-6)


def many_columns(kind, rows, columns=60):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(rows, columns))
    if kind == "positive":
        a = rng.random(a.shape)
    if kind == "blurred":
        a = np.exp(-(((np.linspace(0, 1, rows)[:, None] - np.linspace(0, 1, columns)) / 0.05) ** 2))
    if kind == "twins":
        a[:, ::2] = a[:, 1::2]
    return a, a @ (rng.random(columns) < 0.2) + rng.normal(size=rows) * (kind != "exact")


@pytest.mark.parametrize("kind", ["plain", "positive", "blurred", "twins", "exact"])
@pytest.mark.parametrize("rows", [25, 150])
def test_many_columns_reach_scipys_residual(kind, rows):
    a, b = many_columns(kind, rows)
    result = rj.nnls(a, b)
    assert (result.x >= 0).all()
    excess = np.linalg.norm(a @ np.asarray(result.x) - b) - scipy.optimize.nnls(a, b)[1]
    assert excess < 1e-5 * np.linalg.norm(b)


def test_a_mask_that_is_not_boolean_is_refused():
    with pytest.raises(rj.InputError, match=r"mask\[1\] is neither true nor false; .* use weights"):
        rj.nnls(np.eye(3), np.ones(3), mask=[1, 0.5, np.nan])
