"""ADMM for linear classifiers, split on the samples' outputs.

A step is a ridge regression, which the `Design` makes two matrix products, and the loss's
proximal map, which is elementwise. Under `vmap` the products serve all problems at once. A
penalty other than the ridge splits off a copy of the weights too, with its own proximal map.

Of a split, ADMM must remember only one point: the copy minus its dual variable over the
stiffness (ADMM's penalty parameter).

Under an ℓ1 penalty most of thousands of features stay at 0. While they do, their points follow
from one short vector, so a round of steps needs to touch only a shortlist of the others.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from repjax.solvers import duality
from repjax.solvers.design import Design, Samples, factorise
from repjax.solvers.linalg import against_rows, divide, dot, square_norm
from repjax.solvers.loop import BATCH, iterate_batch
from repjax.solvers.losses import Loss
from repjax.solvers.penalty import Penalty

_STEPS_PER_CHECK = 20
_MAX_STEPS = 20_000
_CACHED = 2**20  # values; past this a step waits for memory, and costs as much for a few problems
_MANY, _ONE_IN = 2000, 8  # of so many features or more, a shortlist has one in so many
_FAR = 0.85  # of the pull that would move a feature from 0: any that has more must be listed


class _Split(NamedTuple):
    point: Array
    stiffness: Array

    def retune(self, copy: Array, wanted: Array, steps: Array) -> "_Split":
        """The same copy and dual, with a stiffness nearer to `wanted`. Changes die down."""
        limit = 1 + 30 / (1 + (steps.astype(copy.dtype) / 200) ** 2)
        stiffness = jnp.clip(wanted, self.stiffness / limit, self.stiffness * limit)
        return _Split(copy + (self.point - copy) * (self.stiffness / stiffness), stiffness)


class _Iterate(NamedTuple):
    weights: Array  # in the design's basis
    output: Array  # of `weights`, without the intercept
    bias: Array
    outputs: _Split
    sparse: _Split | None  # of the weights in the given basis, unless the penalty is a ridge


class _Copy(NamedTuple):
    """The point of the weights' split, during a round of steps."""

    point: Array  # along the listed features
    image: Array  # of the whole point, in the design's basis
    drift: Array  # in that basis: what the steps have added along every feature


class _State(NamedTuple):
    penalty: Penalty
    rho: Array
    iterate: _Iterate
    answer: Array
    dual: Array  # the best so far
    lower: Array
    gap: Array
    steps: Array
    done: Array


def minimise(
    loss: Loss, samples: Samples, penalty: Penalty, rho: Array
) -> tuple[Array, Array, Array]:
    """Weights, dual variables and step counts, for each problem along `penalty` and `rho`."""
    design = factorise(samples)
    # A second copy, which XLA may not fold away, lets both of a step's products run along rows.
    transposed = lax.optimization_barrier(design.samples.features.T)

    def advance(state: _State) -> _State:
        take_steps = partial(_take_steps, loss, design, transposed, state)
        now = _on_shortlist(take_steps, state) if _is_sparse(design, penalty) else take_steps(None)
        return _review(loss, design.samples if penalty.is_ridge else samples, state, now)

    states = jax.vmap(partial(_start, design))(penalty, rho)
    thrifty = design.samples.features.size < _CACHED
    end = iterate_batch(advance, states, lambda state: state.gap, thrifty)
    weights = jax.vmap(design.to_features)(end.answer) if penalty.is_ridge else end.answer
    return weights, end.dual, end.steps


def _start(design: Design, penalty: Penalty, rho: Array) -> _State:
    y, ridge = design.samples.y, penalty.ridge
    zero, zeros, weights = jnp.zeros_like(rho), jnp.zeros_like(y), jnp.zeros_like(design.coupling)
    answer = weights if penalty.is_ridge else design.to_features(weights)
    outputs = _Split(zeros, jnp.sqrt(ridge / (ridge + design.curvature.mean())))
    sparse = None if penalty.is_ridge else _Split(answer, ridge)
    blank = _Iterate(weights, zeros, zero, outputs, sparse)
    done = design.samples.one_class  # zero weights are then optimal
    return _State(penalty, rho, blank, answer, zeros, zero, zero + jnp.inf, jnp.int32(0), done)


def _is_sparse(design: Design, penalty: Penalty) -> bool:
    """Whether shortlists pay. Under an accelerator's `vmap`, a round would run both ways."""
    only_l1 = penalty.l1 is not None and penalty._replace(l1=None).is_ridge
    is_wide = design.span is not None and design.span.shape[1] >= _MANY
    return only_l1 and is_wide and jax.default_backend() == "cpu"


