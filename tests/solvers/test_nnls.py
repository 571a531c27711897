from functools import partial

import jax
import numpy as np
import pytest
import scipy.optimize
from jax.test_util import check_grads

import repjax as rj
from repjax.runtime import compiling

PROMISE = 1e-3  # of ‖b‖, for any result that is called converged
ROUNDING = {"float32": 1e-4, "float64": 1e-9}  # the same, where the dtype has digits to spare
COUNT = 100


def problem(seed):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(30, 6))
    b = a @ rng.normal(size=6).clip(-0.3) + rng.normal(size=30)
    return a.astype(np.float32).astype(float), b.astype(np.float32).astype(float)


def peaks(rows, columns):
    return np.exp(-((np.linspace(0, 1, rows)[:, None] - np.linspace(0, 1, columns)) ** 2) / 0.02)


def with_condition(condition, rng, *shape):
    left, _, right = np.linalg.svd(rng.normal(size=shape), full_matrices=False)
    return left * np.geomspace(1, 1 / condition, min(shape)) @ right


def beside_opposite(half):
    return np.hstack([half, -half])


def whole(rng, *shape):
    return rng.integers(-3, 4, shape).astype(float)


FAMILIES = {
    "normal": lambda rng, m, n: rng.normal(size=(m, n)),
    "positive": lambda rng, m, n: rng.random((m, n)),
    "offset": lambda rng, m, n: rng.normal(size=(m, n)) + 300,
    "graded columns": lambda rng, m, n: rng.normal(size=(m, n)) * 10 ** rng.uniform(-12, 12, n),
    "graded rows": lambda rng, m, n: rng.random((m, n)) * 10 ** rng.uniform(-3, 3, (m, 1)),
    "smooth": lambda rng, m, n: peaks(m, n),
    "dependent": lambda rng, m, n: whole(rng, m, 3) @ whole(rng, 3, n),
    "duplicates": lambda rng, m, n: rng.normal(size=(m, n // 2)).repeat(2, axis=1),
    "opposite": lambda rng, m, n: beside_opposite(rng.normal(size=(m, n // 2))),
    "sparse": lambda rng, m, n: 1.0 * (rng.random((m, n)) < 0.15),
}
SHAPES = {"tall": (30, 6), "square": (24, 24), "wide": (12, 24), "large": (200, 60)}


def draw(matrix, shape, dtype):
    """Problems whose b is in reach, near it or anywhere, half of them with bootstrap weights."""
    rng, (rows, columns) = np.random.default_rng(0), shape
    a = np.stack([matrix(rng, rows, columns) for _ in range(COUNT)])
    planted = rng.random((COUNT, columns)) * (rng.random((COUNT, columns)) < 0.5)
    b = np.einsum("krc,kc->kr", a, planted / np.linalg.norm(a, axis=1).clip(1e-30))
    b += rng.normal(size=b.shape) * rng.choice([0, 0.01, 10], (COUNT, 1))
    weights = rng.multinomial(rows, np.full(rows, 1 / rows), COUNT)
    weights[::2] = 1
    return a.astype(dtype), b.astype(dtype), weights.astype(dtype)


def excess(a, b, weights, x):
    """By what share of ‖b‖ the residual of `x` is longer than SciPy's in float64."""
    a, b, x = (np.asarray(array, float) for array in (a, b, x))
    strength = np.sqrt(weights, dtype=float)
    a, b = a * strength[:, None], b * strength
    unit = a / np.linalg.norm(a, axis=0).clip(1e-300)
    # The ridge keeps SciPy from trusting the rounding of columns that are exactly dependent.
    ridged = np.vstack([unit, 1e-11 * np.eye(len(x))]), np.pad(b, (0, len(x)))
    best = scipy.optimize.lsq_linear(*ridged, (0, np.inf), "bvls", 1e-15, max_iter=9999).x
    return (np.linalg.norm(a @ x - b) - np.linalg.norm(unit @ best - b)) / max(
        np.linalg.norm(b), 1e-300
    )


solve_each = jax.jit(jax.vmap(lambda a, b, weights: rj.nnls(a, b, weights=weights)))


def solved(matrix, shape, dtype):
    problems = draw(matrix, shape, dtype)
    result = jax.device_get(solve_each(*problems))
    assert (result.x >= 0).all()
    return result.status, np.array([excess(*one) for one in zip(*problems, result.x, strict=True)])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "shape",
    [pytest.param(name, marks=pytest.mark.slow if name == "large" else ()) for name in SHAPES],
)
@pytest.mark.parametrize("dtype", ROUNDING)
def test_every_family_converges_to_scipys_residual(dtype, shape, family, x64):
    status, excesses = solved(FAMILIES[family], SHAPES[shape], dtype)
    assert (status == rj.Status.CONVERGED).all()
    assert excesses.max() <= ROUNDING[dtype]


ILL_CONDITIONED = {
    **{f"condition {c:g}": partial(with_condition, c) for c in (1e3, 1e4, 1e5, 1e6)},
    "smooth on a baseline of either sign": lambda rng, m, n: np.hstack(
        [peaks(m, n - 4), beside_opposite(np.vander(np.linspace(-1, 1, m), 2))]
    ),
}


@pytest.mark.parametrize("family", ILL_CONDITIONED)
@pytest.mark.parametrize("shape", ["square", "wide"])
def test_an_ill_conditioned_result_is_right_or_imprecise(shape, family):
    status, excesses = solved(ILL_CONDITIONED[family], SHAPES[shape], "float32")
    converged = status == rj.Status.CONVERGED
    assert set(status) <= {rj.Status.CONVERGED, rj.Status.IMPRECISE}
    assert converged.mean() >= 0.5  # those whose b is in reach need no large x
    assert excesses[converged].max() <= PROMISE


def test_one_column_is_solved_under_our_own_compiler_options():
    """XLA fuses the products of one column into their users, each of which rounds its own way."""
    rng = np.random.default_rng(0)
    a, b = rng.random((500, 50, 1)), rng.normal(0.1, 1, (500, 50))
    result = jax.jit(jax.vmap(rj.nnls), compiler_options=compiling.options(optimised=False))(a, b)
    expected = np.sum(a[..., 0] * b, axis=1).clip(0) / np.sum(a[..., 0] ** 2, axis=1)
    assert result.converged.all()
    np.testing.assert_allclose(result.x[:, 0], expected, atol=1e-5)


def test_a_spoiled_answer_has_an_excess():
    a, b, weights = (array[0] for array in draw(FAMILIES["normal"], SHAPES["tall"], "float32"))
    assert excess(a, b, weights, rj.nnls(a, b).x + 0.1) > PROMISE


@pytest.mark.parametrize(("of_a", "of_b"), [(1e-20, 1e20), (1e20, 1e-20)])
def test_an_answer_outside_the_dtypes_range_is_not_converged(of_a, of_b):
    a, b = problem(0)
    with pytest.warns(rj.ConvergenceWarning, match="scale the data nearer to 1"):
        assert rj.nnls(a * of_a, b * of_b).status == rj.Status.NOT_FINITE


@pytest.mark.parametrize(
    ("rows", "weights"),
    [
        (1e-30, 1),
        (1e30, 1),
        (1, 1e38),
        (1, 1e-37),
        (np.logspace(-12, 12, 30), np.logspace(24, -24, 30)),
    ],
    ids=["tiny", "huge", "heavy", "light", "inverse variance"],
)
def test_extreme_scales_and_weights_change_no_answer(rows, weights):
    a, b = problem(0)
    result = rj.nnls((a.T * rows).T, b * rows, weights=weights)
    assert result.converged
    np.testing.assert_allclose(result.x, scipy.optimize.nnls(a, b)[0], atol=ROUNDING["float32"])


@pytest.mark.parametrize("shape", [(30, 6), (60, 30), (6, 9)], ids=str)
def test_each_side_of_a_matrix_is_solved_alone_with_its_own_gaps(shape):
    rng = np.random.default_rng(0)
    a, b = rng.random(shape), rng.normal(1, 1, (shape[0], 1000))
    b[:2, [7, 998]] = np.nan
    result = rj.nnls(a, b)
    assert (result.x.shape, result.status.shape) == ((shape[1], 1000), (1000,))
    assert result.converged.all()
    for side in 0, 7, 500, 998, 999:
        kept = ~np.isnan(b[:, side])
        assert excess(a, np.nan_to_num(b[:, side]), kept, result.x[:, side]) <= ROUNDING["float32"]


def test_a_warning_counts_the_sides_that_failed():
    with pytest.warns(rj.ConvergenceWarning, match="nnls did not converge in 1 of 2 problems"):
        result = rj.nnls([[1e-20]], [[1, 1e20]])
    assert result.converged.tolist() == [True, False]


@pytest.mark.parametrize(
    "solve", [rj.nnls, jax.vmap(rj.nnls, (None, 1))], ids=["a matrix", "a vmap"]
)
def test_many_sides_need_memory_near_the_size_of_the_input(solve):
    a, b = jax.ShapeDtypeStruct((2000, 20), "f4"), jax.ShapeDtypeStruct((2000, 10_000), "f4")
    held = jax.jit(solve).lower(a, b).compile().memory_analysis()
    assert held.temp_size_in_bytes < 3 * held.argument_size_in_bytes  # a copy of `a` for each is 20


def test_a_column_beside_its_opposite_is_a_variable_of_either_sign():
    for seed in range(10):
        a, b = problem(seed)
        a[:, 3:] = -a[:, :3]
        x = np.asarray(rj.nnls(a, b).x)
        np.testing.assert_allclose(x[:3] - x[3:], np.linalg.lstsq(a[:, :3], b)[0], atol=1e-5)


def test_agrees_with_jaxopt():
    jaxopt = pytest.importorskip("jaxopt")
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


@pytest.mark.parametrize("duplicates", [1, 2])
def test_an_exact_fit_with_spare_columns_follows_its_target(duplicates, x64):
    rng = np.random.default_rng(0)
    a, v = rng.random((20, 4, 10)).repeat(duplicates, axis=2), rng.normal(size=4)
    slope = jax.vmap(jax.grad(lambda b, a: v @ a @ rj.nnls(a, b).x))(a.sum(axis=2), a)
    np.testing.assert_allclose(slope, np.tile(v, (20, 1)), atol=1e-9)


def test_a_matrix_of_sides_has_derivatives_in_both_modes(x64):
    a, b = problem(3)
    sides = np.stack([b, b[::-1], np.where(np.arange(30) < 4, np.nan, b)], axis=1)
    check_grads(jax.jit(lambda a, b: rj.nnls(a, b).x), (a, sides), order=1, eps=1e-6)


def test_a_mask_that_is_not_boolean_is_refused():
    with pytest.raises(rj.InputError, match=r"mask\[1\] is neither true nor false; .* use weights"):
        rj.nnls(np.eye(3), np.ones(3), mask=[1, 0.5, np.nan])
