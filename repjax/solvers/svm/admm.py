"""Over-relaxed ADMM for a linear classifier.

The method is that of Boyd, Parikh, Chu, Peleato and Eckstein (2011), Distributed optimization and
statistical learning via the alternating direction method of multipliers. It minimises
loss(u) + penalty(w) subject to u = X w + b. Of that constraint it must remember only one point p:
the copy u, less its dual variable over the penalty parameter σ. An `update` is

    u    = argmin loss(u) + σ/2 ‖u - p‖²
    w, b = argmin ridge/2 ‖w‖² + σ/2 ‖X w + b - (2u - p)‖²
    p   += relaxation (X w + b - u)

Any penalty but the ridge acts on a second copy v = w, with its own point q and parameter τ:

    v    = argmin penalty(v) + τ/2 ‖v - q‖²
    q   += relaxation (w - v)

and τ/2 ‖w - (2v - q)‖² then takes the place of the ridge term. Each row's σ is multiplied by the
design's `preconditioner`. A `step` of the shared loop is a round of updates, and a duality gap.
"""

from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from repjax.solvers.arithmetic import divide, square_norm
from repjax.solvers.loop import repeat
from repjax.solvers.status import Stop
from repjax.solvers.svm import anderson
from repjax.solvers.svm.design import Design, RidgeSolver
from repjax.solvers.svm.problem import Problem, is_good_enough, relative_gap

MAX_STEPS = 20_000
# After so many updates, retuning and extrapolation die down, so that ADMM must converge.
_ADAPTIVE = 200
_SETTLED = 0.1  # the most that an output may move in as many updates again, at its present pace
_PATIENCE = 1000  # updates, after which the gap alone decides


class Setup(NamedTuple):
    """A problem with the factorisation of its features, and when to stop."""

    problem: Problem
    design: Design
    stop: Stop


class Constraint(NamedTuple):
    """One of ADMM's constraints: its point (p or q), and its penalty parameter (σ or τ)."""

    point: Array
    parameter: Array

    def retuned(self, copy: Array, wanted: Array, damping: Array) -> Self:
        """Move the parameter towards `wanted`, and keep the `copy` and its dual variable."""
        limit = 1 + 30 / damping
        ratio = (self.parameter / wanted).clip(1 / limit, limit)
        return type(self)(copy + (self.point - copy) * ratio, self.parameter / ratio)


class Iterate(NamedTuple):
    """What one update passes to the next."""

    outputs: Constraint  # u = X w + b
    weights: Constraint | None  # v = w, unless the penalty is a ridge
    coefficients: Array  # w and b, in the design's basis
    output: Array  # X w + b


class ADMMState(NamedTuple):
    """The iterate, and the best primal and dual points so far, with their bounds on the optimum."""

    iterate: Iterate
    weights: Array  # under a ridge, which is the same in every basis, they stay in the design's
    dual: Array
    upper: Array
    lower: Array
    moved: Array  # the outputs, in the last round
    steps: Array


def init(setup: Setup) -> ADMMState:
    """Start from 0."""
    problem, design, _ = setup
    ridge, by_row = problem.penalty.ridge, jnp.zeros_like(problem.loss.y)
    by_feature, coefficients = jnp.zeros_like(problem.features[0]), jnp.zeros_like(design.curvature)
    is_ridge, unknown = problem.penalty.is_ridge, jnp.full_like(ridge, jnp.inf)
    iterate = Iterate(
        outputs=Constraint(by_row, jnp.sqrt(ridge / (ridge + design.curvature.mean()))),
        weights=None if is_ridge else Constraint(by_feature, ridge),
        coefficients=coefficients,
        output=by_row,
    )
    weights = coefficients[:-1] if is_ridge else by_feature
    return ADMMState(iterate, weights, by_row, unknown, -unknown, unknown, jnp.int32(0))


def update(setup: Setup, regression: RidgeSolver, old: Iterate) -> Iterate:
    """Take one iteration of ADMM."""
    (problem, design, _), outputs, weights = setup, old.outputs, old.weights
    relaxation, sigma = problem.loss.relaxation, outputs.parameter * design.preconditioner

    u = outputs.point + problem.loss.proximal_dual(outputs.point, sigma) / sigma
    prior = jnp.zeros_like(old.coefficients)
    if weights is not None:
        v = _sparse_copy(problem, weights)
        prior = design.to_coefficients(2 * v - weights.point, problem.last_scale)

    # As a correction to the last coefficients, rounding in the design cannot bias the result.
    residual = 2 * u - outputs.point - old.output
    coefficients = old.coefficients + regression.correction(residual, old.coefficients - prior)
    output = design.output(coefficients)

    outputs = outputs._replace(point=outputs.point + relaxation * (output - u))
    if weights is not None:
        within_span = design.to_weights(coefficients - prior, problem.last_scale)
        w = 2 * v - weights.point + design.to_features(within_span)
        weights = weights._replace(point=weights.point + relaxation * (w - v))
    return Iterate(outputs, weights, coefficients, output)


