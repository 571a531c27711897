"""The free variables of NNLS, and the pseudoinverse of their columns.

As a column joins or leaves, the pseudoinverse follows by a rank-one update (Greville 1960). Unlike
the normal equations, that does not square the condition number. Every use of it is a correction
from the columns themselves, so the rounding that gathers in it slows a solve but cannot bias it.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from repjax.solvers.arithmetic import divide, dot, epsilon, norm, one_hot, square_norm
from repjax.solvers.linalg import solve
from repjax.solvers.loop import select

_EMPTY = -1  # the variable in a slot that has none


class Decomposition(NamedTuple):
    """A unit vector as a mixture of the free columns, plus a `rest` that is orthogonal to them."""

    vector: Float[Array, " row"]
    mixture: Float[Array, " slot"]
    rest: Float[Array, " row"]

    @property
    def rounding(self) -> Array:
        """The length of a rest that the rounding of the columns alone could leave."""
        of_each = epsilon(self.rest) * min(max(len(self.rest) / 3, 2), 16)  # a long QR adds to it
        return of_each * jnp.sqrt(1 + square_norm(self.mixture))

    @property
    def is_independent(self) -> Array:
        """Whether the vector lies outside the span of the free columns."""
        return norm(self.rest) > self.rounding


class Exchange(NamedTuple):
    """A slot's new content. The pseudoinverse's other rows lose `mixture` times `direction`."""

    is_slot: Bool[Array, " slot"]
    is_free: Bool[Array, " column"]
    variable: Array
    column: Float[Array, " row"]
    row: Float[Array, " row"]  # of the pseudoinverse
    mixture: Float[Array, " slot"]
    direction: Float[Array, " row"]


class FreeSet(NamedTuple):
    """Variables whose columns are independent, in a slot for each row. An empty slot is all 0."""

    is_free: Bool[Array, " column"]
    variable: Int[Array, " slot"]
    x: Float[Array, " slot"]
    columns: Float[Array, "slot row"]
    pseudoinverse: Float[Array, "slot row"]

    @classmethod
    def empty(cls, columns: Float[Array, "column row"]) -> Self:
        """Return the set in which every variable is fixed at 0."""
        count, slots = columns.shape
        blank = jnp.zeros((slots, slots), columns.dtype)
        variable = jnp.full(slots, _EMPTY, jnp.int32)
        return cls(jnp.zeros(count, bool), variable, blank[0], blank, blank)

    @classmethod
    def of(cls, columns: Float[Array, "column row"], x: Array) -> Self:
        """Free the positive variables of `x` at once, or none if their columns are ill-conditioned.

        Projected gradient has then not found the right ones, and it is quicker to start from 0.
        """
        count, slots = columns.shape
        variable = np.arange(count, dtype=np.int32) if count == slots else lax.top_k(x, slots)[1]
        is_used = x[variable] > 0
        chosen = jnp.where(is_used[:, None], columns[variable], 0)
        gram = dot(chosen, chosen.T) + jnp.diag(~is_used).astype(x.dtype)
        pseudoinverse = solve(gram, chosen)

        # Each row of a pseudoinverse has a product of 1 with its column, unless they are dependent.
        error = jnp.sum(pseudoinverse * chosen, axis=1) - is_used.astype(x.dtype)
        inflation = square_norm(pseudoinverse).max()  # of a variable's variance, by the others
        is_sound = (jnp.abs(error).sum() < 0.1) & (inflation < epsilon(x) ** -0.5)

        variable = jnp.where(is_used, variable, _EMPTY)
        is_free = one_hot(variable, count).any(axis=0)
        found = cls(is_free, variable, jnp.where(is_used, x[variable], 0), chosen, pseudoinverse)
        return select(is_sound, found, cls.empty(columns))

    def scatter(self, by_slot: Float[Array, "slot *row"]) -> Float[Array, "column *row"]:
        """Return each slot's values at the place of its variable, and 0 for fixed variables."""
        return dot(one_hot(self.variable, len(self.is_free)).T.astype(by_slot.dtype), by_slot)

    def least_squares(self, target: Array) -> tuple[Float[Array, " slot"], Float[Array, " row"]]:
        """Return the coefficients of the free columns that fit `target` best, and the residual."""
        fitted = dot(dot(self.columns, target), self.pseudoinverse)
        return dot(self.pseudoinverse, fitted), target - fitted

    def decompose(self, vector: Array) -> Decomposition:
        """Orthogonalise a vector against the free columns."""
        mixture, rest = jnp.zeros_like(self.x), vector
        for _ in range(2):  # the second pass removes what rounding left in the first
            part = dot(self.pseudoinverse, rest)
            mixture += part
            rest -= dot(part, self.columns)
        return Decomposition(vector, mixture, rest)

    def freeing(self, variable: Array, column: Decomposition, enters: Array) -> Exchange:
        """Return the exchange that frees a variable at 0, if it `enters` and a slot is empty."""
        is_empty = self.variable == _EMPTY
        enters &= is_empty.any()
        row = jnp.where(enters, divide(column.rest, square_norm(column.rest)), 0)
        return Exchange(
            is_slot=enters & one_hot(is_empty.argmax(), len(is_empty)),
            is_free=self.is_free | (enters & one_hot(variable, len(self.is_free))),
            variable=variable.astype(jnp.int32),
            column=column.vector,
            row=row,
            mixture=column.mixture,
            direction=row,
        )

    def fixing(self, slot: Array) -> Exchange:
        """Return the exchange that fixes the variable of a slot at 0."""
        row = self.pseudoinverse[slot]
        return Exchange(
            is_slot=one_hot(slot, len(self.x)),
            is_free=self.is_free & ~one_hot(self.variable[slot], len(self.is_free)),
            variable=jnp.int32(_EMPTY),
            column=jnp.zeros_like(row),
            row=jnp.zeros_like(row),
            mixture=divide(dot(self.pseudoinverse, row), square_norm(row)),
            direction=row,
        )

    def after(self, exchange: Exchange) -> Self:
        """Return the free set once an exchange is made."""
        is_slot = exchange.is_slot
        others = self.pseudoinverse - jnp.outer(exchange.mixture, exchange.direction)
        return type(self)(
            is_free=exchange.is_free,
            variable=jnp.where(is_slot, exchange.variable, self.variable),
            x=jnp.where(is_slot, 0, self.x),
            columns=jnp.where(is_slot[:, None], exchange.column[None], self.columns),
            pseudoinverse=jnp.where(is_slot[:, None], exchange.row[None], others),
        )
