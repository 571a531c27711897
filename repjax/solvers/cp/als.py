"""The sweeps of a masked non-negative CP fit: alternating least squares, with momentum.

Here a factor is `[component, size]` and the tensor is a matrix of samples by genes: long axes come
last, where XLA vectorises, and a sweep's two passes over the data are plain matrix products.

Intensities far from 0 make the components nearly parallel, and then only exact solves for a
factor's rows make headway. Each sweep takes one round of pivoting and remembers the free
variables, which soon stop changing. The momentum is Nesterov's, with the adaptive restart of
O'Donoghue and Candès (2015); for ALS itself, see Kolda and Bader (2009), Tensor decompositions and
applications.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Shaped

from repjax.solvers.linalg import Table, against_rows, divide, dot, epsilon, square_norm
from repjax.solvers.loop import iterate, over_batch
from repjax.solvers.pivoting import Gram, Round, Vectors, pivot
from repjax.solvers.reductions import sums, total
from repjax.solvers.status import Stop

TOLERANCE = 1e-6  # of the loss: a sweep that gains less than this share ends the fit
# Factors are then right to two or three digits. By default a fit goes on, to an aim or until its
# patience ends: float64 to the nine digits of a finite difference, and float32 where that is cheap.
_PRECISE, _POLISHED, _CHEAP = (1e-19, 1000), (3e-8, 300), 2**16  # the last is in cells
MAX_SWEEPS = 5000
_DAMPING, _DECAY = 2.0, 0.6  # undamped, the first sweeps would kill components
_MANY_GENES = 1000  # from which it repays compiling a sweep both with and without a mask
_MAX_AGE = 100  # momentum can feed a slow spiral whose rise in the loss hides in the rounding

Result = TypeVar("Result")


class Modes(NamedTuple):
    """Something of each component along the tensor's axes. The two short axes share one array."""

    gene: Shaped[Array, "component gene"]
    patient_visit: Shaped[Array, "component patient+visit"]


class Tensor:
    """The measured cells, and the sums over them that make a factor's normal equations.

    A row's Gram matrix is the cells' weights times the other factors' pairwise products. If the
    weights are the same for all genes, that needs no pass over the genes.
    """

    def __init__(
        self, x: Float[Array, "patient visit gene"], weight: Float[Array, "patient visit #gene"]
    ) -> None:
        weights = weight.reshape(-1, weight.shape[-1])
        values = lax.optimization_barrier(jnp.where(weights > 0, x.reshape(-1, x.shape[-1]), 0))
        # A sample's one weight can multiply its sums instead, which spares a copy of the data.
        by_sample = weights.shape[-1] == 1
        weighted = values if by_sample else weights * values
        self.of_sums: Array | int = weights.T if by_sample else 1
        self.values, self.data = values.reshape(x.shape), Table.for_loop(weighted)
        self.mask = None if by_sample else Table.for_loop(weights)
        self.patients, self.size, self.varied = len(x), x.size, None
        if weights.shape[-1] >= _MANY_GENES:  # traced gaps may yet turn out to be whole samples
            self.varied = over_batch((weights != weights[:, :1]).any())
        self.present = weights[None, :, 0]
        self.energies = (self.of_sums * total(weighted * values)[None]).reshape(x.shape[:2])
        self.energy = total(self.energies.ravel())
        self.noise = 64 * epsilon(x) * self.energy  # the rounding in a sweep's loss

    def apart(self, patient_visit: Array) -> tuple[Array, Array]:
        """The patients' part, and the visits'."""
        return patient_visit[:, : self.patients], patient_visit[:, self.patients :]

    def with_mask(self, compute: Callable[[Table | None], Result]) -> Result:
        """`compute` of the cells' weights, or of None if those are the same for all genes."""
        if self.varied is None:
            return compute(self.mask)
        return lax.cond(self.varied, lambda: compute(self.mask), lambda: compute(None))

    def gene_grams(self, sample: Vectors, mask: Table | None) -> Gram:
        """Of each gene, given the samples' loadings."""
        if mask is None:
            return dot(sample * self.present, sample.T)[..., None]
        return _unpack(mask.over_rows(_pairs(sample)), len(sample))

    def sample_grams(self, gene: Vectors, mask: Table | None) -> Gram:
        """Of each sample, given the genes' factors."""
        if mask is None:
            return against_rows(gene, gene)[..., None] * self.present[None]
        return _unpack(mask.over_columns(_pairs(gene)), len(gene))


class _Momentum(NamedTuple):
    ahead: Array  # the patients and the visits, extrapolated; a sweep solves for the genes first
    free: Modes
    age: Array  # sweeps since the momentum was reset


class Descent(NamedTuple):
    """The state between sweeps."""

    work: _Momentum
    factors: Modes
    loss: Array  # a difference of large sums, so its last digits must not steer anything
    converged: Array
    steps: Array
    done: Array


