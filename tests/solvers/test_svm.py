from itertools import product

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from sklearn.svm import SVC

import repjax as rj
from benchmarks import peers
from repjax import Status
from repjax.solvers.svm.solver import solve_svm

TALL, WIDE = (50, 6), (20, 45)


def problem(seed, shape=TALL):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=shape)
    return features, np.sign(features[:, 0] + rng.normal(size=shape[0]))


def objective(features, y, lam, weights, bias):
    weights = np.asarray(weights, float)
    margins = y * (features @ weights + float(bias))
    return np.maximum(0, 1 - margins).mean() + lam / 2 * weights @ weights


def libsvm(features, y, lam):
    svc = SVC(kernel="linear", C=1 / (lam * len(y)), tol=1e-6).fit(features, y)
    return objective(features, y, lam, svc.coef_[0], svc.intercept_[0])


@pytest.mark.parametrize("shape", [TALL, WIDE])
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 0.1, 10]))
def test_gap_bounds_the_excess_over_libsvm(shape, seed, lam):
    features, y = problem(seed, shape)
    result = rj.svm(features, y, lam=lam)
    excess = objective(features, y, lam, result.weights, result.bias) / libsvm(features, y, lam) - 1
    assert result.gap <= 1e-3
    assert excess <= result.gap + 1e-5


