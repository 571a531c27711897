"""The sweeps of a masked non-negative CP fit: alternating least squares, with momentum.

Here a factor is `[component, size]` and the tensor is a matrix of samples by genes: long axes come
last, where XLA vectorises, and a sweep's two passes over the data are plain matrix products.

Intensities far from 0 make the components nearly parallel, and then only exact solves for a
factor's rows make headway. Each sweep takes one round of pivoting and remembers the free
variables, which soon stop changing.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.solvers.linalg import Table, against_rows, divide, dot, epsilon, square_norm
from repjax.solvers.loop import iterate
from repjax.solvers.pivoting import Gram, Vectors, pivot

TOLERANCE = 1e-6  # of the loss: a sweep that gains less than this share ends the fit
# Factors are then right to three digits. float64 goes on for a while, to the nine that a finite
# difference needs.
_AIM, _PATIENCE = 1e-19, 1000
_MAX_SWEEPS = 5000
_DAMPING, _DECAY = 2.0, 0.6  # undamped, the first sweeps would kill components
_MAX_AGE = 100  # momentum can feed a slow spiral whose rise in the loss hides in the rounding


class Modes(NamedTuple):
    """An array `[component, size]` for each of the tensor's axes."""

    patient: Array
    gene: Array
    visit: Array


class Tensor:
    """The measured cells, and the sums over them that make a factor's normal equations.

    A row's Gram matrix is the mask times the other factors' pairwise products. If every sample is
    whole or absent, the mask is the same for all genes, and needs no pass.
    """

    def __init__(self, x: Float[Array, "patient visit gene"], whole_samples: bool) -> None:
        samples = x.reshape(-1, x.shape[-1])
        seen = ~jnp.isnan(samples)
        values = jnp.where(seen, samples, 0)
        self.data = Table.for_loop(values)
        self.mask = None if whole_samples else Table.for_loop(seen.astype(x.dtype))
        self.present = seen[None, :, 0].astype(x.dtype)
        self.energy = dot(values * values, jnp.ones_like(values[0])).reshape(x.shape[:2])

    def over_samples(self, sample: Vectors) -> tuple[Gram, Vectors]:
        """Each gene's normal equations, given the samples' loadings."""
        if self.mask is None:
            gram = dot(sample * self.present, sample.T)[..., None]
        else:
            gram = _unpack(self.mask.over_rows(_pairs(sample)), len(sample))
        return gram, self.data.over_rows(sample)

    def over_genes(self, gene: Vectors) -> tuple[Array, Array]:
        """Each sample's normal equations, with the samples as `[patient, visit]`."""
        rank, shape = len(gene), self.energy.shape
        if self.mask is None:
            gram = against_rows(gene, gene)[..., None] * self.present[None]
        else:
            gram = _unpack(self.mask.over_columns(_pairs(gene)), rank)
        return gram.reshape(rank, rank, *shape), self.data.over_columns(gene).reshape(rank, *shape)


class Descent(NamedTuple):
    """The state between sweeps."""

    factors: Modes
    ahead: Modes  # extrapolated, except for the genes: a sweep solves for them first
    free: Modes
    age: Array  # sweeps since the momentum was reset
    loss: Array  # a difference of large sums, so its last digits must not steer anything
    converged: Array
    steps: Array
    done: Array


