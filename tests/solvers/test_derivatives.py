"""Second derivatives, along a few directions through every input, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import repjax as rj

RNG = np.random.default_rng(0)
A, MOVE = RNG.normal(size=(2, 30, 4))
B = A @ [1, -1, 0.5, 2] + RNG.normal(size=30)
WEIGHTS = RNG.uniform(0.5, 2, 30)
COHORT = rj.datasets.synthetic(12, 6, 3, missing=0.1)
X, SHIFT = COHORT.x.astype(float), RNG.normal(size=COHORT.x.shape)


def svm(loss, **options):
    def outputs(t):
        weights = WEIGHTS + t[2] * MOVE[:, 0]
        fit = rj.svm(
            A + t[0] * MOVE, B > 0, lam=0.1 + t[1], sample_weight=weights, loss=loss, **options
        )
        return jnp.sum(fit.weights**2) + fit.bias

    return outputs


def nnls(t):
    weights = WEIGHTS + t[2] * MOVE[:, 1]
    return jnp.sum(rj.nnls(A + t[0] * MOVE, B + t[1] * MOVE[:, 0], weights=weights).x ** 2)


def cp_als(t):
    fit = rj.cp_als(X + t[0] * SHIFT, 2, reg=0.5 + t[1], weights=1 + t[2] * SHIFT[0])
    return fit.loss + jnp.sum(fit.factors.gene**3)


def fit(method):
    def outputs(t):
        x = X + t[0] * SHIFT
        model = rj.fit(x, COHORT.y, rank=2, lam=0.3 + t[1], rho=1.5 + t[2], method=method)
        return jnp.sum(jnp.sin(rj.predict(model, x[:3], COHORT.y[:3]).score))

    return outputs


FUNCTIONS = {
    "hinge": svm("hinge"),
    "cross-entropy": svm("cross-entropy"),
    "nnls": nnls,
    "cp_als": cp_als,
}
SLOW = {"sparse": svm("cross-entropy", l1=0.03), "rep": fit("rep"), "rep-plus": fit("rep-plus")}


@pytest.mark.parametrize(
    "function",
    [pytest.param(f, id=name) for name, f in FUNCTIONS.items()]
    + [pytest.param(f, id=name, marks=pytest.mark.slow) for name, f in SLOW.items()],
)
def test_the_hessian_is_that_of_finite_differences(function, x64):
    @jax.jit
    def derivatives(t):
        def first(t):
            forward = function is SLOW["rep-plus"]  # its solvers are inside a scan
            slope, value = (jax.jacfwd if forward else jax.grad)(
                lambda t: (function(t),) * 2, has_aux=True
            )(t)
            return slope, (value, slope)

        curvature, (value, slope) = jax.jacfwd(first, has_aux=True)(t)
        return value, slope, curvature

    _, slope, curvature = derivatives(np.zeros(3))
    ends = [(derivatives(h), derivatives(-h)) for h in 1e-5 * np.eye(3)]
    for order, found in enumerate([slope, curvature]):
        expected = np.array([(up[order] - down[order]) / 2e-5 for up, down in ends])
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hinge", "cross-entropy", "nnls", "cp_als"])
def test_both_modes_compose_to_the_second_order(name, x64):
    check_grads(jax.jit(FUNCTIONS[name]), (np.zeros(3),), order=2, eps=1e-5, atol=1e-3, rtol=1e-3)


def test_a_hessian_through_a_scan_is_right_or_is_refused(x64):
    """Which of the two depends on the version of JAX."""

    def mapped(t):
        return jax.lax.map(nnls, jnp.stack([t, 2 * t])).sum()

    try:
        found = jax.jit(jax.hessian(mapped))(np.zeros(3))
    except NotImplementedError as error:
        assert "use jax.jacfwd" in str(error)  # noqa: PT017
    else:
        expected = jax.jit(jax.jacfwd(jax.jacfwd(mapped)))(np.zeros(3))
        np.testing.assert_allclose(found, expected, atol=1e-8)
