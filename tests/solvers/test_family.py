import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import repjax as rj
from repjax.solvers.svm import losses

OPTIONS = [
    ((50, 12), {"loss": "cross-entropy"}),
    ((50, 12), {"l1_radius": 0.8}),
    ((50, 12), {"nonnegative": True, "l1": 0.05}),
    ((20, 45), {"l1_radius": 0.8, "nonnegative": True}),
    ((20, 45), {"loss": "cross-entropy", "l1": 0.05}),
]


def problem(shape, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=shape) + 2
    return features, np.sign(features[:, 0] - features[:, 1] + 0.7 * rng.normal(size=shape[0]))


@pytest.mark.parametrize(("shape", "options"), OPTIONS, ids=str)
def test_matches_a_convex_solver_with_exact_zeros(shape, options):
    cp = pytest.importorskip("cvxpy")
    for seed, lam in enumerate([0.003, 0.05, 1]):
        features, y = problem(shape, seed)
        w, b = cp.Variable(shape[1]), cp.Variable()
        margin = cp.multiply(y, features @ w + b)
        loss = cp.logistic(-margin) if "loss" in options else cp.pos(1 - margin)
        goal = cp.mean(loss) + lam / 2 * cp.sum_squares(w) + options.get("l1", 0) * cp.norm1(w)
        limits = [cp.norm1(w) <= options["l1_radius"]] if "l1_radius" in options else []
        limits += [w >= 0] * ("nonnegative" in options)
        best = cp.Problem(cp.Minimize(goal), limits).solve("CLARABEL")
        zeros = np.abs(w.value) < 1e-6

        result = rj.svm(features, y, lam=lam, **options)
        w.value, b.value = np.asarray(result.weights, float), float(result.bias)
        assert goal.value / best - 1 <= result.gap + 1e-5 <= 1.01e-3
        assert all(np.max(limit.violation()) < 1e-5 for limit in limits)
        assert np.sum((w.value == 0) != zeros) <= 2


@pytest.mark.parametrize(
    ("name", "value", "loss"), [("l1_radius", 0.8, "hinge"), ("l1", 0.03, "cross-entropy")]
)
def test_gradients_match_finite_differences(name, value, loss, x64):
    features, y = problem((30, 6))

    def classifier(features, strength):
        return rj.svm(features, y, lam=0.05, loss=loss, **{name: strength})[:2]

    check_grads(jax.jit(classifier), (features, value), 1, ["rev"], eps=1e-5, atol=1e-3, rtol=1e-3)


def test_a_gene_cap_finds_the_planted_genes_in_fit_and_sweep():
    rng = np.random.default_rng(0)
    x, folds = rng.random((40, 20, 3)), np.arange(40) % 2
    y = x[:, 4] > x[:, 11]
    model = rj.fit(x[folds == 1], y[folds == 1], rank=2, lam=0.1, rho=1, max_genes=2)
    assert np.flatnonzero(model.weights).tolist() == [4, 11]
    scores = rj.sweep(x, y, rj.Grid(2, 0.1, 1), folds=folds, max_genes=2).scores["recursive"]
    np.testing.assert_allclose(scores[0, 0, 0, ::2], rj.predict(model, x[::2]).score, atol=5e-3)


def test_a_division_that_rounds_up_as_a_gpus_may_leaves_the_dual_in_its_box(monkeypatch):
    """A far, mislabelled sample has a dual of 1, past which the dual objective is NaN."""
    monkeypatch.setattr(losses, "divide", lambda top, bottom: top / bottom * (1 + 2**-22))
    y = jnp.array([1.0, -1, -1, 1])
    loss, dual = losses.CrossEntropy(y, abs(y)), y * jnp.array([1, 0.5, 0.5, 0])
    assert np.isfinite(loss.dual_value(loss.balanced(dual)))
