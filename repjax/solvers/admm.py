"""ADMM for a ridge-penalised linear classifier, split on the samples' outputs.

A step is a ridge regression, which the `Design` makes two matrix products, and the loss's
proximal map, which is elementwise. Under `vmap` the products serve all problems at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from repjax.solvers import duality
from repjax.solvers.design import Design
from repjax.solvers.linalg import Table, divide, dot
from repjax.solvers.loop import iterate_batch
from repjax.solvers.losses import Loss

_RELAXATION = 1.9
_STEPS_PER_CHECK = 20
_MAX_STEPS = 20_000
_CACHED = 2**20  # values; past this a step waits for memory, and costs as much for half the batch


class _Iterate(NamedTuple):
    weights: Array
    output: Array  # of `weights`, without the intercept
    bias: Array
    point: Array  # the split outputs minus dual / penalty: all that ADMM must remember


class _State(NamedTuple):
    ridge: Array
    rho: Array
    iterate: _Iterate
    penalty: Array
    dual: Array  # the best so far
    lower: Array
    stretch: Array
    gap: Array
    steps: Array
    done: Array


def minimise(loss: Loss, design: Design, ridge: Array, rho: Array) -> tuple[Array, Array, Array]:
    """Weights, dual variables and step counts, for each pair of `ridge` and `rho`."""
    samples, y = design.samples, design.samples.y
    labelled, columns = jnp.abs(y), Table(samples.features)
    share = divide(labelled, labelled.sum())

    def advance(state: _State) -> _State:
        rho, penalty = state.rho, state.penalty
        ridge = state.ridge / penalty
        solve = design.ridge_solver(ridge, rho)

        def step(_: int, now: _Iterate) -> _Iterate:
            push = loss.prox(now.point, y, penalty) / penalty
            target = now.point + 2 * push
            # As a correction to the last weights, rounding in the design cannot bias the result.
            slope = (
                samples.gains(rho) * columns.over_rows(target - now.output) - ridge * now.weights
            )
            weights = now.weights + solve(slope)
            output, bias = columns.over_columns(weights * samples.gains(rho)), dot(target, share)
            miss = labelled * (output + bias - now.point - push)
            return _Iterate(weights, output, bias, now.point + _RELAXATION * miss)

        now = lax.fori_loop(0, _STEPS_PER_CHECK, step, state.iterate)
        dual = loss.prox(now.point, y, penalty)
        upper, stretch = duality.upper_bound(
            loss, now.weights, now.output + now.bias, dual, y, state.ridge
        )
        lower = duality.lower_bound(loss, samples, dual, state.ridge, rho)
        best = jnp.where(lower >= state.lower, dual, state.dual)
        lower = jnp.maximum(lower, state.lower)
        steps = state.steps + _STEPS_PER_CHECK
        gap = duality.relative_gap(upper, lower)
        done = duality.good_enough(gap, steps) | (steps >= _MAX_STEPS) | jnp.isnan(gap)

        split = now.point + dual / penalty
        penalty = jnp.clip(loss.best_penalty(split, dual, y), penalty / 30, penalty * 30)
        now = now._replace(point=split - dual / penalty)
        return _State(state.ridge, rho, now, penalty, best, lower, stretch, gap, steps, done)

    def start(ridge: Array, rho: Array) -> _State:
        zero, zeros = jnp.zeros_like(ridge), jnp.zeros_like(y)
        blank = _Iterate(jnp.zeros(len(design.curvature) + 1, y.dtype), zeros, zero, zeros)
        penalty = jnp.sqrt(ridge / (ridge + design.curvature.mean()))
        # With one class only, zero weights are already optimal.
        status = zero + jnp.inf, jnp.int32(0), (y >= 0).all() | (y <= 0).all()
        return _State(ridge, rho, blank, penalty, zeros, zero, zero + 1, *status)

    end = iterate_batch(
        advance,
        jax.vmap(start)(ridge, rho),
        lambda state: state.gap,
        design.samples.features.size < _CACHED,
    )
    weights = jax.vmap(design.to_features)(end.stretch[:, None] * end.iterate.weights)
    return weights, end.dual, end.steps
