"""The proof that no non-negative x has a much shorter residual than the one that was found.

By weak duality, if a vector y has a·y ≤ 0 for every column a, then no residual is shorter than
b·y / ‖y‖. At the optimum the residual itself is such a y, but only just: its products with the free
columns are 0, and rounding hides their signs. So y starts from the residual, tilted away from those
columns, and is then moved away from each column that it still leans towards.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.solvers.arithmetic import divide, dot, epsilon, norm, one_hot, square_norm
from repjax.solvers.loop import iterate
from repjax.solvers.nnls.free_set import FreeSet
from repjax.solvers.nnls.problem import Problem, normalise

PROMISE = 1e-3  # of ‖b‖: the most by which a converged residual is longer than the shortest


class _Solved(NamedTuple):
    """A problem, its free set, and the `tilt` whose product with each free column is positive."""

    problem: Problem
    free: FreeSet
    tilt: Float[Array, " row"]

    def leaning(self, y: Array, exempt: Array) -> Float[Array, " column"]:
        """Return each column's product with the tilted y, plus the rounding in that product."""
        return jnp.where(exempt, 0, dot(self.problem.columns, y - self.tilt) + epsilon(y))


class _Candidate(NamedTuple):
    """A dual vector before its tilt, and how it leans towards each column that is not exempt."""

    y: Float[Array, " row"]
    leaning: Float[Array, " column"]
    exempt: Bool[Array, " column"]
    steps: Array


def is_certified(problem: Problem, free: FreeSet) -> Array:
    """Return whether the residual is proved to be within `PROMISE` of the shortest, or `tol`."""
    eps, allowed = epsilon(free.x), jnp.maximum(PROMISE, problem.tol)
    residual = problem.target - dot(free.x, free.columns)
    longest = norm(residual) + eps * norm(free.x)  # what its true length may be

    margin = (PROMISE / 4 / free.x.sum()).clip(3 * eps, 64 * eps)  # it costs the bound margin Σx
    solved = _Solved(problem, free, margin * free.pseudoinverse.sum(axis=0))
    y, _ = normalise(free.least_squares(free.least_squares(residual)[1])[1])
    # No residual is shorter than 0, so a short one needs no other proof.
    exempt = ~problem.columns.any(axis=1) | (longest <= allowed)
    first = _Candidate(y, solved.leaning(y, exempt), exempt, jnp.int32(0))
    end = iterate(_step, _terminate, solved, first)

    y, _ = normalise(end.y - solved.tilt)
    shortest = jnp.where((end.leaning <= 0).all(), jnp.maximum(dot(problem.target, y), 0), 0)
    return longest - shortest <= allowed


def _step(solved: _Solved, candidate: _Candidate) -> _Candidate:
    """Reflect y in the worst column's constraint (Motzkin and Schoenberg 1954).

    y moves only where no free column sees it. That cannot help with a column which those span, such
    as the opposite of one. It is exempt if y is orthogonal to it, as is one whose gain is within
    the caller's `tol`.
    """
    problem, free, _ = solved
    worst = candidate.leaning.argmax()
    column = free.decompose(problem.columns[worst])
    overlap = dot(column.vector, candidate.y)
    allowed = jnp.where(column.is_independent, problem.tol * norm(column.rest), column.rounding)
    is_exempt = (overlap <= allowed) & (allowed > 0)

    distance = candidate.leaning[worst] + epsilon(overlap)
    move = 2 * distance * divide(column.rest, square_norm(column.rest))
    y = jnp.where(column.is_independent & ~is_exempt, candidate.y - move, candidate.y)
    exempt = candidate.exempt | (is_exempt & one_hot(worst, len(problem.columns)))
    return _Candidate(y, solved.leaning(y, exempt), exempt, candidate.steps + 1)


def _terminate(solved: _Solved, candidate: _Candidate) -> Array:
    return ~(candidate.leaning > 0).any() | (candidate.steps >= 3 * len(candidate.leaning))
