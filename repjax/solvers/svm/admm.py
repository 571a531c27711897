"""Over-relaxed ADMM for a linear classifier: rounds of steps, each followed by a check.

The method is that of Boyd, Parikh, Chu, Peleato and Eckstein (2011), Distributed optimization and
statistical learning via the alternating direction method of multipliers. A step, as `splitting`
gives it, is a ridge regression and the loss's proximal map. The `Design` makes the first two matrix
products, which under `vmap` serve all problems at once. The second is elementwise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from repjax.solvers.linalg import against_rows, divide
from repjax.solvers.loop import iterate
from repjax.solvers.reductions import largest, sums, total
from repjax.solvers.status import Stop
from repjax.solvers.svm.design import Design, factorise
from repjax.solvers.svm.extrapolation import STEPS
from repjax.solvers.svm.problem import Problem, good_enough, relative_gap
from repjax.solvers.svm.splitting import Regression, Split, Splits, Stepper, sparse_weights

MAX_STEPS = 20_000
_BOLD = 200  # steps, after which retuning and extrapolation die down, so that ADMM must converge
_SETTLED, _PATIENCE = 0.005, 1000  # the most that an output may move between checks, and until when


class _State(NamedTuple):
    work: Regression
    splits: Splits
    weights: Array
    dual: Array  # both are the best so far
    upper: Array
    lower: Array
    steps: Array
    done: Array


class Minimum(NamedTuple):
    """The weights, the dual variables, the `lower` bound that those prove, and the steps taken."""

    weights: Array
    dual: Array
    lower: Array
    steps: Array


def minimise(problem: Problem, stop: Stop) -> Minimum:
    """Run ADMM from 0.

    A ridge is the same in every basis, so its weights stay in the design's until the end.
    """
    design, centred = factorise(problem.features, problem.loss.weight)
    problem, most = problem._replace(features=centred), stop.steps_or(MAX_STEPS)
    loss, is_ridge, stepper = problem.loss, problem.penalty.is_ridge, Stepper(problem, design)
    # With many features, a bound from the design spares a pass over them in every round.
    is_rough = is_ridge and design.span is not None
    checked = problem._replace(features=design.columns[:, :-1]) if is_rough else problem

    def advance(state: _State) -> _State:
        count = STEPS if stop.max_steps is None else (most - state.steps).clip(0, STEPS)
        steps = state.steps + count
        caution = 1 + (steps.astype(centred.dtype) / _BOLD) ** 2
        splits, now = stepper.take(count, state.splits, state.work, caution, state.done)
        if splits.sparse is None:
            weights, output = stepper.weights(now.coefficients), now.output
        else:
            weights = sparse_weights(problem, splits.sparse)
            output = against_rows(centred, weights * problem.scales) + now.coefficients[-1]

        dual = loss.prox(splits.outputs.point, splits.outputs.stiffness * design.emphasis)
        upper, stretch = problem.upper_bound(weights, output, dual)
        lower = checked.lower_bound(dual)
        best_weights = jnp.where(upper > state.upper, state.weights, stretch * weights)
        best_dual = jnp.where(lower < state.lower, state.dual, dual)
        upper, lower = jnp.minimum(upper, state.upper), jnp.maximum(lower, state.lower)

        gap, moved = relative_gap(upper, lower), largest(jnp.abs(now.output - state.work.output))
        enough = _is_settled(gap, steps, moved) if stop.tol is None else gap <= 0.9 * stop.tol
        done = enough | (steps >= most) | jnp.isnan(gap)
        splits = _retuned(problem, design, splits, weights, dual, caution)
        return _State(now, splits, best_weights, best_dual, upper, lower, steps, done)

    zero, zeros = jnp.zeros_like(problem.last_scale), jnp.zeros_like(loss.y)
    blank = Regression(jnp.zeros_like(design.columns[0]), zeros)
    first = _State(
        work=blank,
        splits=_first_splits(problem, design),
        weights=blank.coefficients[:-1] if is_ridge else jnp.zeros_like(centred[0]),
        dual=zeros,
        upper=zero + jnp.inf,
        lower=zero - jnp.inf,
        steps=jnp.int32(0),
        done=loss.one_class | (most <= 0),  # with one class, zero weights are optimal
    )
    end = iterate(advance, first, problem.penalty.ridge, problem.last_scale, design.curvature)
    weights = design.to_features(end.weights) if is_ridge else end.weights
    lower = problem.lower_bound(end.dual) if is_rough else end.lower
    return Minimum(weights, end.dual, lower, end.steps)


def _first_splits(problem: Problem, design: Design) -> Splits:
    ridge, features = problem.penalty.ridge, problem.features
    stiffness = jnp.sqrt(ridge / (ridge + total(design.curvature) / len(design.curvature)))
    sparse = None if problem.penalty.is_ridge else Split(jnp.zeros_like(features[0]), ridge)
    return Splits(Split(jnp.zeros_like(problem.loss.y), stiffness), sparse)


def _is_settled(gap: Array, steps: Array, moved: Array) -> Array:
    """The default test. A large feature lets outputs be loose even where the objective is not."""
    return good_enough(gap, steps) & ((moved <= _SETTLED) | (steps >= _PATIENCE))


def _retuned(
    problem: Problem, design: Design, splits: Splits, weights: Array, dual: Array, caution: Array
) -> Splits:
    """With stiffnesses that suit the solution which is emerging."""
    outputs, sparse = splits
    copy = outputs.point + dual / (outputs.stiffness * design.emphasis)
    wanted = problem.loss.best_stiffness(copy, dual, design.emphasis)
    outputs = outputs.retuned(copy, wanted, caution)
    if sparse is not None:
        apart, size = sums((sparse.point - weights) ** 2, weights**2)
        wanted = sparse.stiffness * jnp.where(size > 0, jnp.sqrt(divide(apart, size)), 2)
        sparse = sparse.retuned(weights, wanted, caution)
    return Splits(outputs, sparse)
