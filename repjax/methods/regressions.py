"""Two regressions on many features, each of which also says what it learns without each patient.

Features and target are centred within each visit, and are 0 in a sample that does not train.
Neither regression is fitted again to leave a patient out: both have a closed form for that. A
patient's relatives are left out with them.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg
from jaxtyping import Bool, Float

from repjax.completion.base import FEWEST
from repjax.methods.base import Scores
from repjax.methods.relatives import UNRELATED, Relatives
from repjax.solvers.arithmetic import divide, dot, einsum, epsilon, square_norm
from repjax.solvers.linalg import invert

_EXPECTED_FEATURES = 5  # that matter, as the sparse regression assumes before it sees any
_MOST_STEPS = 50  # of conjugate gradients, which take about ten
_MOST_R_SQUARED = 0.98  # a cap on the squared correlation, so that no weight is infinite


class TrainingSet(NamedTuple):
    """What a regression learns from. `share` is each sample's weight in its visit's mean."""

    features: Float[Array, "patient visit feature"]
    target: Scores
    share: Scores

    @classmethod
    def of(cls, features: Array, target: Scores, trains: Bool[Array, "patient visit"]) -> Self:
        """Centre the features and the target on the samples that train, within each visit.

        A visit with too few such samples is left out.
        """
        used = (trains & (trains.sum(axis=0, keepdims=True) >= FEWEST)).astype(features.dtype)
        share = divide(used, used.sum(axis=0, keepdims=True))
        target = jnp.where(trains, target, 0)
        features = features - einsum("pv,pvf->vf", share, features)[None]
        target -= jnp.sum(share * target, axis=0, keepdims=True)
        return cls(used[..., None] * features, used * target, share)

    @property
    def patients(self) -> Array:
        """The number of patients who have a sample that trains."""
        return self.share.any(axis=1).sum(dtype=self.share.dtype)


class Weights(NamedTuple):
    """A value for each feature: learnt from all patients, and `without` each one in turn."""

    of_all: Float[Array, " feature"]
    without: Float[Array, "patient feature"]


def ridge(training: TrainingSet, relatives: Relatives = UNRELATED) -> Callable[[Array], Weights]:
    """Return a function from `lam` to the weights of a ridge regression.

    Ridge regression suits a signal that is spread over many features.

    With the samples U, the weights are M t, where M = (UᵀU + α I)⁻¹ Uᵀ. With patient p's residuals
    r_p and their block H_p of the hat matrix, Woodbury's identity says that without them, the
    weights lose M_p (I − H_p)⁻¹ r_p.
    """
    features, target, share = training
    rows = features.reshape(share.size, -1)
    shape = (*share.shape, -1)
    wide = rows.shape[1] > len(rows)  # M is then held as coefficients of the samples
    gram = dot(rows, rows.T) if wide else dot(rows.T, rows)
    coordinates = gram.reshape(shape) if wide else features
    # In proportion to the features' total variance, one `lam` suits 50 genes and 20,000.
    scale = jnp.maximum(jnp.sign(share).sum() * rows.any(axis=0).sum(dtype=rows.dtype), 1) / 100

    def regress(lam: Array) -> Weights:
        penalty = lam * scale + 4 * epsilon(gram) * jnp.trace(gram)
        inverse = invert(gram + penalty * jnp.eye(len(gram), dtype=gram.dtype))
        influence = (inverse if wide else dot(rows, inverse)).reshape(shape)
        of_all = einsum("pv,pvk->k", target, influence)
        residual = target - dot(coordinates, of_all)
        left_out = _leave_out_residuals(coordinates, influence, share, residual, relatives)
        without = of_all[None] - relatives.total(einsum("pv,pvk->pk", left_out, influence))
        if not wide:
            return Weights(of_all, without)
        both = dot(jnp.concatenate([of_all[None], without]), rows)  # in one pass over the features
        return Weights(both[0], both[1:])

    return regress


def _leave_out_residuals(
    coordinates: Array, influence: Array, share: Scores, residual: Scores, relatives: Relatives
) -> Scores:
    """Return the leave-out residuals (I − H)⁻¹ r, within each patient's block of the hat matrix.

    H includes the visits' means, and `influence` is Mᵀ of `ridge`. Groups have blocks of any
    size, so conjugate gradients solve them all at once.
    """
    if relatives.same is None:
        identity = jnp.eye(share.shape[1], dtype=share.dtype)[None]
        hat = einsum("psk,ptk->pst", coordinates, influence) + identity * share[:, None]
        return einsum("pst,pt->ps", jax.vmap(invert)((1 + 1e-5) * identity - hat), residual)

    def less_hat(values: Scores) -> Scores:
        moved = relatives.total(einsum("pv,pvk->pk", values, influence))
        means = jnp.sign(share) * relatives.total(share * values)
        return (1 + 1e-5) * values - einsum("pvk,pk->pv", coordinates, moved) - means

    return cg(less_hat, residual, maxiter=_MOST_STEPS)[0]


def sparse(training: TrainingSet, relatives: Relatives = UNRELATED) -> Weights:
    """Return the weights of a sparse regression, which suits a signal in a few features.

    A feature's weight is that of a diagonal discriminant, times its probability of being one of
    those few. All weights together have length 1.
    """
    patients = relatives.groups(training.share.any(axis=1).astype(training.share.dtype)).clip(1)
    count = training.features.any(axis=(0, 1)).sum()
    # The odds against a feature: few are expected, and its slope costs ½ log n, as in BIC.
    odds_against = jnp.log(
        count.astype(patients.dtype).clip(1) / _EXPECTED_FEATURES * jnp.sqrt(patients)
    )

    def weigh(r: Array) -> Array:
        weights = r / (1 - r * r) * jax.nn.sigmoid(log_likelihood_ratio(r, patients) - odds_against)
        return weights * jax.lax.rsqrt(square_norm(weights) + 1e-24)[..., None]

    return Weights(*map(weigh, correlations(training, relatives)))


def correlations(training: TrainingSet, relatives: Relatives = UNRELATED) -> Weights:
    """Return each feature's correlation with the target: in all patients, and without each one.

    A patient counts once, however many visits they have. The sum of the products of feature and
    target is measured against its variance if patients swapped their targets.
    """
    features, target, share = training
    # One copy for each patient spares XLA a transpose of the features.
    together = jnp.broadcast_to(dot(target.T, target), (*target.shape, target.shape[1]))
    variance = dot(
        jnp.ones_like(target).ravel(), (features * dot(together, features)).reshape(target.size, -1)
    )
    unit = jnp.where(variance > 1e-12, jax.lax.rsqrt(variance.clip(1e-12)), 0)
    total = einsum("pv,pvf->f", target, features)
    others = (1 - relatives.total(share)).clip(1e-3)  # a patient has a part in the means too
    own = relatives.total(einsum("pv,pvf->pf", target / others, features))
    limit = _MOST_R_SQUARED**0.5
    return Weights(
        (total * unit).clip(-limit, limit), ((total[None] - own) * unit[None]).clip(-limit, limit)
    )


def log_likelihood_ratio(r: Array, patients: Array) -> Array:
    """Return the log likelihood ratio of a regression with the correlation `r`, against none."""
    return -jnp.maximum(patients - 2, 0) / 2 * jnp.log1p(-r * r)