FAMILIES = {
    "normal": lambda rng, m, n: rng.normal(size=(m, n)),
    "smooth": lambda rng, m, n: np.exp(-((rng.random((m, 1)) - np.linspace(0, 1, n)) ** 2) / 0.02),
    "dependent": lambda rng, m, n: rng.integers(-3, 4, (m, 3)) @ rng.integers(-3, 4, (3, n)),
    "graded": lambda rng, m, n: rng.normal(size=(m, n)) * 10 ** rng.uniform(-2, 2, n),
    "offset": lambda rng, m, n: rng.normal(size=(m, n)) + 30,
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", [TALL, WIDE, (20, 20), (20, 1)], ids=str)
def test_every_family_converges_to_within_the_promise_of_a_convex_solver(shape, family):
    cp = pytest.importorskip("cvxpy")
    rng = np.random.default_rng(0)
    for lam, is_weighted in product([0.01, 1], [False, True]):
        features = FAMILIES[family](rng, *shape).astype("f4").astype(float)
        noisy = features[:, 0] + features[:, 0].std() * rng.normal(size=shape[0])
        y = np.where(noisy.argsort().argsort() < shape[0] / 2, -1, 1)
        weight = rng.integers(0, 4, shape[0]) if is_weighted else np.ones(shape[0])

        w, b = cp.Variable(shape[1]), cp.Variable()
        hinge = cp.pos(1 - cp.multiply(y, features @ w + b))
        goal = weight @ hinge / weight.sum() + lam / 2 * cp.sum_squares(w)
        best = cp.Problem(cp.Minimize(goal)).solve("CLARABEL")
        result = rj.svm(features, y, lam=lam, sample_weight=weight)
        w.value, b.value = np.asarray(result.weights, float), float(result.bias)
        assert result.converged
        assert goal.value <= best * (1 + 1e-3)


@pytest.mark.parametrize("weight", [1e38, 1e-37])
def test_the_units_of_the_weights_change_no_answer(weight):
    features, y = problem(0)
    plain, weighted = (rj.svm(features, y, lam=0.1, sample_weight=w) for w in (1, weight))
    np.testing.assert_allclose(weighted.weights, plain.weights, atol=1e-3)


def test_every_cell_of_the_grid_matches_libsvm(real_cohort):
    lam, rho = np.array(list(product(rj.Grid().lam, rj.Grid().rho)), np.float32).T
    x, y = peers.scaled(real_cohort.x, slice(None)), np.nan_to_num(real_cohort.y)
    columns = [np.nan_to_num(x).swapaxes(1, 2), (y.cumsum(1) - y)[..., None]]
    features, y = np.concatenate(columns, axis=2)[y != 0].astype("f4"), y[y != 0].astype("f4")
    result = jax.jit(jax.vmap(lambda lam, rho: solve_svm(features, y, lam, last_scale=rho)))(
        lam, rho
    )
    for cell in range(16):
        gain = np.append(np.ones(x.shape[1]), rho[cell])
        given = features * gain, y, float(lam[cell])
        ours = objective(*given, result.weights[cell] / gain, result.bias[cell])
        assert ours <= libsvm(*given) * (1 + 1e-3)


def test_agrees_with_the_dual_in_jaxopt(x64):
    jaxopt = pytest.importorskip("jaxopt")
    features, y = problem(0)
    box = (np.minimum(y, 0) / 5, np.maximum(y, 0) / 5, np.ones(50), 0.0)
    solver = jaxopt.ProjectedGradient(
        lambda dual: ((dual @ features) ** 2).sum() / 2 - dual @ y,
        jaxopt.projection.projection_box_section,
        maxiter=2000,
        tol=1e-6,
    )
    expected = solver.run(np.zeros(50), hyperparams_proj=box).params @ features
    np.testing.assert_allclose(rj.svm(features, y, lam=0.1).weights, expected, atol=1e-3)


@pytest.mark.parametrize("shape", [TALL, WIDE])
@pytest.mark.parametrize(("scales", "offset"), [((-3, 3), 0), ((0, 0), 1e3)])
def test_bad_scaling_in_float32_gives_the_float64_answer(shape, scales, offset, x64):
    features, y = problem(1, shape)
    features = (features * np.logspace(*scales, shape[1]) + offset).astype(np.float32)
    single, double = (rj.svm(features.astype(kind), y, lam=0.1) for kind in ("f4", "f8"))
    assert single.weights.dtype == single.bias.dtype == np.float32
    ours, best = (objective(features, y, 0.1, *result[:2]) for result in (single, double))
    assert ours <= best * (1 + 2e-3)  # the intercept of such offsets rounds in float32


@pytest.mark.parametrize(("offset", "status"), [(1e2, Status.CONVERGED), (1e6, Status.IMPRECISE)])
def test_gap_is_that_of_the_returned_weights_and_intercept(offset, status):
    solve = jax.jit(lambda features, y: rj.svm(features, y, lam=1e-4))
    for seed in range(5):
        features, y = problem(seed, WIDE)
        features = (features + offset).astype(np.float32).astype(float)
        result = solve(features, y)
        best = libsvm(features - features.mean(axis=0), y, 1e-4)
        assert objective(features, y, 1e-4, *result[:2]) / best - 1 <= result.gap + 1e-5
        assert result.status == status


@pytest.mark.parametrize("strongest", [1, 30, 100, 300, 1000])
def test_wide_problems_are_solved_however_far_one_axis_stands_out(strongest):
    features, y = problem(6, WIDE)
    rng = np.random.default_rng(0)
    features += strongest * np.outer(rng.normal(size=WIDE[0]), rng.normal(size=WIDE[1]) / 7)
    result = rj.svm(features, y, lam=0.1)
    assert result.converged
    assert objective(features, y, 0.1, *result[:2]) <= libsvm(features, y, 0.1) * (1 + 1e-3)


@pytest.mark.parametrize("l1", [None, 0.01])
@pytest.mark.parametrize("kind", ["far apart in size", "partly filled"])
def test_unlike_rows_do_not_stall_it(kind, l1):
    """Filled rows span only a few components, so their Gram matrix lacks axes."""
    for seed in range(4):
        (features, y), rng = problem(seed, WIDE), np.random.default_rng(seed + 10)
        if kind == "partly filled":
            features[:6] = 0
            features = 10 * features + 3 * rng.normal(size=(20, 3)) @ rng.normal(size=(3, 45))
        else:
            features *= np.exp(2 * rng.normal(size=(20, 1)))
        result = rj.svm(features, y, lam=0.01, l1=l1)
        assert result.converged
        assert result.steps <= 2000


@pytest.mark.parametrize("heavy", ["a class", "a row"])
def test_weights_that_are_far_apart_are_solved(heavy):
    """The steps then drift for a while, which an extrapolation must not take to infinity."""
    for seed in range(5):
        features, y = problem(seed)
        weight = np.where(y > 0 if heavy == "a class" else np.arange(50) == 0, 1e4, 1)
        assert rj.svm(features, y, lam=0.01, sample_weight=weight).steps <= 2000


def test_intercept_is_the_midpoint_of_the_optimal_range():
    # With w near 0, every intercept in [-1, 1] is optimal.
    result = rj.svm([[-1.0], [-3.0], [1.0], [3.0]], [0, 0, 1, 1], lam=1e3)
    assert result.bias == pytest.approx(0, abs=1e-5)


def test_unlabelled_rows_are_absent():
    features, y = problem(2)
    expected = rj.svm(features[10:], y[10:], lam=0.1)
    features[:5], features[5:10], y[:10] = 1e9, np.nan, np.nan
    np.testing.assert_allclose(rj.svm(features, y, lam=0.1).weights, expected.weights, atol=1e-4)


def test_one_class_under_jit_predicts_that_class():
    result = jax.jit(lambda y: rj.svm(problem(3)[0], y, lam=0.1))(-np.ones(50))
    assert (result.bias, np.abs(result.weights).max()) == (-1, 0)
    assert result.status == rj.Status.INVALID_INPUT


def test_a_step_limit_is_reported():
    features, y = problem(4)
    with pytest.warns(rj.ConvergenceWarning, match="raise lam"):
        result = rj.svm(features * 1e6, y, lam=1e-9)
    assert result.gap > 1e-3


@pytest.mark.parametrize(("shape", "lam"), [(TALL, 0.05), (WIDE, 0.5), (TALL, 30.0)])
def test_gradients_match_finite_differences(shape, lam, x64):
    features, y = problem(5, shape)
    classifier = jax.jit(lambda features, lam: rj.svm(features, y, lam=lam)[:2])
    check_grads(classifier, (features, lam), order=1, eps=1e-5, atol=1e-4, rtol=1e-4)
