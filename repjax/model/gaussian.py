"""rep-plus's completion: the conditional mean under a visit ⊗ gene Gaussian.

A patient's deviations from the visit means have covariance S ⊗ (W Wᵀ + I), where S couples visits
and the few columns of W couple genes. No matrix of genes by genes is ever formed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg
from jaxtyping import Float

from repjax.model.completion import Training
from repjax.model.scaling import Scaling, attended, learn_scaling
from repjax.solvers.linalg import divide, dot, eigh, einsum, epsilon, invert, qr, square_norm

_COMPONENTS = 128
_ROUNDS = 5
_FLOOR = 0.02  # of the variance, counted as noise however well the genes explain each other


class Gaussian(NamedTuple):
    """The visit means, S, and W as orthonormal `axes` whose squared lengths are `strength`.

    S comes twice, because shared patterns last longer than noise does. `coupling` is measured on
    what other genes leave unexplained, and fills a sample's gaps. `persistence` is measured on
    the whole profile, and fills a missed visit.
    """

    scaling: Scaling
    mean: Float[Array, "visit gene"]
    coupling: Float[Array, "visit visit"]
    persistence: Float[Array, "visit visit"]
    axes: Float[Array, "gene component"]
    strength: Float[Array, " component"]

    @property
    def shape(self) -> tuple[int, int]:
        return self.mean.shape[-1], self.mean.shape[-2]

    def components(self) -> tuple[Array, Array]:
        """The strongest patterns over genes, and those over visits, for plots."""
        count = min(4, *self.shape)
        variance, visit = eigh(self.persistence)
        visit *= jnp.sqrt(variance) * jnp.where(visit.sum(axis=0) < 0, -1, 1)
        return self.axes[:, ::-1][:, :count], visit[:, ::-1][:, :count]

    def complete(self, x: Array) -> tuple[Array, Array]:
        """New patients in the model's units with no gaps, and whether the solves converged.

        A visit uses nothing from a later one.
        """
        z = self.scaling.apply(x)
        visits = jnp.arange(z.shape[1])

        def up_to(visit: Array) -> tuple[Array, Array]:
            past = jnp.where(visits[:, None] <= visit, z, jnp.nan)
            deviations, converged = jax.vmap(self.condition)(past)
            return deviations[:, visit], converged

        deviations, converged = lax.map(up_to, visits)
        return jnp.where(jnp.isnan(z), self.mean + deviations.swapaxes(0, 1), z), converged

    def whiten(self, rows: Array) -> Array:
        """Multiply by the inverse of W Wᵀ + I."""
        return rows - dot(dot(rows, self.axes) * self.strength / (1 + self.strength), self.axes.T)

    def condition(self, z: Array) -> tuple[Array, Array]:
        """One patient's deviations `[visit, gene]` given their measured values, and the status."""
        present = attended(z)
        gap, precision = jnp.isnan(z) & present[:, None], _precision(self.coupling, present)
        known = jnp.where(jnp.isnan(z), 0, z - self.mean)

        def slope(deviations: Array) -> Array:
            return jnp.where(gap, self.whiten(dot(precision, deviations)), 0)

        def system(fill: Array) -> Array:
            return slope(jnp.where(gap, fill, 0))

        # The gaps take the values at which the density has no slope. A missed visit is left out
        # of that system, which it would slow, and follows from the others afterwards.
        tolerance, pull = epsilon(z) ** 0.6, -slope(known)
        fill, _ = cg(system, pull, tol=tolerance, maxiter=1000)
        converged = square_norm(system(fill) - pull).sum() <= 1e-4 * square_norm(pull).sum()
        deviations = known + jnp.where(gap, fill, 0)
        missed = dot(_regression(self.persistence, present), deviations)
        return jnp.where(present[:, None], deviations, missed), converged