def _on_shortlist(take_steps: Callable[[Array | None], _Iterate], state: _State) -> _Iterate:
    """A round on the features that pull hardest in any problem, if all others are far from moving.

    One that moves nevertheless joins a round late. The gap is still that of all features.
    """
    (point, stiffness), l1 = cast(_Split, state.iterate.sparse), cast(Array, state.penalty.l1)
    pull = jnp.where(state.done, 0, stiffness * jnp.abs(point[:-1]) / l1)
    pull, listed = lax.top_k(lax.pmax(pull, BATCH), len(pull) // _ONE_IN)
    is_enough = (pull.min() > 0) & (pull.min() < _FAR)  # before the first round, nothing pulls
    return lax.cond(is_enough, lambda: take_steps(listed), lambda: take_steps(None))


def _take_steps(
    loss: Loss, design: Design, transposed: Array, state: _State, listed: Array | None
) -> _Iterate:
    """ADMM on min loss(u) + penalty(w) with u = X w + b. Only `listed` features may leave 0.

    From the point p, at the stiffness s, a step is:

        u    = argmin loss(u) + s/2 ‖u - p‖²
        w, b = argmin ridge/2 ‖w‖² + s/2 ‖X w + b - (2u - p)‖²
        p   += relaxation (X w + b - u)

    Any other penalty acts on a copy v = w, with its own point q and stiffness t:

        v    = argmin penalty(v) + t/2 ‖v - q‖²
        q   += relaxation (w - v)

    and t/2 ‖w - (2v - q)‖² then takes the place of the ridge term. Below, u - p is `push`, 2u - p
    is `target`, v is `kept`, and 2v - q is `anchor`.
    """
    samples, y, rho, first = design.samples, design.samples.y, state.rho, state.iterate
    stiffness, labelled = first.outputs.stiffness, jnp.abs(y)
    share = divide(labelled, labelled.sum())
    ridge = (state.penalty.ridge if first.sparse is None else first.sparse.stiffness) / stiffness
    solve, gains = design.ridge_solver(ridge, rho), samples.gains(rho)
    some, relaxation = design.only(listed), loss.relaxation

    def step(now: _Iterate, anchor: Array | int) -> _Iterate:
        point = now.outputs.point
        push = loss.prox(point, y, stiffness) / stiffness
        target, offset = point + 2 * push, now.weights - anchor
        # As a correction to the last weights, rounding in the design cannot bias the result.
        weights = now.weights + solve(samples.pull(target - now.output, rho) - ridge * offset)
        output, bias = dot(gains * weights, transposed), dot(target, share)
        point += relaxation * labelled * (output + bias - point - push)
        return _Iterate(weights, output, bias, _Split(point, stiffness), now.sparse)

    if (sparse := first.sparse) is None:
        return lax.fori_loop(0, _STEPS_PER_CHECK, lambda _, now: step(now, 0), first)

    def step_with_copy(_: int, both: tuple[_Iterate, _Copy]) -> tuple[_Iterate, _Copy]:
        now, (point, image, drift) = both
        kept = state.penalty.respond(sparse.stiffness * point, sparse.stiffness)
        kept_image = some.from_features(kept)
        anchor = 2 * kept_image - image
        now = step(now, anchor)
        point += relaxation * (some.to_features(now.weights - anchor) + kept - point)
        image += relaxation * (now.weights - kept_image)
        return now, _Copy(point, image, drift + relaxation * (now.weights - anchor - drift))

    moving = slice(None) if listed is None else jnp.append(listed, len(sparse.point) - 1)
    copy = _Copy(sparse.point[moving], design.from_features(sparse.point), 0 * first.weights)
    now, copy = lax.fori_loop(0, _STEPS_PER_CHECK, step_with_copy, (first, copy))
    idle = (1 - relaxation) ** _STEPS_PER_CHECK * sparse.point + design.to_features(copy.drift)
    return now._replace(sparse=sparse._replace(point=idle.at[moving].set(copy.point)))


def _review(loss: Loss, samples: Samples, state: _State, now: _Iterate) -> _State:
    """Measure the gap, and adapt the stiffnesses to the solution that is emerging."""
    penalty, rho, y, steps = state.penalty, state.rho, samples.y, state.steps + _STEPS_PER_CHECK
    weights, output, _, outputs, sparse = now
    dual = loss.prox(outputs.point, y, outputs.stiffness)
    copy = outputs.point + dual / outputs.stiffness
    outputs = outputs.retune(copy, loss.best_stiffness(copy, dual, y), steps)
    if sparse is not None:
        weights = penalty.respond(sparse.stiffness * sparse.point, sparse.stiffness)
        output = against_rows(samples.features, weights * samples.gains(rho))
        ratio = jnp.sqrt(divide(square_norm(sparse.point - weights), square_norm(weights)))
        wanted = sparse.stiffness * jnp.where(weights.any(), ratio, 2)
        sparse = sparse.retune(weights, wanted, steps)

    upper, stretch = duality.upper_bound(loss, penalty, weights, output + now.bias, dual, y)
    lower = duality.lower_bound(loss, penalty, samples, dual, rho)
    dual, lower = jnp.where(lower >= state.lower, dual, state.dual), jnp.maximum(lower, state.lower)
    gap = duality.relative_gap(upper, lower)
    done = duality.good_enough(gap, steps) | (steps >= _MAX_STEPS) | jnp.isnan(gap)
    now = now._replace(outputs=outputs, sparse=sparse)
    return _State(penalty, rho, now, stretch * weights, dual, lower, gap, steps, done)
