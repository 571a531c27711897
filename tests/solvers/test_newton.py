from functools import partial

import jax
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from repjax.solvers.svm.family import Family
from repjax.solvers.svm.newton import solve_path
from repjax.solvers.svm.solver import solve_svm

LAM = np.array([0.01, 0.3, 0.05], "f4")
solve = jax.jit(solve_path, static_argnums=3)


def problem(samples, features):
    rng = np.random.default_rng(0)
    x = 20 + rng.normal(size=(samples, 1)) + rng.normal(size=(samples, features))
    y = np.sign(x[:, 0] - x[:, 1] + rng.normal(size=samples)) * (np.arange(samples) > 2)
    x[5] = x[4]
    y[5] = -y[4]
    return x.astype("f4"), y.astype("f4")


@pytest.mark.parametrize("shape", [(30, 400), (200, 10)])
@pytest.mark.parametrize("some", [False, True])
def test_newtons_path_agrees_with_admm(shape, some):
    x, y = problem(*shape)
    support = np.random.default_rng(0).random((3, shape[1])) < [[0.5], [0], [0.1]] if some else None
    ours = solve(x, y, LAM, True, support)
    theirs = jax.jit(jax.vmap(partial(solve_svm, x, y, family=Family("cross-entropy"))))(
        LAM, support=support
    )
    assert ours.converged.all()
    np.testing.assert_allclose(ours.weights, theirs.weights, atol=0.02)
    outputs = [fit.weights @ x.T + np.asarray(fit.bias)[:, None] for fit in (ours, theirs)]
    np.testing.assert_allclose(*outputs, atol=0.1)


@pytest.mark.parametrize("shape", [(30, 400), (200, 10)])
def test_an_elastic_net_keeps_the_features_that_scikit_learn_keeps(shape):
    x, y = problem(*shape)
    ours, centred = solve(x, y, LAM, True, l1=LAM), (x - x[y != 0].mean(axis=0)).astype(float)
    assert ours.converged.all()
    net = LogisticRegression(l1_ratio=0.5, solver="saga", tol=1e-7, max_iter=10**5, random_state=0)
    if net.get_params().get("penalty") == "l2":  # before scikit-learn 1.8, which infers it
        net.set_params(penalty="elasticnet")
    for lam, weights in zip(LAM, ours.weights, strict=True):
        net.set_params(C=1 / (2 * lam * np.count_nonzero(y)))
        peer = net.fit(centred[y != 0], y[y != 0]).coef_[0]
        np.testing.assert_allclose(weights, peer, atol=0.01)
        assert np.all(np.abs(weights - peer)[(weights == 0) != (peer == 0)] < 1e-3)


def test_one_class_gives_no_weight_and_that_class():
    x, y = problem(30, 400)
    fit = solve(x, -np.abs(y), LAM, True, None)
    assert (fit.converged.all(), fit.weights.any(), (fit.bias < 0).all()) == (True, False, True)