def step(setup: Setup, state: ADMMState) -> ADMMState:
    """Take a round of updates, bound the optimum from both sides, and retune the parameters."""
    problem, design, stop = setup
    count = anderson.STEPS
    if stop.max_steps is not None:
        count = (stop.max_steps - state.steps).clip(0, count)
    steps = state.steps + count
    damping = 1 + (steps.astype(state.upper.dtype) / _ADAPTIVE) ** 2
    new = _take_round(setup, state.iterate, count, damping)

    if new.weights is None:
        weights, output = design.to_weights(new.coefficients, problem.last_scale), new.output
    else:
        weights = _sparse_copy(problem, new.weights)
        output = problem.output(weights) + new.coefficients[-1]
    sigma = new.outputs.parameter * design.preconditioner
    dual = problem.loss.proximal_dual(new.outputs.point, sigma)
    upper, stretch = problem.upper_bound(weights, output, dual)
    lower = in_basis(setup).lower_bound(dual)

    return ADMMState(
        iterate=_retune(setup, new, weights, dual, damping),
        weights=jnp.where(upper > state.upper, state.weights, stretch * weights),
        dual=jnp.where(lower < state.lower, state.dual, dual),
        upper=jnp.minimum(upper, state.upper),
        lower=jnp.maximum(lower, state.lower),
        moved=jnp.abs(new.output - state.iterate.output).max(),
        steps=steps,
    )


def terminate(setup: Setup, state: ADMMState) -> Array:
    """Stop when the gap is small, the steps are spent, or a number overflows.

    By default the outputs must have settled too, since a large feature lets them be loose even
    where the objective is not. With one class, the weights of the start are optimal.
    """
    problem, _, stop = setup
    gap = relative_gap(state.upper, state.lower)
    if stop.tol is None:
        rounds = state.steps.astype(gap.dtype) / anderson.STEPS
        has_settled = (state.moved * rounds <= _SETTLED) | (state.steps >= _PATIENCE)
        enough = is_good_enough(gap, state.steps) & has_settled
    else:
        enough = gap <= 0.9 * stop.tol
    is_spent = state.steps >= stop.steps_or(MAX_STEPS)
    return enough | is_spent | jnp.isnan(gap) | problem.loss.one_class


def in_basis(setup: Setup) -> Problem:
    """Return the problem in the basis of `ADMMState.weights`, which is small for a wide ridge."""
    problem, design, _ = setup
    return (
        problem._replace(features=design.columns[:, :-1]) if problem.penalty.is_ridge else problem
    )


def _take_round(setup: Setup, first: Iterate, count: int | Array, damping: Array) -> Iterate:
    """Update so many times with the same parameters. Under a ridge, then extrapolate."""
    problem, design, _ = setup
    ridge = problem.penalty.ridge if first.weights is None else first.weights.parameter
    regression = RidgeSolver.of(design, ridge / first.outputs.parameter, problem.last_scale)
    once = partial(update, setup, regression)
    if first.weights is not None:
        return repeat(count, lambda _, iterate: once(iterate), first)

    def watched(iterate: Iterate) -> tuple[Array, Array]:
        return iterate.outputs.point, iterate.coefficients

    point, coefficients = anderson.extrapolate(once, watched, first, count, design.weight, damping)
    return Iterate(
        first.outputs._replace(point=point), None, coefficients, design.output(coefficients)
    )


def _sparse_copy(problem: Problem, weights: Constraint) -> Array:
    """Return the copy v, which has the penalty's exact zeros."""
    return problem.penalty.best_weights(weights.parameter * weights.point, weights.parameter)


def _retune(setup: Setup, iterate: Iterate, weights: Array, dual: Array, damping: Array) -> Iterate:
    """Adapt the penalty parameters to the current iterate (Boyd et al., section 3.4.1)."""
    problem, design, _ = setup
    outputs, sparse = iterate.outputs, iterate.weights
    u = outputs.point + dual / (outputs.parameter * design.preconditioner)
    wanted = problem.loss.best_parameter(u, dual, design.preconditioner)
    if sparse is not None:
        size = square_norm(weights)
        ratio = jnp.where(size > 0, jnp.sqrt(divide(square_norm(sparse.point - weights), size)), 2)
        sparse = sparse.retuned(weights, sparse.parameter * ratio, damping)
    return iterate._replace(outputs=outputs.retuned(u, wanted, damping), weights=sparse)
