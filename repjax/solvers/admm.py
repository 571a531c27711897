"""Over-relaxed ADMM for a linear classifier, split on the samples' outputs.

The method is that of Boyd, Parikh, Chu, Peleato and Eckstein (2011), Distributed optimization and
statistical learning via the alternating direction method of multipliers. A step is a ridge
regression, which the `Design` makes two matrix products, and the loss's proximal map, which is
elementwise. Under `vmap` the products serve all problems at once.

It minimises loss(u) + penalty(w) with u = X w + b. Of that split, ADMM must remember only one
point p: the copy u, less its dual variable over the stiffness s (ADMM's penalty parameter).

    u    = argmin loss(u) + s/2 ‖u - p‖²
    w, b = argmin ridge/2 ‖w‖² + s/2 ‖X w + b - (2u - p)‖²
    p   += relaxation (X w + b - u)

Any penalty but the ridge acts on a copy v = w, with its own point q and stiffness t:

    v    = argmin penalty(v) + t/2 ‖v - q‖²
    q   += relaxation (w - v)

and t/2 ‖w - (2v - q)‖² then takes the place of the ridge term.

Each row's stiffness is s times the design's `emphasis` of that row.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from repjax.solvers import screening
from repjax.solvers.design import Design, factorise
from repjax.solvers.extrapolation import STEPS, State, extrapolate
from repjax.solvers.linalg import against_rows, divide, dot
from repjax.solvers.loop import iterate, repeat, select
from repjax.solvers.problem import Problem, good_enough, relative_gap
from repjax.solvers.reductions import largest, sums, total
from repjax.solvers.stopping import Stop

MAX_STEPS = 20_000
_BOLD = 200  # steps, after which retuning and extrapolation die down, so that ADMM must converge
_SETTLED, _PATIENCE = 0.005, 1000  # the most that an output may move between checks, and until when


class _Split(NamedTuple):
    point: Array
    stiffness: Array

    def retuned(self, copy: Array, wanted: Array, caution: Array) -> "_Split":
        """The same copy and dual, with a stiffness nearer to `wanted`."""
        limit = 1 + 30 / caution
        ratio = lax.clamp(1 / limit, self.stiffness / wanted, limit)
        return _Split(copy + (self.point - copy) * ratio, self.stiffness / ratio)


class Splits(NamedTuple):
    """All that ADMM must remember. It is in no basis, so a like problem can start from it."""

    outputs: _Split
    sparse: _Split | None  # of the weights, unless the penalty is a ridge

    @classmethod
    def blank(cls, samples: int, features: int, dtype: DTypeLike, is_ridge: bool) -> "Splits":
        """Those of no problem, from which a start is cold. They have the shapes of any other."""
        zeros: Any = partial(np.zeros, dtype=dtype)
        sparse = None if is_ridge else _Split(zeros(features), zeros(()))
        return cls(_Split(zeros(samples), zeros(())), sparse)


class _Iterate(NamedTuple):
    coefficients: (
        Array  # of the design's columns: the weights times their scales, and the intercept
    )
    output: Array  # X w + b
    splits: Splits


class _State(NamedTuple):
    work: _Iterate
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
    splits: Splits


def minimise(problem: Problem, stop: Stop, start: Splits | None = None) -> Minimum:
    """Rounds of steps, each followed by a check of the duality gap.

    A ridge is the same in every basis, so its weights stay in the design's until the end.
    """
    design, centred = factorise(problem.features, problem.loss.weight)
    problem, most = problem._replace(features=centred), stop.steps_or(MAX_STEPS)
    loss, is_ridge = problem.loss, problem.penalty.is_ridge
    # With many features, a bound from the design spares a pass over them in every round.
    is_rough = is_ridge and design.span is not None
    checked = problem._replace(features=design.columns[:, :-1]) if is_rough else problem
    rounds, per_scale = _Rounds(problem, design), divide(1, design.scales(problem.last_scale)[:-1])

    def advance(state: _State) -> _State:
        count = STEPS
        if stop.max_steps is not None:
            count = (most - state.steps).clip(0, STEPS)
        steps = state.steps + count
        caution = 1 + (steps.astype(centred.dtype) / _BOLD) ** 2
        now = rounds.take(state.work, count, caution, state.done)
        (outputs, sparse), output = now.splits, now.output
        if sparse is None:
            weights = now.coefficients[:-1] * per_scale
        else:
            weights = _kept(problem, sparse)
            output = against_rows(centred, weights * problem.scales) + now.coefficients[-1]

        dual = loss.prox(outputs.point, outputs.stiffness * design.emphasis)
        upper, stretch = problem.upper_bound(weights, output, dual)
        lower = checked.lower_bound(dual)
        best_weights = jnp.where(upper > state.upper, state.weights, stretch * weights)
        best_dual = jnp.where(lower < state.lower, state.dual, dual)
        upper, lower = jnp.minimum(upper, state.upper), jnp.maximum(lower, state.lower)

        gap = relative_gap(upper, lower)
        moved = largest(jnp.abs(now.output - state.work.output))
        enough = _is_settled(gap, steps, moved) if stop.tol is None else gap <= 0.9 * stop.tol
        done = enough | (steps >= most) | jnp.isnan(gap)
        work = now._replace(splits=_retuned(problem, design, now.splits, weights, dual, caution))
        return _State(work, best_weights, best_dual, upper, lower, steps, done)

    zero, zeros = jnp.zeros_like(problem.last_scale), jnp.zeros_like(loss.y)
    first = _Iterate(
        jnp.zeros_like(design.columns[0]), zeros, _first_splits(problem, design, start)
    )
    weights = first.coefficients[:-1] if is_ridge else jnp.zeros_like(centred[0])
    done = loss.one_class | (most <= 0)  # with one class, zero weights are optimal
    state = _State(first, weights, zeros, zero + jnp.inf, zero - jnp.inf, jnp.int32(0), done)
    end = iterate(advance, state, problem.penalty.ridge, problem.last_scale, design.curvature)
    weights = design.to_features(end.weights) if is_ridge else end.weights
    lower = problem.lower_bound(end.dual) if is_rough else end.lower
    return Minimum(weights, end.dual, lower, end.steps, end.work.splits)


def _first_splits(problem: Problem, design: Design, start: Splits | None) -> Splits:
    ridge, features = problem.penalty.ridge, problem.features
    stiffness = jnp.sqrt(ridge / (ridge + total(design.curvature) / len(design.curvature)))
    sparse = None if problem.penalty.is_ridge else _Split(jnp.zeros_like(features[0]), ridge)
    cold = Splits(_Split(jnp.zeros_like(problem.loss.y), stiffness), sparse)
    return cold if start is None else select(start.outputs.stiffness > 0, start, cold)


def _is_settled(gap: Array, steps: Array, moved: Array) -> Array:
    """The default test. A large feature lets outputs be loose even where the objective is not."""
    return good_enough(gap, steps) & ((moved <= _SETTLED) | (steps >= _PATIENCE))


def _kept(problem: Problem, sparse: _Split) -> Array:
    """The copy v."""
    return problem.penalty.respond(sparse.stiffness * sparse.point, sparse.stiffness)


def _retuned(
    problem: Problem, design: Design, splits: Splits, weights: Array, dual: Array, caution: Array
) -> Splits:
    """With stiffnesses that suit the solution which is emerging."""
    outputs, sparse = splits
    copy = outputs.point + dual / (outputs.stiffness * design.emphasis)
    outputs = outputs.retuned(
        copy, problem.loss.best_stiffness(copy, dual, design.emphasis), caution
    )
    if sparse is not None:
        apart, size = sums((sparse.point - weights) ** 2, weights**2)
        wanted = sparse.stiffness * jnp.where(size > 0, jnp.sqrt(divide(apart, size)), 2)
        sparse = sparse.retuned(weights, wanted, caution)
    return Splits(outputs, sparse)


class _Rounds:
    """The steps between two checks, during which the stiffnesses stay as they are."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self.problem, self.design = problem, design
        self.weight = problem.loss.weight * design.emphasis
        self.scales = design.scales(problem.last_scale)
        # A second copy, which XLA may not fold away, lets both of a step's products run along rows.
        self.transposed = lax.optimization_barrier(design.columns.T)

    def take(self, first: _Iterate, count: int | Array, caution: Array, done: Array) -> _Iterate:
        """So many steps."""
        problem, design, (outputs, sparse) = self.problem, self.design, first.splits
        ridge = (problem.penalty.ridge if sparse is None else sparse.stiffness) / outputs.stiffness
        loss, solve = problem.loss, design.ridge_solver(ridge, problem.last_scale)

        def step(now: State, anchor: Array | int = 0) -> State:
            (point, coefficients, output), stiffness = now, outputs.stiffness * design.emphasis
            push = loss.prox(point, stiffness) / stiffness  # u - p
            # As a correction to the last weights, rounding in the design cannot bias the result.
            pull = dot(self.weight * (point + 2 * push - output), design.columns)
            coefficients += solve(pull, coefficients - anchor)
            output = dot(coefficients, self.transposed)
            return point + loss.relaxation * (output - point - push), coefficients, output

        start = outputs.point, first.coefficients, first.output
        if sparse is None:
            point, coefficients = extrapolate(step, start, count, self.weight, caution)
            end = point, coefficients, dot(coefficients, self.transposed)
        elif screening.pays(design, problem.penalty):
            pull = sparse.stiffness * jnp.abs(sparse.point[:-1]) / cast(Array, problem.penalty.l1)
            on_some = partial(self._with_copy, step, start, sparse, count)
            end, sparse = screening.on_working_set(on_some, jnp.where(done, 0, pull))
        else:
            end, sparse = self._with_copy(step, start, sparse, count, None)
        return _Iterate(*end[1:], Splits(outputs._replace(point=end[0]), sparse))

    def _with_copy(
        self,
        step: Callable[[State, Array], State],
        first: State,
        sparse: _Split,
        count: int | Array,
        listed: Array | None,
    ) -> tuple[State, _Split]:
        """Only the `listed` features may leave 0. The others' points follow from `drift`."""
        problem, design, relaxation = self.problem, self.design, self.problem.loss.relaxation
        some, per_scale = design.only(listed), divide(1, self.scales[:-1])

        def step_both(_: Array, carried: tuple) -> tuple:
            now, point, image, drift = carried  # `image` is q in the design's basis
            kept = _kept(problem, _Split(point, sparse.stiffness))
            kept_image = some.from_features(kept)
            anchor = 2 * kept_image - image
            now = step(now, jnp.append(anchor, 0) * self.scales)
            weights = now[1][:-1] * per_scale
            point += relaxation * (some.to_features(weights - anchor) + kept - point)
            image += relaxation * (weights - kept_image)
            return now, point, image, drift + relaxation * (weights - anchor - drift)

        moving = slice(None) if listed is None else jnp.append(listed, len(sparse.point) - 1)
        image = design.from_features(sparse.point)
        start = first, sparse.point[moving], image, jnp.zeros_like(image)
        now, point, _, drift = repeat(count, step_both, start)
        if listed is not None:
            idle = (1 - relaxation) ** count * sparse.point + design.to_features(drift)
            point = idle.at[moving].set(point)
        return now, sparse._replace(point=point)
