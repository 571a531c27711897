"""Logistic regressions along a path of penalties, by Newton's method on the dual.

The unknown is each sample's probability α of the wrong label, and the weights follow from it. From
the last penalty's solution a few steps suffice, and each solves one system on the smaller side.
For the dual problem, see Yu, Huang and Lin (2011), Dual coordinate descent methods for logistic
regression and maximum entropy models. Under an ℓ1 penalty, a step sees only the features whose
weights are not 0, as in Li, Sun and Toh (2018), A highly efficient semismooth Newton augmented
Lagrangian method for solving lasso problems.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from repjax.solvers.arithmetic import divide, dot, epsilon
from repjax.solvers.batching import if_any
from repjax.solvers.linalg import solve
from repjax.solvers.loop import iterate, repeat, scan, select
from repjax.solvers.svm.family import Family
from repjax.solvers.svm.losses import CrossEntropy
from repjax.solvers.svm.penalty import Penalty
from repjax.solvers.svm.problem import GAP, centre, is_good_enough, relative_gap
from repjax.solvers.svm.solver import SVMResult, solve_svm

_MAX_STEPS = 200
_ADMM_STEPS = 5  # that one of these is worth, in the rule for stopping
_CHUNK = 128  # features that are gathered at once
_MOST_TALL = 256  # features, past which more samples than that make ADMM's steps the cheaper

Solver = Callable[[Float[Array, "sample k"]], Float[Array, "sample k"]]


class Path(NamedTuple):
    """A classifier for each penalty."""

    weights: Float[Array, "problem feature"]
    bias: Float[Array, " problem"]
    converged: Bool[Array, " problem"]


def solve_path(
    features: Array,
    y: Array,
    lam: Array,
    scaled: bool,
    support: Array | None = None,
    l1: Array | None = None,
) -> Path:
    """Train a cross-entropy classifier for each `lam`, with no derivative.

    ADMM takes over unless the features are `scaled` alike, as the dual would lose digits.
    Each penalty starts from the solution of the next stronger one.
    """
    if not scaled or len(y) > features.shape[1] > _MOST_TALL:

        def by_admm(lam: Array, l1: Array | None, support: Array | None) -> SVMResult:
            return solve_svm(features, y, lam, Family("cross-entropy", l1), support=support)

        fits = jax.vmap(by_admm)(lam, l1, support)
        return Path(fits.weights, fits.bias, fits.converged)
    rows, mean = centre(lax.stop_gradient(features), jnp.abs(y))
    count = jnp.abs(y).sum().clip(1)
    penalties = Penalty(count * lam, None if l1 is None else count * l1, support=support)
    gram = dot(rows, rows.T) if rows.shape[1] > len(y) and penalties.is_ridge else None

    def solve_one(alpha: Array, penalty: Penalty) -> tuple[Array, Path]:
        end = _minimise(_Problem(rows, gram, y, penalty), alpha)
        return end.alpha, Path(end.weights, end.bias, end.gap <= GAP)

    order = jnp.argsort(-lam)  # a strong penalty's solution is near to none at all
    other_class = jnp.where(y > 0, jnp.sum(y < 0, dtype=y.dtype), jnp.sum(y > 0, dtype=y.dtype))
    _, path = scan(solve_one, other_class / count, jax.tree.map(lambda a: a[order], penalties))
    weights, bias, converged = (field[jnp.argsort(order)] for field in path)
    return Path(weights, bias - dot(weights, mean), converged)


class _Problem(NamedTuple):
    rows: Float[Array, "sample feature"]  # centred
    gram: Float[Array, "sample sample"] | None  # if the data is wide and all features are in use
    y: Array
    penalty: Penalty

    @property
    def loss(self) -> CrossEntropy:
        return CrossEntropy(self.y, jnp.abs(self.y))

    def inverse_curvature(self, variance: Array, weights: Array) -> Solver:
        """Return the product with (diag(1 / variance) + X Xᵀ / ridge)⁻¹, on the features in use."""
        spread, ridge = jnp.sqrt(variance)[:, None], self.penalty.ridge
        used = None if self.penalty.is_ridge else weights != 0
        if self.rows.shape[1] > len(self.y):
            gram = _gram_of(self.rows, used) if self.gram is None else self.gram
            matrix = spread * gram * spread.T / ridge
            return lambda right: spread * _solve_plus_identity(matrix, spread * right)
        scaled = self.rows * spread * lax.rsqrt(ridge)
        scaled = scaled if used is None else jnp.where(used[None], scaled, 0)

        def by_woodbury(right: Array) -> Array:
            inner = _solve_plus_identity(dot(scaled.T, scaled), dot(scaled.T, spread * right))
            return spread * (spread * right - dot(scaled, inner))

        return by_woodbury


def _solve_plus_identity(matrix: Array, right: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    rounding = 4 * epsilon(matrix) * jnp.abs(matrix).sum(axis=1).max()
    return solve(matrix + (1 + rounding) * identity, right)


def _gram_of(rows: Array, used: Any) -> Array:
    """Return the samples' inner products in the `used` features, without reading the others."""
    so_far = jnp.cumsum(used, dtype=jnp.int32)

    def add(chunk: Array, gram: Array) -> Array:
        wanted = chunk.astype(jnp.int32) * _CHUNK + jnp.arange(1, _CHUNK + 1, dtype=jnp.int32)
        some = rows.at[:, jnp.searchsorted(so_far, wanted)].get(mode="fill", fill_value=0)
        return gram + dot(some, some.T)

    empty = jnp.zeros((len(rows),) * 2, rows.dtype)
    return repeat(-(-so_far[-1] // _CHUNK), add, empty)


class _Point(NamedTuple):
    alpha: Array
    weights: Array
    bias: Array
    output: Array  # of the weights, without the bias
    lower: Array  # the dual objective
    gap: Array


class _Step(NamedTuple):
    move: Array  # in α
    bias: Array  # at its end


class _NewtonState(NamedTuple):
    """The best point so far, and the step to try from it."""

    best: _Point
    step: _Step
    steps: Array


def _init(problem: _Problem, alpha: Array) -> _NewtonState:
    zero, weights = jnp.zeros((), alpha.dtype), jnp.zeros_like(problem.rows[0])
    unexamined = _Point(alpha, weights, zero, 0 * alpha, zero - jnp.inf, zero + jnp.inf)
    return _NewtonState(unexamined, _Step(0 * alpha, zero), jnp.int32(0))


def _step(problem: _Problem, state: _NewtonState) -> _NewtonState:
    """Try the step. If the dual objective rises, find Newton's next one, and otherwise halve it."""
    best, (move, bias) = state.best, state.step
    tried = _examine(problem, _moved(best.alpha, move, problem.y), bias)
    has_gained = ~(tried.lower < best.lower - 16 * epsilon(move) * jnp.abs(best.lower))
    best = select(has_gained, tried, best)

    halved = _NewtonState(best, _Step(move / 2, (best.bias + bias) / 2), state.steps + 1)
    goes_on = has_gained & ~_terminate(problem, halved)
    return halved._replace(step=if_any(goes_on, lambda: _newton_step(problem, best), halved.step))


def _terminate(problem: _Problem, state: _NewtonState) -> Array:
    gap = state.best.gap
    enough = is_good_enough(gap, state.steps * _ADMM_STEPS) | problem.loss.one_class
    return enough | (state.steps >= _MAX_STEPS) | jnp.isnan(gap)


def _minimise(problem: _Problem, alpha: Array) -> _Point:
    """Solve from `alpha`. With one class, give no weight to any feature, and predict that class."""
    end = iterate(_step, _terminate, problem, _init(problem, alpha)).best
    sure = jnp.sign(problem.y.sum()) * 2 * jnp.log1p(jnp.abs(problem.y).sum())
    constant = end._replace(weights=0 * end.weights, bias=sure, gap=jnp.zeros_like(sure))
    return select(problem.loss.one_class, constant, end)


def _examine(problem: _Problem, alpha: Array, bias: Array) -> _Point:
    """Return the classifier that belongs to `alpha`, and its gap."""
    rows, _, y, penalty = problem
    loss, dual = problem.loss, y * alpha
    correlation = dot(dual, rows)
    weights = penalty.best_weights(correlation)
    output = dot(rows, weights)
    lower = loss.dual_value(dual) - jnp.sum(correlation * weights) + penalty.value(weights)
    upper = loss.value(output + bias) + penalty.value(weights)
    return _Point(alpha, weights, bias, output, lower, relative_gap(upper, lower))


def _newton_step(problem: _Problem, point: _Point) -> _Step:
    y, alpha = problem.y, point.alpha
    slope = y * (jnp.log1p(-alpha) - jnp.log(alpha)) - point.output
    inverse = problem.inverse_curvature(jnp.abs(y) * alpha * (1 - alpha), point.weights)
    free, per_bias = inverse(jnp.stack([slope, jnp.ones_like(y)], axis=1)).T
    bias = divide(free.sum(), per_bias.sum())  # the multiplier that keeps the classes in balance
    return _Step(y * (free - bias * per_bias), bias)


def _moved(alpha: Array, move: Array, y: Array) -> Array:
    """Take a step that keeps Σ y α at 0. One that would leave (0, 1) is taken in the log odds."""
    odds = jnp.log(alpha) - jnp.log1p(-alpha) + divide(move, alpha * (1 - alpha))
    low = 0.1 * jnp.minimum(alpha, jax.nn.sigmoid(odds))
    high = 1 - 0.1 * jnp.minimum(1 - alpha, jax.nn.sigmoid(-odds))
    alpha = jnp.clip(alpha + move, low, high)
    return (y * CrossEntropy(y, jnp.abs(y)).balanced(y * alpha)).clip(1e-20, 1 - epsilon(alpha))
