"""The public `fit` and `impute`, which learn from a cohort or from arrays."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from repjax.completion import Measured
from repjax.core import checks
from repjax.core.names import REP
from repjax.methods import ModelName
from repjax.methods.base import Method
from repjax.methods.choosing import check_weights, label_for
from repjax.model import fitting
from repjax.solvers.cp.api import REG
from repjax.solvers.svm.family import LossName, make_family
from repjax.study.arrays import (
    Arrays,
    Covariates,
    Data,
    Responses,
    expression,
    refuse_empty,
    training_arrays,
    warn_of,
    warn_unused,
)
from repjax.study.models.named import Model, named_after
from repjax.study.responses import check_methods, method_for
from repjax.study.sorting import sort_patients


def impute(
    x: Data,
    *,
    rank: ArrayLike | None = None,
    max_rank: int | None = None,
    method: ModelName = "rep",
    reg: ArrayLike = REG,
    scale: bool = True,
    key: Array | None = None,
) -> Float[Array, "patient gene visit"]:
    """Fill the NaNs of `x[patient, gene, visit]`, and leave its measured values untouched.

    A gene that was never measured is filled with 0.

    Args:
        x: expression `[patient, gene, visit]`, NaN where missing, or a `Cohort`.
        method: whose completion fills the gaps: "rep", which needs `rank`, or "rep-plus".
        rank, max_rank, reg, scale, key: as in `fit`.

    Returns:
        The expression `[patient, gene, visit]` in the units of `x`, with no gaps.

    >>> x = rj.datasets.synthetic().x
    >>> bool(np.isnan(x).any()), bool(np.isnan(rj.impute(x, rank=3)).any())
    (True, False)
    """
    values = expression(x)
    kind = fitting.model_kind(method)
    refuse_empty(values)
    settings = fitting.make_settings(kind, values, rank, max_rank, reg, scale, key)
    filled, completion, converged = fitting.impute(kind, Measured.of(values), settings)
    fitting.check_components(completion, settings)
    checks.warn_unconverged(converged, "impute", "lower the rank or raise reg")
    return filled


def fit(
    x: Data,
    y: Responses | None = None,
    *,
    rank: ArrayLike | None = None,
    max_rank: int | None = None,
    lam: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    method: ModelName | type[Method] = REP,
    covariates: Covariates | None = None,
    reg: ArrayLike = REG,
    scale: bool = True,
    key: Array | None = None,
    loss: LossName = "hinge",
    l1: ArrayLike | None = None,
    l1_radius: ArrayLike | None = None,
    nonnegative: bool = False,
    max_genes: int | None = None,
    cell: Mapping[str, ArrayLike] | None = None,
    sample_weight: checks.Numbers | None = None,
) -> Model:
    """Complete the tensor, then train the classifier on genes and earlier responses.

    A batch, a copied patient or a failed sample gives a `StudyWarning`.

    Args:
        x: expression `[patient, gene, visit]`, NaN where missing. Or a `Cohort`, which brings its
            responses, covariates and clinical scores, and gives the model its names.
        y: responses `[patient, visit]` or `[patient]`: ±1, 0/1 or booleans, 1 good, NaN unknown.
        rank: the number of CP components (the paper's F).
        max_rank: the most that it may be. With this, `rank` may be traced, as in `cp_als`.
        lam: the classifier's ridge weight, above 0.
        rho: the importance of the feedback; 0 turns it off.
        method: "rep", which needs `rank`, `lam` and `rho`, or "rep-plus", which needs none.
            Or a subclass of `Method`, whose model predicts but cannot be saved. A cohort of
            scores, grades or times needs rep-plus, and gets it by default.
        covariates: `[patient, covariate]`, numbers or categories, for rep-plus.
        reg: the factors' ridge weight.
        scale: divide each gene by its training standard deviation.
        key: a JAX random key for the factors' start; None is a fixed one.
        loss, l1, l1_radius, nonnegative: as in `svm`, on the scaled genes and the feedback.
        max_genes: rep-plus chooses a panel of so many genes, and reads no others. For rep it caps
            the genes with a weight, by a heuristic: fit, drop the weaker half, and repeat.
        cell: the other hyperparameters of such a subclass, by name.
        sample_weight: `[patient]`, for rep. A patient counts as so many copies in the scaling, the
            factors and the classifier, and 0 leaves them out. It may be traced. A cohort's own
            normalisation of counts takes no weights.

    Returns:
        The fitted `Model`, for `predict`, `forecast`, `explain` and `save`.

    >>> rj.fit(rj.datasets.synthetic(), method="rep-plus").weights.shape
    (50,)
    """
    with checks.also_traced() as validity:
        study = sort_patients(training_arrays(x, y, covariates), sample_weight=sample_weight)
        arrays = study.arrays
        family = make_family(loss, l1, l1_radius, nonnegative, max_genes)
        kind = fitting.model_kind(method_for(arrays.endpoint, method), family)
        check_weights(kind, arrays.clinical)
        check_methods(arrays.endpoint, {label_for(kind): kind})
        values = fitting.make_cell(kind, lam, rho, cell or {}, arrays.x.dtype)
        settings = fitting.make_settings(kind, arrays.x, rank, max_rank, reg, scale, key)
    measured = Measured.of(arrays.x)
    clinical = arrays.unadjusted().clinical
    parameters, converged = fitting.fit(kind, measured, clinical, settings, values, family)
    model = Model(parameters, validity.applied_to(converged))
    fitting.check_components(parameters.completion, settings)
    warn_of(arrays.findings())
    _note_unadjusted(arrays)
    checks.warn_unconverged(model.converged, "fit", fitting.REMEDY)
    warn_unused(arrays, {model.method: kind})
    if kind.uses_covariates:
        model = replace(model, coding=arrays.coding)
    ranking = arrays.graded and arrays.graded.ranking()
    model = replace(model, endpoint=arrays.endpoint._replace(assumes=""), ranking=ranking)
    return _with_names(model, arrays)


def _with_names(model: Model, arrays: Arrays) -> Model:
    """Return the model with the gene and visit names of the cohort, or of a labelled `x`.

    The visit names of a labelled `x` are kept only if they all differ.
    """
    if arrays.cohort is not None:
        return named_after(model, arrays.cohort)
    genes, visits = map(arrays.matcher.names, ("gene", "visit"))
    visits = visits if visits and len(set(visits)) == len(visits) else None
    return model if genes is None else replace(model, genes=genes, visits=visits)


def _note_unadjusted(arrays: Arrays) -> None:
    """Log a warning if the cohort asks for an adjustment, which only evaluations make."""
    if arrays.cohort is not None and arrays.cohort.adjust:
        logging.getLogger("repjax").warning(
            "only evaluations adjust for %s: a fitted model still learns its mark on the genes",
            ", ".join(arrays.cohort.adjust),
        )
