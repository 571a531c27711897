"""Alternating least squares for masked non-negative CP, with momentum.

A sweep solves for each factor in turn, with the others held still (Kolda and Bader 2009, Tensor
decompositions and applications). Intensities far from 0 make the components nearly parallel, and
then only exact solves make headway. So each takes a round of block pivoting and remembers the free
variables, which soon stop changing. The momentum is Nesterov's, with the adaptive restart of
O'Donoghue and Candès (2015).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.solvers.arithmetic import divide, epsilon, norm
from repjax.solvers.cp.pivoting import Free, Gram, Round, Vectors, pivot
from repjax.solvers.cp.tensor import Factor, SampleEquations, Tensor
from repjax.solvers.status import Stop

TOLERANCE = 1e-6  # of the loss: a sweep that gains less than this share has converged
MAX_SWEEPS = 5000
# Factors are then right to two or three digits, which can leave a score 0.2 off. So by default a
# fit goes on, until a sweep gains less than this share or so many have been taken. In float64 that
# gives the nine digits of a finite difference.
_FURTHER = {"float32": (1e-7, 100), "float64": (1e-19, 1000)}
_SMALL = 2**17  # cells. In float32, only a smaller tensor goes on, since its sweeps cost little
_FIRST_DAMPING = 2.0  # undamped, the first sweeps from a random start would kill components
_DAMPING_DECAY = 0.6
# In sweeps. A longer one can feed a slow spiral, whose rise in the loss hides in rounding.
_LONGEST_MOMENTUM = 100


class Problem(NamedTuple):
    """A tensor to fit with the ridge weight `reg`. The sweeps from a random start are `damped`."""

    tensor: Tensor
    reg: Array
    damped: Array
    stop: Stop


class ALSState(NamedTuple):
    """The factors after a sweep, and what the next one starts from.

    Attributes:
        ahead: the extrapolated factors of all axes but the genes, which a sweep solves for first.
        free: which entries of each factor are off their bound.
        loss: a difference of large sums, so its last digits must not steer anything.
        unsettled: the share of the loss that the last sweep gained, or left to gain.
    """

    factors: tuple[Factor, ...]
    ahead: tuple[Factor, ...]
    free: tuple[Free, ...]
    since_restart: Array
    loss: Array
    unsettled: Array
    steps: Array


def init(factors: Sequence[Factor], steps: Array) -> ALSState:
    """Start from some factors, with no momentum. The count of sweeps goes on from `steps`."""
    factors = _balance(factors)
    free = tuple(factor > 0 for factor in factors)
    unknown = jnp.array(jnp.inf, factors[0].dtype)
    return ALSState(factors, factors[:-1], free, jnp.zeros_like(unknown), unknown, unknown, steps)


def step(problem: Problem, state: ALSState) -> ALSState:
    """Take one sweep: solve for the genes and then for each other axis, and extrapolate."""
    tensor, reg = problem.tensor, problem.reg
    ridge = reg * np.eye(len(state.factors[0]), dtype=reg.dtype)[..., None]
    decayed = _FIRST_DAMPING * _DAMPING_DECAY ** state.steps.astype(reg.dtype)
    damping = jnp.where(problem.damped, decayed, 0) + 16 * epsilon(reg)
    factors = [*state.ahead, state.factors[-1]]

    def solve_for(axis: int, gram: Gram, right: Vectors) -> Round:
        return pivot(gram + ridge, right, factors[axis], state.free[axis], damping)

    def solve_for_genes(tensor: Tensor) -> tuple[Round, SampleEquations]:
        gene = solve_for(-1, *tensor.gene_equations(state.ahead))
        return gene, tensor.sample_equations(gene.x)

    gene, samples = tensor.simplified(solve_for_genes)
    factors[-1] = gene.x
    others = []
    for axis in range(len(state.ahead)):
        others.append(solve_for(axis, *samples.of_axis(axis, factors[:-1])))
        factors[axis] = others[-1].x

    # The last solve's objective has all of the loss that depends on its own factor.
    earlier = [gene, *others[:-1]]
    loss = tensor.energy + others[-1].value + reg * sum(jnp.sum(each.x**2) for each in earlier)
    # The genes' own gain only makes up for the extrapolation that they were left out of.
    gain = jnp.sum(gene.remaining) + sum(jnp.sum(each.gained + each.remaining) for each in others)
    share = divide(gain, jnp.maximum(loss, 1e-6 * tensor.energy))
    unsettled = jnp.where(damping < 1e-3, share, jnp.inf)

    balanced = _balance(factors)
    ahead, since_restart = _extrapolate(state, balanced, loss > state.loss + tensor.rounding)
    free = tuple(each.free for each in [*others, gene])
    return ALSState(balanced, ahead, free, since_restart, loss, unsettled, state.steps + 1)


def terminate(problem: Problem, state: ALSState) -> Array:
    """Stop when a sweep gains next to nothing, the sweeps are spent, or a number overflows."""
    enough = has_converged(problem, state)
    is_small = problem.tensor.weighted.size < _SMALL
    if problem.stop.tol is None and (is_small or state.loss.dtype == jnp.float64):
        aim, patience = _FURTHER[state.loss.dtype.name]
        enough &= (state.unsettled <= aim) | (state.steps >= patience)
    return enough | (state.steps >= problem.stop.steps_or(MAX_SWEEPS)) | jnp.isnan(state.loss)


def has_converged(problem: Problem, state: ALSState) -> Array:
    """Return whether the last sweep gained less than the tolerance."""
    return state.unsettled <= (TOLERANCE if problem.stop.tol is None else problem.stop.tol)


def _extrapolate(
    state: ALSState, factors: Sequence[Factor], is_uphill: Array
) -> tuple[tuple[Factor, ...], Array]:
    """Return Nesterov's point past the new `factors`, and the sweeps since the last restart.

    The momentum restarts when a sweep had to undo it.
    """
    moves = [new - old for new, old in zip(factors[:-1], state.factors, strict=False)]
    agreement = sum(
        jnp.sum((new - ahead) * move)
        for new, ahead, move in zip(factors, state.ahead, moves, strict=False)
    )
    restarts = is_uphill | (agreement < 0) | (state.since_restart >= _LONGEST_MOMENTUM)
    since_restart = jnp.where(restarts, 0, state.since_restart + 1)
    momentum = since_restart / (since_restart + 2)
    ahead = (
        jnp.maximum(new + momentum * move, 0) for new, move in zip(factors, moves, strict=False)
    )
    return tuple(ahead), since_restart


def _balance(factors: Sequence[Factor]) -> tuple[Factor, ...]:
    """Give each component the same length along every axis, which minimises the ridge term."""
    lengths = jnp.stack([norm(factor) for factor in factors])
    common = jnp.prod(lengths, axis=0) ** (1 / len(factors))
    ratios = divide(common[None], lengths)
    return tuple(factor * ratio[:, None] for factor, ratio in zip(factors, ratios, strict=True))
