"""The steps of REP, as pure functions to compose under `jit`, `vmap` and `grad`.

`fit`, `predict` and `cross_validate` are built from these. Equations are numbered as in Qian, Emad
and Sidiropoulos, arXiv:1907.11911. In training, the steps are

    scaling = learn_scaling(x)
    z = scale(x, scaling)
    factors = extend(repjax.cp_als(z, rank).factors, z)
    classifier, converged = train(fill(z, factors), y, lam, rho)

and for new patients,

    z = scale(x, scaling)
    placed, converged = place(z, factors)
    scores = recurse(classifier, fill(z, placed))

Expression is `[patient, gene, visit]`, with NaN for a gap. Responses are `[patient, visit]`: +1 is
good, -1 is poor, and NaN or 0 is unknown. A patient with neither has no influence, so a fold is the
whole cohort with NaN for its held-out patients. `sample_weight[patient]` counts a
patient as so many copies. Nothing here checks its arguments, or warns.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from repjax.core.record import exportable
from repjax.runtime import meshes
from repjax.solvers.arithmetic import divide, dot, einsum, root
from repjax.solvers.cp.factors import Factors
from repjax.solvers.cp.pivoting import solve_by_pivoting
from repjax.solvers.loop import scan
from repjax.solvers.nnls.solver import solve_nnls
from repjax.solvers.svm.family import Family
from repjax.solvers.svm.solver import solve_svm

__all__ = [
    "Classifier",
    "Scaling",
    "extend",
    "feed_back",
    "fill",
    "forecast",
    "label",
    "learn_scaling",
    "place",
    "recurse",
    "scale",
    "train",
    "unscale",
]

_ROUNDING = 2**-21  # of a gene's level: four steps of float32, which no measurement resolves


@exportable
class Scaling(NamedTuple):
    """The units of each gene, in which `z = (x - shift) / scale`.

    Attributes:
        shift: `[gene]`, what is subtracted from the measured values.
        scale: `[gene]`, what they are then divided by.
        mean: `[gene]`, the training mean of z.
    """

    shift: Float[Array, "*batch gene"]
    scale: Float[Array, "*batch gene"]
    mean: Float[Array, "*batch gene"]


@exportable
class Classifier(NamedTuple):
    """A linear classifier, whose score is `weights @ genes + feedback_weight * ỹ + bias`.

    Attributes:
        weights: `[gene]`, the paper's u.
        feedback_weight: the weight of the earlier responses' sum ỹ, the paper's ρv.
        bias: the paper's b.
    """

    weights: Float[Array, "*batch gene"]
    feedback_weight: Float[Array, "*batch"]
    bias: Float[Array, "*batch"]


def learn_scaling(
    x: Float[ArrayLike, "patient gene visit"],
    deviation: bool = True,
    *,
    sample_weight: Float[ArrayLike, " patient"] | None = None,
) -> Scaling:
    """Learn the units in which the tensor of equation 5 is non-negative and genes count alike.

    A gene with negative values is shifted by its minimum.

    Args:
        x: the training expression.
        deviation: divide each gene by its standard deviation, which the paper does not do.
        sample_weight: as how many copies each patient counts.

    Returns:
        The `Scaling`, for `scale` and `unscale`.
    """
    samples = _by_sample(x).reshape(-1, jnp.shape(x)[1])
    weight = _weight_column(sample_weight, x).repeat(jnp.shape(x)[2], axis=0).astype(samples.dtype)
    seen = ~jnp.isnan(samples) & (weight > 0)
    low = jnp.where(seen, samples, jnp.inf).min(axis=0)
    high = jnp.where(seen, samples, -jnp.inf).max(axis=0)
    low, high = jnp.where(low < jnp.inf, low, 0), jnp.where(high > -jnp.inf, high, 0)
    # Measured from the minimum in units of the range, a constant gene is exactly 0 and no square
    # overflows.
    above = jnp.where(seen, samples - low[None], 0)
    extent = high - low
    count = jnp.where(seen, weight, 0).sum(axis=0)
    mean = divide(jnp.sum(weight * above, axis=0), count)
    deviations = jnp.where(seen, divide(above - mean[None], extent[None]), 0)
    spread = extent * root(divide(jnp.sum(weight * deviations**2, axis=0), count))
    # A constant gene has no deviation, so its level serves as its unit.
    varies = extent > _ROUNDING * jnp.abs(low)
    unit = jnp.where(varies, spread, jnp.where(low != 0, jnp.abs(low), 1))
    unit = unit if deviation else jnp.ones_like(unit)
    return Scaling(jnp.minimum(low, 0), unit, (mean + jnp.maximum(low, 0)) / unit)


def scale(x: Float[ArrayLike, "patient gene visit"], scaling: Scaling) -> Array:
    """Convert expression to the units of equation 5.

    Args:
        x: expression in the measured units.
        scaling: from `learn_scaling`.

    Returns:
        The scaled expression z. NaN stays NaN, and gets no gradient.
    """
    samples = _by_sample(x)
    shift = scaling.shift[None, None]
    above = jnp.where(jnp.isnan(samples), 0, samples) - shift
    above -= lax.stop_gradient(jnp.where(abs(above) <= _ROUNDING * abs(shift), above, 0))
    # XLA turns a division into this product on one device, but not on several, which rounds apart.
    return jnp.where(jnp.isnan(samples), samples, above * (1 / scaling.scale)[None, None]).mT


def unscale(z: Float[ArrayLike, "patient gene visit"], scaling: Scaling) -> Array:
    """Convert expression from the units of equation 5 back to the measured ones.

    Args:
        z: scaled expression.
        scaling: the one that `scale` was given.

    Returns:
        The expression in the measured units.
    """
    return (_by_sample(z) * scaling.scale[None, None] + scaling.shift[None, None]).mT


def extend(
    factors: Factors,
    z: Float[Array, "patient #gene visit"],
    *,
    sample_weight: Float[ArrayLike, " patient"] | None = None,
) -> Factors:
    """Give factors to the patients and visits without a sample in `z`, which equation 5 sets to 0.

    Such a patient gets the others' mean, and such a visit the mean of the nearest that have one.

    Args:
        factors: the CP factors of `z`.
        z: the scaled training expression. Only the places of its gaps are read.
        sample_weight: as how many copies each patient counts in the mean.

    Returns:
        The factors, with those patients' and visits' rows replaced.
    """
    weight = _weight_column(sample_weight, z)
    dtype = factors.patient.dtype
    sampled = ~jnp.isnan(_by_sample(z)).all(axis=-1) & (weight > 0)
    present = sampled.any(axis=1, keepdims=True)
    weight = jnp.where(present, weight, 0).astype(dtype)
    mean = divide(jnp.sum(weight * jnp.where(present, factors.patient, 0), axis=0), weight.sum())
    visits = jnp.arange(z.shape[2])
    distance = jnp.where(
        sampled.any(axis=0)[None], abs(visits[:, None] - visits[None]), jnp.size(z)
    )
    nearest = (distance == distance.min(axis=1, keepdims=True)).astype(dtype)
    return factors._replace(
        patient=jnp.where(present, factors.patient, mean[None]),
        visit=dot(nearest / nearest.sum(axis=1, keepdims=True), factors.visit),
    )


def fill(z: Float[ArrayLike, "patient gene visit"], factors: Factors) -> Array:
    """Keep what was measured, and take each gap from the factors (equations 6 and 16).

    Args:
        z: scaled expression.
        factors: from `extend` for the training patients, or from `place` for new ones.

    Returns:
        The scaled expression with no gaps.
    """
    samples = _by_sample(z)
    return jnp.where(jnp.isnan(samples), _reconstruct(factors), samples).mT


@meshes.jit()
def place(
    z: Float[Array, "patient gene visit"],
    factors: Factors,
    *,
    rank: ArrayLike | None = None,
    measured: Bool[Array, "patient #gene visit"] | None = None,
) -> tuple[Factors, Bool[Array, ""]]:
    """Find each new sample's loadings, by NNLS on its measured genes (equation 14).

    The paper does not say how to place a sample with fewer genes than `rank`, such as a missed one.
    Here it gets the loadings that best fit all of its patient's values so far, together with the
    training patients' mean sample at that visit. So no visit depends on a later one.

    Args:
        z: the new patients, scaled.
        factors: those of the training patients, from `extend`.
        rank: by default, the number of components that are not zero.
        measured: by default, where `z` is not NaN. If each sample is complete or absent, a mask of
            shape `[patient, 1, visit]` says so, and spares most of the work.

    Returns:
        The factors, whose `patient` is now `[patient, visit, rank]`; and whether NNLS converged.
    """
    seen = ~jnp.isnan(z.mT) if measured is None else measured.mT
    patients, visits, genes = z.mT.shape
    gene = factors.gene.T

    def solve(sample: Array, rows: Array, visit: Array) -> tuple[Array, Array]:
        """Return one sample's loadings, and whether NNLS converged.

        The visit's factors only scale the solution, so whole samples share one matrix.
        """
        columns = jnp.where(rows[None], gene, 0) if len(rows) > 1 else gene
        found = solve_nnls(columns, jnp.where(rows, sample, 0), support=visit > 0)
        return divide(found.x, visit), found.converged

    by_sample = z.mT, seen, jnp.broadcast_to(factors.visit, (patients, visits, len(gene)))
    loadings, converged = jax.vmap(solve)(*(a.reshape(-1, a.shape[-1]) for a in by_sample))

    rank = factors.gene.any(axis=0).sum() if rank is None else rank
    measured_genes = seen.sum(axis=-1, dtype=jnp.int32) * (genes // seen.shape[-1])
    enough = measured_genes >= jnp.int32(rank)
    loadings = loadings.reshape(patients, visits, -1)
    loadings = jnp.where(enough[..., None], loadings, _loadings_from_history(z.mT, seen, factors))
    return factors._replace(patient=loadings), converged.all()


def _loadings_from_history(samples: Array, seen: Array, factors: Factors) -> Array:
    """Return loadings `[patient, visit, rank]` from all values so far, and from the mean sample.

    Without that sample, a component that is faint in the earlier visits and strong in this one
    would magnify their noise without bound. This is CP's own update of a patient's loadings.
    """
    mean = factors.patient.mean(axis=0)
    gene, visit = factors.gene, factors.visit
    whole = dot(gene.T, gene)[None, None]
    if seen.shape[-1] == 1:
        measured = jnp.where(seen[..., None], whole, 0)
    else:
        measured = einsum("pvg,gij->pvij", seen.astype(gene.dtype), gene[:, None] * gene[..., None])
    pairs = (visit[:, None] * visit[..., None])[None]
    right = einsum("pvg,gi->pvi", jnp.where(seen, samples, 0), gene) * visit[None]

    gram = jnp.cumsum(measured * pairs, axis=1) + whole * pairs
    right = jnp.cumsum(right, axis=1) + einsum("pvij,j->pvi", whole * pairs, mean)
    rank = len(mean)
    gram = gram.reshape(-1, rank, rank).transpose(1, 2, 0)
    target = right.reshape(-1, rank).T
    start = jnp.broadcast_to(mean[:, None], target.shape)
    return solve_by_pivoting(gram, target, start).T.reshape(right.shape)


def forecast(z: Float[Array, "patient gene visit"], placed: Factors) -> Array:
    """Forecast the whole course from the first visit's genes and loadings (equation 18).

    Args:
        z: the new patients, scaled. Only the first visit's values are read.
        placed: their factors, from `place`.

    Returns:
        Scaled expression at every visit, in which the first visit's measured values stay.
    """
    samples = _by_sample(z)
    known = (jnp.arange(z.shape[2]) == 0)[None, :, None] & ~jnp.isnan(samples)
    course = _reconstruct(placed._replace(patient=placed.patient[:, 0]))
    return jnp.where(known, samples, course).mT


def feed_back(y: Float[ArrayLike, "patient visit"]) -> Array:
    """Sum each patient's responses before each visit (equation 7).

    Args:
        y: the responses.

    Returns:
        The feedback ỹ `[patient, visit]`, which is 0 at the first visit.
    """
    y = _signs(y)
    return jnp.cumsum(y, axis=1) - y


@meshes.jit()
def train(
    z: Float[Array, "patient gene visit"],
    y: Float[ArrayLike, "patient visit"],
    lam: ArrayLike,
    rho: ArrayLike,
    family: Family = Family(),
    *,
    sample_weight: Float[ArrayLike, " patient"] | None = None,
) -> tuple[Classifier, Array]:
    """Train the SVM on each sample's filled genes and on the feedback ρỹ (equation 10).

    Under a `vmap` over `lam` and `rho`, all the classifiers share one factorisation of the genes.

    Args:
        z: the scaled training expression, from `fill`.
        y: the responses.
        lam: the ridge weight, above 0.
        rho: the importance of the feedback; 0 turns it off.
        family: the loss, and any other penalty or constraint.
        sample_weight: as how many copies each patient counts.

    Returns:
        The `Classifier`, and whether its solver converged.
    """
    y = _signs(y).astype(z.dtype)
    weight = None
    if sample_weight is not None:
        weight = jnp.asarray(sample_weight, z.dtype).repeat(y.shape[1])
    features = jnp.concatenate([z.mT, feed_back(y)[..., None]], axis=-1).reshape(y.size, -1)
    lam, rho = jnp.asarray(lam, z.dtype), jnp.asarray(rho, z.dtype)
    fit = solve_svm(features, y.ravel(), lam, family, weight=weight, last_scale=rho)
    return Classifier(fit.weights[:-1], fit.weights[-1], fit.bias), fit.converged


def recurse(
    classifier: Classifier,
    z: Float[Array, "patient gene visit"],
    y: Float[ArrayLike, "patient visit"] | None = None,
) -> Float[Array, "patient visit"]:
    """Score the visits in turn, each with the responses before it fed back (equations 17 and 19).

    Where `y` has no response, the predicted `label` is fed back. So with `y` this is the `observed`
    protocol, without it `recursive`, and on the genes of `forecast` it is that protocol.

    Args:
        classifier: from `train`.
        z: scaled expression with no gaps, from `fill` or `forecast`.
        y: the responses that are known, if any.

    Returns:
        The scores `[patient, visit]`, positive for a good response.
    """

    def visit(feedback: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        """Score one visit; return the feedback with its response added, and the score."""
        from_genes, recorded = now
        score = from_genes + classifier.feedback_weight * feedback
        return feedback + jnp.where(recorded != 0, recorded, label(score)), score

    from_genes = einsum("pvg,g->vp", z.mT, classifier.weights) + classifier.bias
    recorded = jnp.zeros_like(from_genes) if y is None else _signs(y).T.astype(z.dtype)
    _, scores = scan(visit, jnp.zeros_like(from_genes[0]), (from_genes, recorded))
    return scores.T


def label(score: Array) -> Array:
    """Turn scores into responses (equation 8).

    Args:
        score: scores of any shape.

    Returns:
        +1 (good) for a positive score, -1 for any other, and NaN for NaN.
    """
    return jnp.where(jnp.isnan(score), score, jnp.where(score > 0, 1, -1))


def _reconstruct(factors: Factors) -> Float[Array, "patient visit gene"]:
    """Return the tensor that the factors stand for. A patient's loadings may differ by visit."""
    patient, gene, visit = factors
    loadings = patient[:, None] if patient.ndim == 2 else patient
    return dot(loadings * visit[None], gene.T)


def _by_sample(x: ArrayLike) -> Array:
    """Transpose expression to `[patient, visit, gene]`.

    All steps compute in this order, so the transposes between them cancel.
    """
    return jnp.asarray(x).mT


def _weight_column(weight: ArrayLike | None, x: ArrayLike) -> Array:
    """Return the weights as a column, with 1 for every patient of `x` if there are none."""
    return jnp.ones((jnp.shape(x)[0], 1)) if weight is None else jnp.asarray(weight)[:, None]


def _signs(y: ArrayLike) -> Array:
    """Return the responses with 0 in place of NaN."""
    return jnp.where(jnp.isnan(y), 0, y)
