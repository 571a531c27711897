"""rep-plus: genes give one number per visit, and a small logistic model remembers it.

The two stages are trained apart, so that the second sees each patient's evidence as if they were
new. That is what calibrates it, and what lets it ignore genes that say nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from repjax.model.completion import Training
from repjax.model.gaussian import Gaussian, learn_gaussian
from repjax.model.scaling import attended
from repjax.solvers.classifier import solve_plain
from repjax.solvers.design import Samples, factorise
from repjax.solvers.family import Family
from repjax.solvers.linalg import divide, dot, einsum, invert, square_norm

_LIMIT = 2.0  # standard deviations, past which a gene says no more
_FADE = 0.5  # what is left of a latest value after a visit, and of a mean after the whole course
_PRIOR = 3.0  # the precision of the second stage's weights


class Plus(NamedTuple):
    """The model. After `train`, all but the completion have a leading cell axis."""

    completion: Gaussian
    centre: Float[Array, " gene"]
    direction: Float[Array, " gene"]
    evidence_gains: Float[Array, " evidence_term"]
    feedback_gains: Float[Array, " feedback_term"]
    intercept: Float[Array, " visit"]

    @property
    def weights(self) -> Array:
        """The genes' effect on the log odds at a first visit."""
        return self.direction * self.evidence_gains[..., :2].sum(axis=-1, keepdims=True)

    @staticmethod
    def learn_completion(data: Training) -> tuple[Gaussian, Array, Array]:
        return learn_gaussian(data)

    @staticmethod
    def train(data: Training, lam: Array, rho: Array) -> tuple["Plus", Array]:
        """Complete the tensor once, and fit both stages for each pair in `lam` and `rho`."""
        completion, z, completed = learn_gaussian(data)
        present = attended(data.x)
        centre, direction, evidence = fit_evidence(
            bounded(z - completion.scaling.mean), present, data.y, lam
        )
        *gains, converged = jax.vmap(_fit_memory, (0, None, None, 0))(
            evidence, present, data.y, rho
        )
        centres = jnp.broadcast_to(centre, (len(lam), *centre.shape))
        return Plus(completion, centres, direction, *gains), converged & completed

    def score(self, z: Array, present: Array, y: Array) -> Array:
        """The log odds of a good response."""
        from_genes, from_responses = terms(dot(self._features(z), self.direction), present, y)
        recalled = dot(from_genes, self.evidence_gains) + dot(from_responses, self.feedback_gains)
        return recalled + self.intercept

    def contributions(self, z: Array, present: Array, y: Array) -> tuple[Array, Array, Array]:
        """The score's parts: of each gene, of the feedback, and the intercept."""
        each_gene = jax.vmap(terms, (2, None, None), (2, None))
        from_genes, from_responses = each_gene(self._features(z) * self.direction, present, y)
        feedback = dot(from_responses, self.feedback_gains)
        return dot(from_genes, self.evidence_gains), feedback, self.intercept

    def _features(self, z: Array) -> Array:
        return bounded(z - self.completion.scaling.mean) - self.centre


def bounded(deviations: Array) -> Array:
    """Limit what one extreme value can do."""
    return deviations.clip(-_LIMIT, _LIMIT)