def learn_gaussian(data: Training) -> tuple[Gaussian, Array, Array]:
    """The model, the training tensor in its units with no gaps, and whether the solves converged.

    A few rounds alternate between estimating the covariances and filling the gaps.
    """
    scaling = learn_scaling(data.x, scale=True)
    z = scaling.apply(data.x)
    visits, genes = z.shape[1:]
    present, mean = attended(z), _visit_means(z, scaling.mean)

    def refine(_: int, carry: tuple[Gaussian, Array, Array]) -> tuple[Gaussian, Array, Array]:
        model, deviations = carry[:2]
        precision = jax.vmap(_precision, (None, 0))(model.coupling, present)
        model = _fit_genes(model, deviations, precision, present.sum(dtype=z.dtype))
        model = model._replace(
            coupling=_fit_visits(model.coupling, deviations, model.whiten(deviations), present),
            persistence=_fit_visits(model.persistence, deviations, deviations, present),
        )
        deviations, converged = jax.vmap(model.condition)(z)
        return model, deviations, converged.all()

    start = jax.random.normal(jax.random.key(0), (genes, min(genes, _COMPONENTS)), jnp.float32)
    covariance = (jnp.eye(visits, dtype=z.dtype) + 0.5) / 1.5
    model = Gaussian(
        scaling, mean, covariance, covariance, start.astype(z.dtype), 0 * start[0].astype(z.dtype)
    )
    first = model, jnp.where(jnp.isnan(z), 0, z - mean), jnp.bool_(False)
    model, deviations, converged = lax.fori_loop(0, _ROUNDS, refine, first)
    return model, jnp.where(jnp.isnan(z), mean + deviations, z), converged


def _visit_means(z: Array, overall: Array) -> Array:
    """Each visit's mean, shrunk toward `overall` as far as visits differ only by chance."""
    count = jnp.sum(~jnp.isnan(z), axis=0, dtype=z.dtype)
    offset = divide(jnp.nansum(z - overall, axis=0), count)
    within = divide(jnp.nansum((z - overall - offset) ** 2), jnp.maximum(count - 1, 0).sum())
    between = jnp.maximum(
        divide(jnp.sum(count * offset**2 - within * jnp.sign(count)), count.sum()), 0
    )
    return overall + offset * divide(count * between, count * between + within)


def _fit_genes(model: Gaussian, deviations: Array, precision: Array, samples: Array) -> Gaussian:
    """One step of subspace iteration on the genes' covariance, with the visits' taken out."""
    decoupled = divide(dot(precision, deviations), samples)

    def covariance_times(vectors: Array) -> Array:
        return einsum("pvg,pvc->gc", deviations, dot(decoupled, vectors))

    basis, _ = qr(covariance_times(model.axes))
    variance, rotation = eigh(dot(basis.T, covariance_times(basis)))
    noise, edge = _chance_level(variance, jnp.sum(deviations * decoupled), len(basis), samples)
    # Axes near chance get a ridge regression's shrinkage, and those far above it almost none.
    strength = divide(jnp.maximum(variance, 0), edge * noise)
    strength += jnp.maximum(divide(variance, noise) - 2 * edge, 0)
    # A gene that never varied must not take up rounding errors, since its unit is arbitrary.
    axes = jnp.where(deviations.any(axis=(0, 1))[:, None], dot(basis, rotation), 0)
    return model._replace(axes=axes, strength=strength)


def _chance_level(variance: Array, total: Array, genes: int, samples: Array) -> tuple[Array, Array]:
    """The noise's variance, and the largest multiple of it that chance gives an axis.

    That is the Marchenko-Pastur edge, which grows with genes per sample and needs no tuning.
    """
    edge = (1 + jnp.sqrt(divide(genes, samples))) ** 2

    def reestimate(_: int, noise: Array) -> Array:
        signal = variance > edge * noise
        count = signal.sum(dtype=total.dtype)
        rest = divide(total - jnp.sum(variance * signal), genes - count)
        return jnp.maximum(rest * samples / jnp.maximum(samples - count, 1), _FLOOR * total / genes)

    return lax.fori_loop(0, 10, reestimate, total / genes), edge


def _precision(covariance: Array, present: Array) -> Array:
    """The inverse over the visits that are `present`, and 0 elsewhere."""
    both = present[:, None] & present[None]
    identity = jnp.eye(len(present), dtype=covariance.dtype)
    return jnp.where(both, invert(jnp.where(both, covariance, identity)), 0)


def _regression(covariance: Array, present: Array) -> Array:
    """The weights that predict every visit from those that are `present`."""
    return dot(covariance, _precision(covariance, present))


def _fit_visits(old: Array, left: Array, right: Array, present: Array) -> Array:
    """An EM step for a covariance of visits, up to its scale, with one pseudo-patient."""
    products = einsum("psg,ptg->pst", left, right)
    precision = jax.vmap(_precision, (None, 0))(old, present)
    level = divide(jnp.sum(products * precision), present.sum(dtype=old.dtype))
    weights = dot(old, precision)
    each = dot(dot(weights, divide(products, level) - old), weights.mT) + old
    new = jnp.where(present.any(axis=1)[:, None, None], each, 0).sum(0)
    new += jnp.eye(len(old), dtype=old.dtype)
    return new / jnp.diagonal(new).mean()