def descend(
    tensor: Tensor, start: Modes, reg: Array, steps: Array, damped: Array, stop: Stop
) -> Descent:
    """Sweep until the factors are stationary. The count of sweeps goes on from `steps`."""
    energy, most = tensor.energy, stop.steps_or(MAX_SWEEPS)
    tolerance = TOLERANCE if stop.tol is None else stop.tol
    is_double = energy.dtype == jnp.float64

    def advance(state: Descent) -> Descent:
        damping = jnp.where(damped, _DAMPING * _DECAY ** state.steps.astype(reg.dtype), 0)
        damping += 16 * epsilon(reg)
        new, free, value, unsettled = _sweep(tensor, state, reg, damping)
        loss, steps = energy + value, state.steps + 1
        ahead, age = _extrapolate(state, new, loss > state.loss + tensor.noise)
        size, undamped = jnp.maximum(loss, 1e-6 * energy), damping < 1e-3
        enough = converged = (unsettled <= tolerance * size) & undamped
        if stop.tol is None and (is_double or tensor.size <= _CHEAP):
            aim, patience = _PRECISE if is_double else _POLISHED
            enough &= (unsettled <= aim * size) | (steps >= patience)
        done = enough | (steps >= most) | jnp.isnan(loss)
        return Descent(_Momentum(ahead, free, age), new, loss, converged, steps, done)

    patient, visit = tensor.apart(start.patient_visit)
    squares = square_norm(patient), square_norm(start.gene), square_norm(visit)
    start, zero = _balance(tensor, start, *squares), jnp.zeros_like(energy)
    momentum = _Momentum(start.patient_visit, Modes(*(factor > 0 for factor in start)), zero)
    first = Descent(momentum, start, zero + jnp.inf, jnp.bool_(False), steps, steps >= most)
    return iterate(advance, first)


def _sweep(
    tensor: Tensor, state: Descent, reg: Array, damping: Array
) -> tuple[Modes, Modes, Array, Array]:
    """The new factors and free variables, the loss less Σ x², and how far the loss still moves."""
    (ahead, free, _), rank = state.work, len(state.factors.gene)
    old_patient, old_visit = tensor.apart(ahead)
    free_patient, free_visit = tensor.apart(free.patient_visit)
    ridge = reg * np.eye(rank, dtype=reg.dtype)[..., None]

    sample = (old_patient[..., None] * old_visit[:, None]).reshape(rank, -1)
    target = tensor.data.over_rows(sample * tensor.of_sums)

    def for_genes(mask: Table | None) -> tuple[Round, Gram]:
        gram = tensor.gene_grams(sample, mask) + ridge
        gene = pivot(gram, target, state.factors.gene, free.gene, damping)
        return gene, tensor.sample_grams(gene.x, mask)

    # The patients and the visits share each sample's normal equations.
    gene, quadratic = tensor.with_mask(for_genes)
    quadratic = quadratic.reshape(rank, rank, tensor.patients, -1)
    linear = (tensor.data.over_columns(gene.x) * tensor.of_sums).reshape(rank, tensor.patients, -1)

    def given(other: Array, axis: int) -> tuple[Gram, Vectors]:
        pairs = other[None] * other[:, None]
        return total(quadratic * pairs, axis) + ridge, total(linear * other, axis)

    patient = pivot(*given(old_visit[:, None], -1), old_patient, free_patient, damping)
    visit = pivot(*given(patient.x[..., None], -2), old_visit, free_visit, damping)

    # The genes' own gain only makes up for the extrapolation that they were left out of.
    value, unsettled = sums(
        visit.value + reg * (gene.squares + patient.squares),
        patient.gained + visit.gained + patient.remaining + gene.remaining + visit.remaining,
    )
    new = Modes(gene.x, jnp.concatenate([patient.x, visit.x], axis=1))
    free = Modes(gene.free, jnp.concatenate([patient.free, visit.free], axis=1))
    return (
        _balance(tensor, new, patient.squares, gene.squares, visit.squares),
        free,
        value,
        unsettled,
    )


def _extrapolate(state: Descent, new: Modes, uphill: Array) -> tuple[Array, Array]:
    """Nesterov's step past `new`, and its age. It starts anew when a sweep had to undo it."""
    (ahead, _, age), now, last = state.work, new.patient_visit, state.factors.patient_visit
    overshot = uphill | (total(((now - ahead) * (now - last)).ravel()) < 0)
    age = jnp.where(overshot | (age >= _MAX_AGE), 0, age + 1)
    return jnp.maximum(now + age / (age + 2) * (now - last), 0), age


def _balance(tensor: Tensor, factors: Modes, patient: Array, gene: Array, visit: Array) -> Modes:
    """Give each component one length in all three modes, which minimises the ridge term.

    The last three arguments are the components' squared lengths.
    """
    lengths = jnp.sqrt(jnp.stack([patient, gene, visit]))
    product = lengths * jnp.roll(lengths, 1, 0) * jnp.roll(lengths, 2, 0)
    ratios = divide(jnp.cbrt(product), lengths)[..., None]
    is_patient = np.arange(factors.patient_visit.shape[1])[None] < tensor.patients
    return Modes(
        factors.gene * ratios[1],
        factors.patient_visit * jnp.where(is_patient, ratios[0], ratios[2]),
    )


def _pairs(factor: Vectors) -> Array:
    """The products of components i and j, for i ≤ j: a Gram matrix is symmetric."""
    one, other = np.triu_indices(len(factor))
    factor = lax.optimization_barrier(factor)  # or XLA computes it anew for each pair
    return factor[one] * factor[other]


def _unpack(pairs: Array, rank: int) -> Gram:
    """Sums of `_pairs` as whole matrices."""
    place = np.zeros((rank, rank), np.int32)
    place[np.triu_indices(rank)] = np.arange(len(pairs))
    return pairs[np.maximum(place, place.T)]