def recall(values: Array, known: Array) -> tuple[Array, Array, Array]:
    """The latest known value, the mean of all so far, and their freshness. All fade with age."""
    slow = _FADE ** (1 / max(values.shape[1] - 1, 1))

    def visit(memory: tuple[Array, ...], now: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (latest, total, count, fresh), (value, new) = memory, now
        latest, fresh = jnp.where(new, value, _FADE * latest), jnp.where(new, 1, slow * fresh)
        total, count = total + jnp.where(new, value, 0), count + new
        return (latest, total, count, fresh), (latest, fresh * divide(total, count), fresh)

    blank = (jnp.zeros_like(values[:, 0]),) * 4
    latest, mean, fresh = lax.scan(visit, blank, (values.T, known.T))[1]
    return latest.T, mean.T, fresh.T


def terms(evidence: Array, present: Array, y: Array) -> tuple[Array, Array]:
    """The second stage's features `[patient, visit, term]`, from genes and from responses.

    Evidence has its own gains while a recorded response is at hand, since it then matters less.
    """
    earlier = jnp.pad(y[:, :-1], [(0, 0), (1, 0)])
    last, history, informed = recall(earlier, earlier != 0)
    remembered = recall(evidence, present)[:2]
    gated = [gate * memory for gate in (1 - informed, informed) for memory in remembered]
    return jnp.stack(gated, axis=-1), jnp.stack([last, history], axis=-1)


def fit_evidence(
    features: Array, present: Array, y: Array, lam: Array
) -> tuple[Array, Array, Array]:
    """Ridge regression of the response on the genes, with a free intercept.

    Returns the features' centre, and for each `lam` the weights and the evidence that each
    patient gets from the regression without them. That evidence has a mean square of 1.
    """
    used = (present & (y != 0)).astype(y.dtype)
    share = divide(used, used.sum())
    centre = einsum("pv,pvg->g", share, features)
    target = used * (y - jnp.sum(share * y))
    rows = jnp.pad(present[..., None] * (features - centre), [(0, 0), (0, 0), (0, 1)])
    design = factorise(Samples((used[..., None] * rows).reshape(y.size, -1), y.ravel()))
    every = jax.vmap(jax.vmap(design.from_features))(rows)[..., :-1]
    pull = einsum("pv,pvk->k", target, every)

    def regress(lam: Array) -> tuple[Array, Array]:
        # In proportion to the genes' total variance, one grid suits 50 genes and 20,000.
        inverse = 1 / (
            design.curvature + lam * jnp.maximum(used.sum(), 1) * features.shape[2] / 100
        )
        weights = inverse * pull
        fitted = dot(every, weights)
        # Leaving a patient out is a correction of the size of their visits, by Woodbury's identity.
        influence = einsum("psk,ptk->pst", every * inverse, every) * used[:, None]
        hat = used[..., None] * (influence + share[:, None])
        undo = jax.vmap(invert)((1 + 1e-5) * jnp.eye(y.shape[1], dtype=y.dtype) - hat)
        held_out = fitted - einsum("pst,ptu,pu->ps", influence, undo, target - used * fitted)
        unit = jnp.sqrt(divide(square_norm(held_out).sum(), present.sum(dtype=y.dtype)))
        direction = design.to_features(jnp.append(weights, 0))[:-1]
        return divide(direction, unit), divide(held_out, unit)

    direction, evidence = lax.map(regress, lam)
    return centre, direction, evidence


def protocol_views(evidence: Array, present: Array, y: Array) -> tuple[Array, Array]:
    """Every training patient's terms three times, as each protocol would see them."""
    first = present & (jnp.arange(y.shape[1]) == 0)
    known = jnp.stack([present, present, first]), jnp.stack([y, 0 * y, 0 * y])
    return jax.vmap(terms, (None, 0, 0))(evidence, *known)


def _fit_memory(evidence: Array, present: Array, y: Array, rho: Array) -> tuple[Array, ...]:
    """The evidence gains, the feedback gains, the intercepts and the status."""
    from_genes, from_responses = protocol_views(evidence, present, y)
    views, visits = from_genes.shape[:3], y.shape[1]
    which_visit = jnp.broadcast_to(jnp.eye(visits, dtype=y.dtype), (*views, visits))
    features = jnp.concatenate([from_genes, rho * from_responses, which_visit], axis=-1)
    labels = jnp.broadcast_to(y, views).ravel()
    lam = _PRIOR / jnp.maximum(jnp.abs(labels).sum(keepdims=True), 1)
    fit = solve_plain(features.reshape(labels.size, -1), labels, lam, Family("cross-entropy"))
    evidence_gains, feedback_gains, intercept = jnp.split(fit.weights[0], [4, 6])
    return evidence_gains, rho * feedback_gains, intercept + fit.bias[0], fit.converged[0]
