"""rep-plus's completion: the conditional mean under a visit ⊗ gene Gaussian.

A patient's deviations from the visit means have covariance S ⊗ (W Wᵀ + I), where S couples visits
and the few columns of W couple genes. No matrix of genes by genes is ever formed.
"""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.sparse.linalg import cg
from jaxtyping import Float

from repjax.completion.base import FEWEST, Completion, Filled, Learnt, Settings
from repjax.completion.expression import Expression, Measured
from repjax.completion.scaling import learn_robust_scaling, winsorised
from repjax.solvers.arithmetic import divide, dot, einsum, epsilon, one_hot, square_norm
from repjax.solvers.batching import if_any
from repjax.solvers.linalg import eigh, invert, qr
from repjax.solvers.loop import repeat, scan

_COMPONENTS = 128
_ROUNDS = 5
_NOISE_FLOOR = 0.02  # of the variance, counted as noise however well the genes explain each other
_LIMIT = 3.0  # standard deviations, past which a value says no more about the gaps
_PATIENTS_PER_AXIS = 4


class Gaussian(Completion):
    """A completion by the conditional mean of a Gaussian with covariance S ⊗ (W Wᵀ + I).

    It holds the visit means, S, and W as orthonormal `axes` whose squared lengths are `strength`.

    S comes twice, because shared patterns last longer than noise does. `coupling` is measured on
    what other genes leave unexplained, and fills a sample's gaps. `persistence` is measured on
    the whole profile, and fills a missed visit. Deviations count up to `limit`.
    """

    mean: Float[Array, "visit gene"]
    coupling: Float[Array, "visit visit"]
    persistence: Float[Array, "visit visit"]
    axes: Float[Array, "gene component"]
    strength: Float[Array, " component"]
    limit: Float[Array, ""]

    @classmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        """Learn the model in a few rounds that estimate the covariances and then fill the gaps."""
        scaling = learn_robust_scaling(x.values)
        z = winsorised(x.scaled(scaling).values)
        present = x.attended
        visits, genes = z.shape[1:]
        mean = _visit_means(z)

        def refine(_: Array, carry: tuple[Self, Array, Array]) -> tuple[Self, Array, Array]:
            """Run one round: refit the covariances to the filled deviations, and fill anew."""
            model, deviations, _converged = carry
            model = model._refitted(deviations, present)
            deviations, converged = model._condition_all(replace(x, values=z))
            return model, deviations, converged

        axes = cls._first_axes(genes).astype(z.dtype)
        limit = jnp.asarray(_LIMIT, z.dtype)
        covariance = (jnp.eye(visits, dtype=z.dtype) + 0.5) / 1.5
        model = cls(scaling, mean, covariance, covariance, axes, 0 * axes[0], limit)
        first = model, jax.vmap(model._deviations)(z), jnp.bool_(False)
        model, deviations, converged = repeat(_ROUNDS, refine, first)
        filled = jnp.where(jnp.isnan(z), mean[None] + deviations, z)
        return Learnt(model._without_identifying_axes(deviations), filled, converged)

    def complete(self, x: Measured) -> Filled:
        z = x.scaled(self.scaling).values
        measured = jax.vmap(self._deviations)(z)
        gaps = None if x.whole_samples else jnp.isnan(z) & x.attended[..., None]
        deviations, converged = jax.vmap(self._filter)(measured, gaps, x.attended)
        so_far = jnp.where(jnp.isnan(z), self.mean[None] + deviations, z)
        lasting = self.persistence[0] / self.persistence[0, 0]
        from_first = self.mean[None] + lasting[None, :, None] * deviations[:, :1]
        return Filled(so_far, from_first.at[:, 0].set(so_far[:, 0]), converged.all())

    def expected(self) -> np.ndarray:
        """Return the training patients' mean `[visit, gene]`, on the host."""
        return np.asarray(self.mean)

    def most_patients(self) -> float:
        """Return an upper bound on the number of training patients, from the number of axes.

        `_without_identifying_axes` keeps an axis for every few patients, until the axes run out.
        """
        genes, axes = self.axes.shape
        if 1 < axes < min(genes, _COMPONENTS):
            return (axes + 1) * _PATIENTS_PER_AXIS - 1
        return super().most_patients()

    @staticmethod
    def _first_axes(genes: int) -> Array:
        """Return the fixed random `[gene, component]` from which subspace iteration starts."""
        return jax.random.normal(jax.random.key(0), (genes, min(genes, _COMPONENTS)), jnp.float32)

    def _deviations(self, z: Array) -> Array:
        """Return one patient's deviations from the visit means, clipped to `limit`; 0 in a gap."""
        return jnp.where(jnp.isnan(z), 0, z - self.mean).clip(-self.limit, self.limit)

    def _whiten(self, rows: Array) -> Array:
        """Multiply by the inverse of W Wᵀ + I."""
        shrinkage = self.strength / (1 + self.strength)
        return rows - dot(dot(rows, self.axes) * shrinkage[None], self.axes.T)

    def _filter(self, measured: Array, gaps: Array | None, present: Array) -> tuple[Array, Array]:
        """Return one patient's deviations at each visit given the values so far, and the status.

        The inverse of each S grows by a visit at a time, so it is found only once for a patient.
        """
        visits = np.arange(len(present), dtype=np.int32)

        def add(precisions: tuple[Array, Array], visit: Array) -> tuple[Any, Any]:
            """Take in one more visit; return the new precisions, its deviations and the status."""
            _, coupling = _add_visit_to_precision(
                self.coupling, precisions[0], visit, present[visit]
            )
            weights, persistence = _add_visit_to_precision(
                self.persistence, precisions[1], visit, present[visit]
            )
            known = measured, jnp.bool_(True)
            if gaps is not None:
                so_far = gaps & (visits <= visit)[:, None]
                is_read = jnp.where(present[visit], gaps[visit].any(), so_far.any())
                known = if_any(is_read, partial(self._fill_gaps, measured, so_far, coupling), known)
            filled, converged = known
            deviation = jnp.where(present[visit], filled[visit], dot(weights, filled))
            return (coupling, persistence), (deviation, converged)

        nothing = jnp.zeros_like(self.coupling)
        return scan(add, (nothing, nothing), visits)[1]

    def _condition_all(self, z: Measured) -> tuple[Array, Array]:
        """Return the patients' deviations given all of their measured values, and the status."""
        deviations = jax.vmap(self._deviations)(z.values)
        present = z.attended
        converged = jnp.bool_(True)
        if not z.whole_samples:
            gaps = ~z.seen & present[..., None]
            precision = jax.vmap(_precision, (None, 0))(self.coupling, present)
            deviations, converged = jax.vmap(self._fill_gaps)(deviations, gaps, precision)
        # A missed visit is left out of the gaps' system, which it would slow, and follows here.
        precision = jax.vmap(_precision, (None, 0))(self.persistence, present)
        missed = dot(einsum("st,ptu->psu", self.persistence, precision), deviations)
        return jnp.where(present[..., None], deviations, missed), converged.all()

    def _fill_gaps(self, known: Array, gap: Array, precision: Array) -> tuple[Array, Array]:
        """Fill one patient's gaps with their conditional mean, and say whether that converged.

        It is where the log density's gradient in the gaps is zero, which conjugate gradients find.
        `known` is the deviations `[visit, gene]`, and `precision` is the inverse of S.
        """

        def gap_gradient(deviations: Array) -> Array:
            return jnp.where(gap, self._whiten(dot(precision, deviations)), 0)

        def system(fill: Array) -> Array:
            return gap_gradient(jnp.where(gap, fill, 0))

        right_side = -gap_gradient(known)
        fill, _ = cg(system, right_side, tol=epsilon(known) ** 0.6, maxiter=1000)
        converged = (
            square_norm(system(fill) - right_side).sum() <= 1e-4 * square_norm(right_side).sum()
        )
        return known + jnp.where(gap, fill, 0), converged

    def _refitted(self, deviations: Expression, present: Array) -> Self:
        """Return the model after one step of estimation for W, and then one for each S."""
        model = self._with_new_axes(deviations, present)
        unexplained = jax.vmap(model._whiten)(deviations)
        return replace(
            model,
            coupling=_fit_visits(self.coupling, deviations, unexplained, present),
            persistence=_fit_visits(self.persistence, deviations, deviations, present),
        )

    def _with_new_axes(self, deviations: Expression, present: Array) -> Self:
        """Return the model with W's `axes` and `strength` refitted to the deviations."""
        precision = jax.vmap(_precision, (None, 0))(self.coupling, present)
        samples = present.sum(dtype=deviations.dtype)
        axes, strength = _fit_genes(self.axes, deviations, precision, samples)
        return replace(self, axes=axes, strength=strength)

    def _without_identifying_axes(self, deviations: Expression) -> Self:
        """Drop the axes that would let a training sample be rebuilt from a part of it.

        As many axes as samples span them all. So only the strongest few stay, and of those none
        that is mostly one patient's.
        """
        by_patient = jnp.sum(einsum("pvg,gc->pvc", deviations, self.axes) ** 2, axis=1)
        most = deviations.any(axis=(1, 2)).sum() // _PATIENTS_PER_AXIS
        strongest = jnp.arange(len(self.strength))[::-1] < most  # they are in rising order
        kept = strongest & (by_patient.max(axis=0) < by_patient.sum(axis=0) / 2)
        axes = jnp.where(kept[None], self.axes, 0)
        strength = jnp.where(kept, self.strength, 0)
        stored = slice(-max(len(deviations) // _PATIENTS_PER_AXIS, 1), None)
        return replace(self, axes=axes[:, stored], strength=strength[stored])


class Uncoupled(Gaussian):
    """A `Gaussian` with W = 0, which fills a gap from the same gene's other visits alone."""

    @staticmethod
    def _first_axes(genes: int) -> Array:
        return jnp.zeros((genes, 1))

    def _with_new_axes(self, deviations: Expression, present: Array) -> Self:
        return self


def _visit_means(z: Expression) -> Array:
    """Return the means `[visit, gene]`, shrunk toward 0 as far as visits differ only by chance."""
    count = jnp.sum(~jnp.isnan(z), axis=0, dtype=z.dtype)
    mean = divide(jnp.nansum(z, axis=0), count)
    within = divide(jnp.nansum((z - mean[None]) ** 2), jnp.maximum(count - 1, 0).sum())
    between = divide(jnp.sum(count * mean**2 - within * jnp.sign(count)), count.sum()).clip(0)
    return jnp.where(count >= FEWEST, mean * divide(count * between, count * between + within), 0)


def _fit_genes(
    axes: Array, deviations: Array, precision: Array, samples: Array
) -> tuple[Array, Array]:
    """Return W's axes and strengths after one step of subspace iteration on the gene covariance.

    The visits' covariance is taken out first, by each patient's `precision`.
    """
    decoupled = divide(dot(precision, deviations), samples)

    def covariance_times(vectors: Array) -> Array:
        return einsum("pvg,pvc->gc", deviations, einsum("pvg,gc->pvc", decoupled, vectors))

    basis, _ = qr(covariance_times(axes))
    variance, rotation = eigh(dot(basis.T, covariance_times(basis)))
    noise, edge = _chance_level(variance, jnp.sum(deviations * decoupled), len(basis), samples)
    # Axes near chance get a ridge regression's shrinkage, and those far above it almost none.
    strength = divide(jnp.maximum(variance, 0), edge * noise)
    strength += jnp.maximum(divide(variance, noise) - 2 * edge, 0)
    # A gene that never varied must not take up rounding errors, since its unit is arbitrary.
    varies = jnp.abs(deviations).max(axis=(0, 1)) > 0
    return jnp.where(varies[:, None], dot(basis, rotation), 0), strength


def _chance_level(variance: Array, total: Array, genes: int, samples: Array) -> tuple[Array, Array]:
    """Return the noise's variance, and the largest multiple of it that chance gives an axis.

    That is the Marchenko-Pastur edge, which grows with genes per sample and needs no tuning.
    """
    edge = (1 + jnp.sqrt(divide(genes, samples))) ** 2

    def reestimate(_: Array, noise: Array) -> Array:
        signal = variance > edge * noise
        count = signal.sum(dtype=total.dtype)
        rest = divide(total - jnp.where(signal, variance, 0).sum(), genes - count)
        return jnp.maximum(
            rest * samples / jnp.maximum(samples - count, 1), _NOISE_FLOOR * total / genes
        )

    return repeat(10, reestimate, total / genes), edge


def _precision(covariance: Array, present: Array) -> Array:
    """Return the inverse of a covariance over the visits that are `present`, and 0 elsewhere."""
    both = present[:, None] & present[None]
    identity = jnp.eye(len(present), dtype=covariance.dtype)
    return jnp.where(both, invert(jnp.where(both, covariance, identity)), 0)


def _add_visit_to_precision(
    covariance: Array, precision: Array, visit: Array, is_present: Array
) -> tuple[Array, Array]:
    """Return a visit's regression weights on the visits in `precision`, and the new precision.

    The new precision includes the visit if it `is_present`.

    This is the inverse of a bordered matrix, by its Schur complement.
    """
    weights = dot(precision, covariance[visit])
    innovation = one_hot(visit, len(weights)).astype(weights.dtype) - weights
    variance = jnp.where(is_present, dot(innovation, covariance[visit]), 0)
    return weights, precision + jnp.outer(innovation, divide(innovation, variance))


def _fit_visits(old: Array, left: Array, right: Array, present: Array) -> Array:
    """Return a covariance of visits, up to its scale, after an EM step with one pseudo-patient.

    A patient's scatter matrix is the product over genes of `left` and `right`, which are both
    `[patient, visit, gene]`.
    """
    products = einsum("psg,ptg->pst", left, right)
    precision = jax.vmap(_precision, (None, 0))(old, present)
    level = divide(jnp.sum(products * precision), present.sum(dtype=old.dtype))
    weights = einsum("st,ptu->psu", old, precision)
    each = dot(dot(weights, divide(products, level) - old[None]), weights.mT) + old[None]
    new = jnp.where(present.any(axis=1)[:, None, None], each, 0).sum(0)
    new += jnp.eye(len(old), dtype=old.dtype)
    return new / jnp.diagonal(new).mean()
