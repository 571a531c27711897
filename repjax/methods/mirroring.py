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
    """Return the new patients' genes, mirrored about those expected from visit and covariates.

    Half of what a score loses by that is the genes' part of it. For a linear method that is exactly
    their term. For any method, it is free of all that the model knows besides: its intercept, the
    visit, the history and the covariates.
    """
    at_first = jnp.broadcast_to(covariates[:, :1], covariates.shape)
    expected = _expected_genes(known, jnp.concatenate([covariates, at_first]))
    so_far, from_first = jnp.split(expected, 2)
    return new._replace(so_far=2 * so_far - new.so_far, from_first=2 * from_first - new.from_first)


def _expected_genes(known: Patients, new_covariates: Array) -> Expression:
    """Return the expression to expect of new patients, given the visit and their covariates.

    It is a least-squares fit to the `known` patients, in which a covariate has one slope for all
    visits, and a lightly shrunk one for each. Samples that lack a covariate teach nothing here, or
    every slope would be too flat.
    """
    covariates = known.clinical.covariates
    dtype = known.z.dtype
    _, visits, columns = covariates.shape
    standardiser = Standardiser.learn(covariates)

    def design(covariates: Array) -> Array:
        """Return the design matrix: the visit's indicator, the covariates, and their products."""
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