def descend(tensor: Tensor, start: Modes, reg: Array, steps: Array, damped: Array) -> Descent:
    """Sweep until the factors are stationary. The count of sweeps goes on from `steps`."""
    total = tensor.energy.sum()
    noise, precise = 64 * epsilon(total) * total, total.dtype == jnp.float64

    def advance(state: Descent) -> Descent:
        damping = jnp.where(damped, _DAMPING * _DECAY ** state.steps.astype(reg.dtype), 0)
        damping += 16 * epsilon(reg)
        new, free, value, unsettled = _sweep(tensor, state.ahead, state.free, reg, damping)
        loss, steps = total + value, state.steps + 1
        ahead, age = _extrapolate(state, new, loss > state.loss + noise)
        size, undamped = jnp.maximum(loss, 1e-6 * total), damping < 1e-3
        converged = (unsettled <= TOLERANCE * size) & undamped
        polishing = precise & (unsettled > _AIM * size) & (steps < _PATIENCE)
        done = (converged & ~polishing) | (steps >= _MAX_SWEEPS) | jnp.isnan(loss)
        return Descent(new, ahead, free, age, loss, converged & jnp.isfinite(loss), steps, done)

    start, no, zero = _balance(start), jnp.bool_(False), jnp.zeros_like(total)
    free = Modes(*(factor > 0 for factor in start))
    return iterate(advance, Descent(start, start, free, zero, zero + jnp.inf, no, steps, no))


def _sweep(
    tensor: Tensor, old: Modes, free: Modes, reg: Array, damping: Array
) -> tuple[Modes, Modes, Array, Array]:
    """The new factors and free variables, the loss less Σ x², and how far the loss still moves."""
    rank = len(old.gene)
    ridge = reg * np.eye(rank, dtype=reg.dtype)[..., None]

    sample = old.patient[..., None] * old.visit[:, None]
    gram, target = tensor.over_samples(sample.reshape(rank, -1))
    gene = pivot(gram + ridge, target, old.gene, free.gene, damping)

    quadratic, linear = tensor.over_genes(gene.x)  # the patients and the visits share these
    other = old.visit[:, None]
    gram, target = (quadratic * (other[None] * other[:, None])).sum(-1), (linear * other).sum(-1)
    patient = pivot(gram + ridge, target, old.patient, free.patient, damping)

    other = patient.x[..., None]
    gram, target = (quadratic * (other[None] * other[:, None])).sum(-2), (linear * other).sum(-2)
    visit = pivot(gram + ridge, target, old.visit, free.visit, damping)

    value = visit.value + reg * (jnp.sum(gene.x**2) + jnp.sum(patient.x**2))
    # The genes' own gain only makes up for the extrapolation that they were left out of.
    unsettled = patient.gained + visit.gained + patient.remaining + gene.remaining + visit.remaining
    new = _balance(Modes(patient.x, gene.x, visit.x))
    return new, Modes(patient.free, gene.free, visit.free), value, unsettled


def _extrapolate(state: Descent, new: Modes, uphill: Array) -> tuple[Modes, Array]:
    """Nesterov's step past `new`, and its age. It starts anew when a sweep had to undo it."""
    now, last, ahead = (
        jnp.concatenate([modes.patient, modes.visit], axis=1)
        for modes in (new, state.factors, state.ahead)
    )
    overshot = uphill | (jnp.sum((now - ahead) * (now - last)) < 0)
    age = jnp.where(overshot | (state.age >= _MAX_AGE), 0, state.age + 1)
    ahead = jnp.maximum(now + age / (age + 2) * (now - last), 0)
    patient, visit = jnp.split(ahead, [new.patient.shape[1]], axis=1)
    return Modes(patient, new.gene, visit), age


def _balance(factors: Modes) -> Modes:
    """Give each component one length in all three modes, which minimises the ridge term."""
    lengths = [jnp.sqrt(square_norm(factor))[:, None] for factor in factors]
    common = jnp.cbrt(lengths[0] * lengths[1] * lengths[2])
    return Modes(*(f * divide(common, n) for f, n in zip(factors, lengths, strict=True)))


def _pairs(factor: Vectors) -> Array:
    """The products of components i and j, for i ≤ j: a Gram matrix is symmetric."""
    return jnp.concatenate([factor[i, None] * factor[i:] for i in range(len(factor))])


def _unpack(pairs: Array, rank: int) -> Gram:
    """Sums of `_pairs` as whole matrices."""
    place = np.zeros((rank, rank), np.int32)
    place[np.triu_indices(rank)] = np.arange(len(pairs))
    return pairs[np.maximum(place, place.T)]
