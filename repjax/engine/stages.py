"""The pure stages of a cross-validation: prepare a split, complete it, train on it, and score.

Each serves everything after it. A completion sees no response, so it is the same for every
method, cell and permutation. Splits are padded with blank patients and ranks with blank
components, so that each stage has one shape.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion import Completion, Filled, Settings, attended
from repjax.completion.base import Expression
from repjax.core.checks import HostOrTraced
from repjax.core.protocols import FORECAST, OBSERVED, PROTOCOLS
from repjax.methods.base import Cells, Clinical, Explainable, Method, Patients
from repjax.methods.covariates import Standardiser, has_covariates
from repjax.methods.rep_plus import RepPlus
from repjax.solvers.family import Family
from repjax.solvers.linalg import divide, dot, einsum, invert_large

NOBODY = -1  # the index that pads a list of patients
_OWN_SLOPES = 0.3  # the ridge on what a visit adds to a covariate's slope, in patients


class Sides(NamedTuple):
    """The indices of the patients who train and of those who are new, padded with `NOBODY`."""

    train: HostOrTraced  # [..., patient]
    new: HostOrTraced  # [..., new]


def prepare(
    values: HostOrTraced, sides: Sides, blank: float = np.nan
) -> tuple[HostOrTraced, HostOrTraced]:
    """The training patients' rows and the new patients'. NumPy arrays stay on the host."""
    traced = isinstance(values, Array) or isinstance(sides.train, Array)
    xp = jnp if traced else np
    padded = xp.concatenate([values, xp.full_like(values[:1], blank)])  # NOBODY is the last row
    return padded[sides.train], padded[sides.new]


def prepare_clinical(clinical: Clinical, sides: Sides) -> tuple[Clinical, Clinical]:
    """`prepare` for each record. A blank patient's responses are unknown."""
    y, *others = clinical
    train, new = zip(prepare(y, sides, 0), *(prepare(part, sides) for part in others), strict=True)
    return Clinical(*train), Clinical(*new)


class Completed(NamedTuple):
    """A split with no gaps. All that is learnt comes from its training patients."""

    completion: Any  # of the kind that was asked for
    z: Expression
    present: Bool[Array, "patient visit"]
    new: Filled
    new_present: Bool[Array, "new visit"]
    converged: Bool[Array, ""]


def complete(
    kind: type[Completion], x: tuple[Expression, Expression], settings: Settings
) -> Completed:
    """Learn a completion from the training patients, and place the new ones in it."""
    train_x, new_x = x
    completion, z, converged = kind.learn(train_x, settings)
    new = completion.complete(new_x, settings.whole_samples)
    converged &= new.converged
    return Completed(completion, z, attended(train_x), new, attended(new_x), converged)


class Trained(NamedTuple):
    """What a method learnt in each cell."""

    learnt: Method
    weights: Float[Array, "cell gene"] | None
    merit: Float[Array, "cell view"] | None
    converged: Bool[Array, " cell"]


def train(
    method: type[Method], family: Family, split: Completed, clinical: Clinical, cells: Cells
) -> Trained:
    """Train in all `cells` at once."""
    learnt, converged = method.train(Patients(split.z, split.present, clinical), cells, family)
    weights = learnt.gene_weights if isinstance(learnt, Explainable) else None
    merit = learnt.signal.merit if isinstance(learnt, RepPlus) else None
    return Trained(learnt, weights, merit, converged)


def score(
    with_gene_parts: bool, learnt: Method, split: Completed, clinical: tuple[Clinical, Clinical]
) -> tuple[Array, Array | None]:
    """`score_cell` for every cell."""
    one = partial(score_cell, with_gene_parts, split=split, clinical=clinical)
    return jax.vmap(one, (learnt.cell_axes(),))(learnt)


def score_cell(
    with_gene_parts: bool, learnt: Method, split: Completed, clinical: tuple[Clinical, Clinical]
) -> tuple[Array, Any]:
    """The new patients' scores `[protocol, new, visit]`, and the genes' part of them or None.

    The genes' part is half of what a score loses when the genes are mirrored about their typical
    values. For a linear method that is exactly their term. For any method, it is free of all that
    the model knows besides: its intercept, the visit, the history and the covariates.
    """

    def under(protocol: Array, mirrored: Array) -> Array:
        patients = _as_known(split, clinical[1], protocol)
        if with_gene_parts:
            typical = _typical(Patients(split.z, split.present, clinical[0]), patients)
            z = jnp.where(mirrored, 2 * typical - patients.z, patients.z)
            patients = patients._replace(z=z)
        return learnt.score(patients, protocol)

    view = jnp.arange((1 + with_gene_parts) * len(PROTOCOLS))
    scores = jax.vmap(under)(view % len(PROTOCOLS), view >= len(PROTOCOLS))
    if not with_gene_parts:
        return scores, None
    scores, mirrors = jnp.split(scores, 2)
    return scores, (scores - mirrors) / 2


def _as_known(split: Completed, clinical: Clinical, protocol: Array) -> Patients:
    """The new patients, with only what `protocol` knows of them."""
    forecast, later = protocol == FORECAST, np.arange(clinical.y.shape[1])[None] > 0
    return Patients(
        z=jnp.where(forecast, split.new.from_first, split.new.so_far),
        present=split.new_present & ~(forecast & later),
        clinical=Clinical(
            y=jnp.where(protocol == OBSERVED, clinical.y, 0),
            severity=jnp.full_like(clinical.severity, jnp.nan),
            covariates=jnp.where(forecast, clinical.covariates[:, :1], clinical.covariates),
        ),
    )


def _typical(known: Patients, new: Patients) -> Expression:
    """The genes to expect of `new` patients from the visit and the covariates, by least squares.

    A covariate has a slope for all visits, and each visit a lightly shrunk one of its own. Samples
    that lack a covariate teach nothing here, or every slope would be too flat.
    """
    covariates, dtype = known.clinical.covariates, known.z.dtype
    standardiser, (_, visits, columns) = Standardiser.learn(covariates), covariates.shape

    def design(patients: Patients) -> Array:
        values = standardiser.apply(patients.clinical.covariates)
        which_visit = jnp.broadcast_to(jnp.eye(visits, dtype=dtype), (len(values), visits, visits))
        by_visit = (which_visit[..., None] * values[:, :, None]).reshape(len(values), visits, -1)
        return jnp.concatenate([which_visit, values, by_visit], axis=-1)

    weight = (known.present & has_covariates(covariates, known.present)).astype(dtype)
    mean = einsum("pv,pvg->g", divide(weight, weight.sum()), known.z)[None, None]
    rows = weight[..., None] * design(known)
    gram = einsum("pvi,pvj->ij", rows, rows)
    own = np.repeat(np.array([0, _OWN_SLOPES], dtype), [visits + columns, visits * columns])
    ridge = jnp.diag(own + 1e-4 * (1 + jnp.diagonal(gram)))  # categories add up to a constant
    slopes = dot(invert_large(gram + ridge), einsum("pvi,pvg->ig", rows, known.z - mean))
    return mean + einsum("pvi,ig->pvg", design(new), slopes)
