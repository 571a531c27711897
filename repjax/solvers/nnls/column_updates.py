"""NNLS for many correlated columns, where gradient steps crawl and the solution is sparse.

Each step frees the variable with the steepest projected gradient, or fixes one that has reached 0,
as in Lawson and Hanson (1974). The pseudoinverse of the free columns follows by a rank-one update
(Greville 1960), so a step costs one pass over the matrix and a few over those columns.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from repjax.solvers.linalg import divide, dot, epsilon, square_norm
from repjax.solvers.loop import branch, if_any, iterate
from repjax.solvers.nnls.active_set import HIDDEN, doubt
from repjax.solvers.nnls.projected_gradient import Progress
from repjax.solvers.status import Stop

_FEWEST, _GROWTH = 30, 3  # slots at first, and the factor by which they grow once they are full


class _Slots(NamedTuple):
    """The free variables. An empty slot names a variable past the last, and is otherwise 0."""

    variable: Array
    x: Array
    basis: Array  # their columns
    inverse: Array  # the rows of its pseudoinverse


class _State(NamedTuple):
    slots: _Slots
    tried: Array  # the columns that have had their turn since the residual last fell
    shortest: Array
    optimal: Array
    steps: Array
    done: Array


def minimise(columns: Array, target: Array, start: Progress, stop: Stop) -> Progress:
    """From 0, with `columns[column, row]` and `target` of unit length."""
    (count, rows), no = columns.shape, jnp.bool_(False)
    sizes = [min(count, rows) + 1]
    while sizes[0] >= _FEWEST * _GROWTH:
        sizes.insert(0, sizes[0] // _GROWTH)
    blank = jnp.zeros((0, rows), columns.dtype)
    slots = _Slots(jnp.zeros(0, jnp.int32), blank[:, 0], blank, blank)
    state = _State(
        slots, jnp.zeros(count, bool), jnp.full_like(target[0], jnp.inf), no, start.steps, no
    )
    for size in sizes:
        (index, *others), more = state.slots, (0, size - len(state.slots.x))
        grown = (jnp.pad(part, [more, (0, 0)][: part.ndim]) for part in others)
        slots = _Slots(jnp.pad(index, more, constant_values=count), *grown)
        state = state._replace(slots=slots, done=state.optimal | (state.steps >= stop.max_steps))
        state = iterate(partial(_advance, columns, target, stop), state)

    index, values, basis, inverse = state.slots
    residual, free = (
        target - dot(values, basis),
        jnp.zeros(count, bool).at[index].set(True, mode="drop"),
    )

    def hidden() -> Array:
        vectors = jnp.concatenate([columns, residual[None]])
        shift = -dot(vectors, inverse.T)
        return doubt(values, free, vectors + dot(shift, basis), shift[:-1])

    # Rounding can hide a gain only where a slope is too near to 0 for its sign to be sure.
    unsure = ~free & (dot(columns, residual) > -_rounding(values)) & columns.any(axis=1)
    allowed = jnp.maximum(HIDDEN, stop.tol)
    excess = if_any(unsure.any() & (state.shortest > allowed), hidden, jnp.zeros_like(target[0]))
    x = jnp.zeros_like(start.x).at[index].set(values, mode="drop")
    return Progress(x, state.optimal & (excess <= allowed), state.steps, state.done)


def _rounding(x: Array) -> Array:
    return 4 * epsilon(x) * (1 + x.max())


def _advance(columns: Array, target: Array, stop: Stop, state: _State) -> _State:
    (index, x, basis, inverse), empty = state.slots, len(columns)
    residual = target - dot(x, basis)
    # Through the slope, so that errors which gather in the pseudoinverse do not bias the solution.
    move = dot(dot(basis, residual), inverse)
    step = dot(inverse, move)
    reach = jnp.where(step < 0, divide(x, -step), jnp.inf)
    x, blocked = jnp.maximum(x + jnp.minimum(reach.min(), 1) * step, 0), reach.min() < 1
    residual -= move
    length = jnp.where(blocked, state.shortest, jnp.sqrt(square_norm(residual)))
    fell = length < state.shortest - _rounding(x) / 4
    tried = state.tried & ~fell

    def fix() -> tuple[Array, ...]:
        slot = reach.argmin()
        row = inverse[slot]
        return (
            slot,
            jnp.int32(empty),
            divide(dot(inverse, row), square_norm(row)),
            row,
            tried,
            jnp.bool_(False),
        )

    def free() -> tuple[Array, ...]:
        slope = jnp.where(tried, 0, dot(columns, residual)).at[index].set(0, mode="drop")
        chosen, slot = slope.argmax().astype(jnp.int32), index.argmax()
        rest, mix = columns[chosen], jnp.zeros_like(x)
        for _ in range(2):  # the second pass removes what rounding left in the first
            part = dot(inverse, rest)
            rest, mix = rest - dot(part, basis), mix + part
        size, noise = jnp.sqrt(square_norm(rest)), 4 * epsilon(x)
        gain = divide(dot(rest, residual) - noise * length, size) - _rounding(x)
        optimal = (slope[chosen] <= 0) | (length <= jnp.maximum(stop.tol, _rounding(x)))
        enters = (gain > stop.tol) & (size > 2 * noise) & ~optimal
        row = jnp.where(enters, divide(rest, size**2), 0)
        return (
            slot,
            jnp.where(enters, chosen, empty),
            mix.at[slot].set(-1),
            row,
            tried.at[chosen].set(True),
            optimal,
        )

    slot, column, mix, row, tried, optimal = branch(blocked, fix, free)
    slots = _Slots(
        index.at[slot].set(column),
        x.at[slot].set(0),
        basis.at[slot].set(columns.at[column].get(mode="fill", fill_value=0)),
        jnp.where(
            ((jnp.arange(len(x)) == slot) & blocked)[:, None], 0, inverse - jnp.outer(mix, row)
        ),
    )
    steps = state.steps + 1
    done = optimal | (steps >= stop.max_steps) | (slots.variable < empty).all() | jnp.isnan(length)
    return _State(slots, tried, jnp.where(fell, length, state.shortest), optimal, steps, done)
