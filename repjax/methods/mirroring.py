"""The genes' part of any method's score, found by mirroring them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.completion import Expression, Filled
from repjax.methods.base import Patients
from repjax.methods.covariates import Standardiser, has_covariates
from repjax.solvers.arithmetic import divide, dot, einsum
from repjax.solvers.linalg import invert

_OWN_SLOPES = 0.3  # the ridge on what a visit adds to a covariate's slope, in patients


def mirror(known: Patients, new: Filled, covariates: Array) -> Filled:
    """The new patients' genes, mirrored about those to expect from the visit and the covariates.

    Half of what a score loses by that is the genes' part of it. For a linear method that is exactly
    their term. For any method, it is free of all that the model knows besides: its intercept, the
    visit, the history and the covariates.
    """
    at_first = jnp.broadcast_to(covariates[:, :1], covariates.shape)
    so_far, from_first = jnp.split(_typical(known, jnp.concatenate([covariates, at_first])), 2)
    return new._replace(so_far=2 * so_far - new.so_far, from_first=2 * from_first - new.from_first)


def _typical(known: Patients, new_covariates: Array) -> Expression:
    """By least squares, in which a covariate has a slope, and each visit a lightly shrunk one too.

    Samples that lack a covariate teach nothing here, or every slope would be too flat.
    """
    covariates, dtype = known.clinical.covariates, known.z.dtype
    standardiser, (_, visits, columns) = Standardiser.learn(covariates), covariates.shape

    def design(covariates: Array) -> Array:
        values = standardiser.apply(covariates)
        which_visit = jnp.broadcast_to(jnp.eye(visits, dtype=dtype), (len(values), visits, visits))
        by_visit = (which_visit[..., None] * values[:, :, None]).reshape(len(values), visits, -1)
        return jnp.concatenate([which_visit, values, by_visit], axis=-1)

    weight = (known.present & has_covariates(covariates, known.present)).astype(dtype)
    mean = einsum("pv,pvg->g", divide(weight, weight.sum()), known.z)[None, None]
    rows = weight[..., None] * design(covariates)
    gram = einsum("pvi,pvj->ij", rows, rows)
    own = np.repeat(np.array([0, _OWN_SLOPES], dtype), [visits + columns, visits * columns])
    ridge = jnp.diag(own + 1e-4 * (1 + jnp.diagonal(gram)))  # categories add up to a constant
    slopes = dot(invert(gram + ridge), einsum("pvi,pvg->ig", rows, known.z - mean))
    return mean + einsum("pvi,ig->pvg", design(new_covariates), slopes)
