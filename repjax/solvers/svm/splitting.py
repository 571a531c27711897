"""The steps of ADMM for a linear classifier, split on the samples' outputs.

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
from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax

from repjax.solvers.linalg import divide, dot
from repjax.solvers.loop import repeat
from repjax.solvers.svm import screening
from repjax.solvers.svm.design import Design
from repjax.solvers.svm.extrapolation import State, extrapolate
from repjax.solvers.svm.problem import Problem


class Split(NamedTuple):
    """p and s, or q and t."""

    point: Array
    stiffness: Array

    def retuned(self, copy: Array, wanted: Array, caution: Array) -> "Split":
        """The same copy and dual, with a stiffness nearer to `wanted`."""
        limit = 1 + 30 / caution
        ratio = lax.clamp(1 / limit, self.stiffness / wanted, limit)
        return Split(copy + (self.point - copy) * ratio, self.stiffness / ratio)


class Splits(NamedTuple):
    """All that ADMM must remember. It is in no basis, so a like problem can start from it."""

    outputs: Split
    sparse: Split | None  # of the weights, unless the penalty is a ridge


class Regression(NamedTuple):
    """The last step's w and b."""

    coefficients: Array  # of the design's columns: w times its scales, and then b
    output: Array  # X w + b


def sparse_weights(problem: Problem, sparse: Split) -> Array:
    """The copy v, which has the penalty's exact zeros."""
    return problem.penalty.respond(sparse.stiffness * sparse.point, sparse.stiffness)


class Stepper:
    """The steps between two checks, during which the stiffnesses stay as they are."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self.problem, self.design = problem, design
        self.weight = problem.loss.weight * design.emphasis
        self.scales = design.scales(problem.last_scale)
        self.per_scale = divide(1, self.scales[:-1])
        # A second copy, which XLA may not fold away, lets both of a step's products run along rows.
        self.transposed = lax.optimization_barrier(design.columns.T)

    def weights(self, coefficients: Array) -> Array:
        """w, in the design's basis."""
        return coefficients[:-1] * self.per_scale

    def take(
        self, count: int | Array, splits: Splits, last: Regression, caution: Array, done: Array
    ) -> tuple[Splits, Regression]:
        """So many steps. A problem that is `done` has no say in its batch's working set."""
        problem, design, (outputs, sparse) = self.problem, self.design, splits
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

        start = outputs.point, *last
        if sparse is None:
            point, coefficients = extrapolate(step, start, count, self.weight, caution)
            end = point, coefficients, dot(coefficients, self.transposed)
        elif screening.pays(design, problem.penalty):
            pull = sparse.stiffness * jnp.abs(sparse.point[:-1]) / cast(Array, problem.penalty.l1)
            on_some = partial(self._with_copy, step, start, sparse, count)
            end, sparse = screening.on_working_set(on_some, jnp.where(done, 0, pull))
        else:
            end, sparse = self._with_copy(step, start, sparse, count, None)
        return Splits(outputs._replace(point=end[0]), sparse), Regression(*end[1:])

    def _with_copy(
        self,
        step: Callable[[State, Array], State],
        first: State,
        sparse: Split,
        count: int | Array,
        listed: Array | None,
    ) -> tuple[State, Split]:
        """Only the `listed` features may leave 0. The others' points follow from `drift`."""
        problem, design, relaxation = self.problem, self.design, self.problem.loss.relaxation
        some = design.only(listed)

        def step_both(_: Array, carried: tuple) -> tuple:
            now, point, image, drift = carried  # `image` is q in the design's basis
            kept = sparse_weights(problem, Split(point, sparse.stiffness))
            kept_image = some.from_features(kept)
            anchor = 2 * kept_image - image
            now = step(now, jnp.append(anchor, 0) * self.scales)
            weights = self.weights(now[1])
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
