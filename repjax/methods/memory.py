"""rep-plus's second stage: a logistic model of what is remembered at each visit.

With each view's evidence e of the genes and c of the covariates, and the earlier responses y,

    logit P(good at t) = b(t) + Σ ((1 − k) α + k β)ᵀ memories(e) + Σ ((1 − k) δ + k ε) c
                         + γᵀ memories(y),

where k is 1 just after a recorded response, 0 if there was none, and fades in between. A response
between -1 and 1 is a fraction of a good one, which the cross-entropy takes as it is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from repjax.core.checks import HostOrTraced
from repjax.core.protocols import RECURSIVE
from repjax.core.record import exportable
from repjax.methods.base import Clinical, Scores, earlier
from repjax.methods.relatives import Relatives
from repjax.solvers.arithmetic import divide, einsum, square_norm
from repjax.solvers.logistic import residual, solve_logistic
from repjax.solvers.loop import scan

_LATEST_FADE = 0.5  # what is left of a latest value after a visit
_EVIDENCE_FADE, _RESPONSE_FADE = 0.8, 0.5  # and of a mean after the whole course
_PRIOR = 3.0  # the precision of every gain, and of a visit's own intercept
_PRIOR_OF_THE_MEAN = 0.1  # that of the intercept which all visits share
_FEW = 6  # patients, at which a threshold doubles: so few can agree by chance

Evidences = Float[Array, "view patient visit"]


class _Threshold(NamedTuple):
    """The soft threshold of a gain, in standard errors of its slope.

    A slope must beat `size` to get any gain. The threshold falls as the slope's t statistic rises,
    and is halved where that reaches `sure`.
    """

    size: HostOrTraced
    sure: HostOrTraced


_OF_LEVELS = _Threshold(0.5, 2.5)  # the genes' first view, which is where most real signals are
_OF_FURTHER_VIEWS = _Threshold(3.5, 4.0)  # the best of seven looks telling by chance
_OF_COVARIATES = _Threshold(1.4, 2.5)  # and a few covariates do so more often than many genes


@exportable
class Memory(NamedTuple):
    """The fitted logistic model, in the symbols of the module's formula.

    Attributes:
        gene_gains: α and then β, each for a view's latest evidence and for its mean so far.
        clinical_gains: δ and ε, for each view of the covariates.
        feedback_gains: γ, for the latest response and for the mean so far.
        intercept: b, at each visit.
        fade: what is left of the mean evidence after the whole course.
    """

    gene_gains: Float[Array, "view 4"]
    clinical_gains: Float[Array, "view 2"]
    feedback_gains: Float[Array, "2"]
    intercept: Float[Array, " visit"]
    fade: Float[Array, ""]

    def parts(
        self, genes: Evidences, clinical: Evidences, present: Array, y: Scores
    ) -> list[Scores]:
        """Return the log odds that come from genes, covariates, responses and the visit."""
        pairs = zip(terms(genes, clinical, present, y, self.fade), self[:3], strict=True)
        recalled = [einsum("pvk,k->pv", term, gains.ravel()) for term, gains in pairs]
        return [*recalled, jnp.broadcast_to(self.intercept, y.shape)]


@exportable
class Signal(NamedTuple):
    """What the training patients' held-out evidence says of their responses.

    Attributes:
        merit: each view's squared correlation with the response, under `recursive`.
        clarity: at each visit, the standard errors by which the genes' part goes with the response.
    """

    merit: Float[Array, " view"]
    clarity: Float[Array, " visit"]


class MemoryFit(NamedTuple):
    """The result of `fit`: the model, the signal that it found, and whether it converged."""

    memory: Memory
    signal: Signal
    converged: Array


def recall(values: Scores, known: Array, fade: Array | float) -> tuple[Scores, Scores, Scores]:
    """Return at each visit the latest known value, the mean of all so far, and their freshness.

    All three fade with age. The freshness is 1 where a value is `known`, and 0 before the first.
    Without news, it and the mean shrink by the factor `fade` over the whole course.
    """
    slow = fade ** (1 / max(values.shape[1] - 1, 1))

    def visit(memory: tuple[Array, ...], now: tuple[Array, Array]) -> tuple[tuple, tuple]:
        latest, total, count, fresh = memory
        value, new = now
        latest = jnp.where(new, value, _LATEST_FADE * latest)
        fresh = jnp.where(new, 1, slow * fresh)
        total = total + jnp.where(new, value, 0)
        count = jnp.where(new, count + 1, count)
        return (latest, total, count, fresh), (latest, fresh * divide(total, count), fresh)

    blank = (jnp.zeros_like(values[:, 0]),) * 4
    latest, mean, fresh = scan(visit, blank, (values.T, known.T))[1]
    return latest.T, mean.T, fresh.T


def terms(
    genes: Evidences, clinical: Evidences, present: Array, y: Scores, fade: Array | float
) -> list[Array]:
    """Return the features `[patient, visit, term]` from genes, covariates and responses.

    Evidence has its own gains while a recorded response is at hand, since it then matters less.
    """
    last, history, informed = recall(earlier(y), earlier(y) != 0, _RESPONSE_FADE)

    def gated(*memories: Evidences) -> Array:
        each = [gate[None] * m for gate in (1 - informed, informed) for m in memories]
        return jnp.moveaxis(jnp.stack(each, axis=-1), 0, 2).reshape(*y.shape, -1)

    latest, mean, _ = jax.vmap(recall, (0, None, None))(genes, present, fade)
    return [gated(latest, mean), gated(clinical), jnp.stack([last, history], axis=-1)]


def as_each_protocol(present: Array, y: Scores) -> tuple[Array, Array]:
    """Return the samples and the responses that each protocol knows, along a leading axis."""
    first = present & (np.arange(y.shape[1]) == 0)[None]
    unknown = jnp.zeros_like(y)
    return jnp.stack([present, present, first]), jnp.stack([y, unknown, unknown])


def fit(
    genes: Evidences, clinical: Evidences, present: Array, records: Clinical, rho: Array
) -> MemoryFit:
    """Fit the logistic model to held-out evidence, seeing each patient as each protocol would.

    Args:
        genes, clinical: the held-out evidence of the genes, and of the covariates.
        present: `[patient, visit]`, which visits have a sample.
        records: the training patients' responses and groups.
        rho: what scales the features that come from earlier responses.
    """
    y = records.y
    visits = y.shape[1]
    relatives = Relatives.of(records.group)
    fade = jnp.asarray(_EVIDENCE_FADE, y.dtype)
    known = as_each_protocol(present, records.recorded)
    *evidence, responses = jax.vmap(terms, (None, None, 0, 0, None))(genes, clinical, *known, fade)
    which_visit = jnp.broadcast_to(jnp.eye(visits, dtype=y.dtype), (3, *y.shape, visits))
    features = jnp.concatenate([*evidence, rho * responses, which_visit], axis=-1)
    labels = jnp.broadcast_to(y, (3, *y.shape))
    thresholds = _thresholds(len(genes), y.dtype)
    of_genes = 4 * len(genes)
    gains = len(thresholds.size)  # those with an ℓ1 penalty; the responses have two more
    prior = jnp.asarray(_prior_precision(gains + 2, visits), y.dtype)

    def regress(l1: Array, _: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """Fit under the penalties `l1`. Return the next round's penalties, and this round's fit."""
        weights, done = solve_logistic(features.reshape(labels.size, -1), labels.ravel(), prior, l1)
        rest = residual(labels, einsum("kpvf,f->kpv", features, weights))
        slopes = einsum("kpv,kpvf->fp", rest, features[..., :gains])
        return _l1_penalties(slopes, thresholds, y, relatives), (weights, rest, done)

    # A first fit has no evidence. It shows how much the patients disagree about each gain, which
    # becomes that gain's ℓ1 penalty in the second.
    endless = jnp.full(gains, 1e9, y.dtype)
    _, (weights_by_fit, residuals_by_fit, converged) = scan(regress, endless, np.arange(2))
    _, weights = weights_by_fit
    unexplained, _ = residuals_by_fit
    alpha, delta, gamma, intercept = jnp.split(weights, [of_genes, gains, gains + 2])
    memory = Memory(alpha.reshape(-1, 4), delta.reshape(-1, 2), rho * gamma, intercept, fade)
    by_view = evidence[0][RECURSIVE].reshape(*y.shape, len(genes), 4)
    return MemoryFit(memory, _signal(by_view, memory, unexplained[RECURSIVE]), converged.all())


def _thresholds(views: int, dtype: np.dtype) -> _Threshold:
    """Return all gains' thresholds as arrays: four for each view, and then the covariates'."""
    of_genes = [_OF_LEVELS, *[_OF_FURTHER_VIEWS] * views][:views]
    each = [threshold for threshold in of_genes for _ in range(4)]
    each += [_OF_COVARIATES] * 2 + [_OF_FURTHER_VIEWS] * 2
    return _Threshold(*np.array(each, dtype).T)


def _l1_penalties(
    slopes: Float[Array, "gain patient"], threshold: _Threshold, y: Scores, relatives: Relatives
) -> Array:
    """Return each gain's ℓ1 penalty, from each patient's part in the likelihood's slope in it.

    Evidence that is no better than chance gets no gain, and clear evidence is not shrunk.
    """
    patients = relatives.groups(y.any(axis=1).astype(y.dtype)).clip(1)
    error = jnp.sqrt(relatives.sum_of_squares(slopes) + 1e-12)
    z = jnp.maximum(slopes.sum(axis=1), 0) / error
    # However clear the evidence is, z cannot pass √patients. Student's t can, if there are enough.
    t_squared = z * z * jnp.maximum(patients - _FEW, 0) / (1.0001 * patients - z * z)
    return (
        threshold.size
        * (1 + (_FEW / patients) ** 3)
        * error
        / (1 + t_squared**2 / threshold.sure**4)
    )


def _signal(by_view: Float[Array, "patient visit view 4"], memory: Memory, rest: Scores) -> Signal:
    """Return how well the genes' terms go with `rest`, the residuals of a fit with no evidence."""
    recalled = by_view.sum(axis=-1) * jnp.abs(jnp.sign(rest))[..., None]
    agreement = jnp.maximum(einsum("pv,pvk->k", rest, recalled), 0)
    merit = divide(agreement**2, jnp.sum(recalled**2, axis=(0, 1)) * jnp.sum(rest**2))
    products = einsum("pvkm,km->vp", by_view, memory.gene_gains) * rest.T
    return Signal(merit, products.sum(axis=1) * lax.rsqrt(square_norm(products) + 1e-12))


def _prior_precision(gains: int, visits: int) -> np.ndarray:
    """Return the prior precision matrix of the gains and the visits' intercepts.

    The intercepts vary smoothly about a mean that is nearly free.
    """
    time = np.linspace(0, 1, visits)
    covariance = np.exp(-2 * np.abs(time[:, None] - time)) / _PRIOR + 1 / _PRIOR_OF_THE_MEAN
    precision = _PRIOR * np.eye(gains + visits)
    precision[-visits:, -visits:] = np.linalg.inv(covariance)
    return precision
