"""Bring new patients to the genes, visits and covariates that a model knows."""

from dataclasses import replace

import numpy as np

from repjax.core import checks
from repjax.core.protocols import Protocol
from repjax.errors import InputError
from repjax.model import prediction
from repjax.study.arrays import Arrays, Covariates, Data, Responses, make_arrays, matcher_of
from repjax.study.cohort import Cohort
from repjax.study.cohort.adjustment import Adjust
from repjax.study.models.named import Model


def as_known(cohort: Cohort, protocol: Protocol) -> Cohort:
    """Blank what a protocol may not know of a cohort that is already matched to its model.

    Only "observed" keeps the responses, and "forecast" keeps only the first visit's samples.
    """
    if protocol != "observed":
        cohort = replace(cohort, y=cohort.y * np.nan, scores=None)
    if protocol != "forecast":
        return cohort

    def first(values: np.ndarray) -> np.ndarray:
        return np.where(np.arange(values.shape[-1]) == 0, values, np.nan)

    depth = None if cohort.depth is None else first(cohort.depth)
    raw = cohort.raw and cohort.raw._replace(x=first(cohort.raw.x))
    return replace(cohort, x=first(cohort.x), depth=depth, raw=raw)


def new_arrays(
    model: Model,
    x: Data,
    y: Responses | None,
    covariates: Covariates | None,
    adjust: Adjust | None = None,
) -> Arrays:
    """Return the arrays of new patients, in the model's genes, visits and covariates."""
    check_model(model)
    if isinstance(x, Cohort):
        x = matched(model, x, own_covariates=covariates is None)
    if covariates is not None and not model.coding:
        raise InputError(f"this {model.method} model uses no covariates, so leave them out")
    matcher = matcher_of(x, model.genes, model.visits)
    arrays = make_arrays(
        x,
        y,
        covariates,
        adjust,
        coding=model.coding,
        matcher=matcher,
        endpoint=model.endpoint,
        ranking=model.ranking,
    )
    check_size("x", "gene", arrays.x.shape[2], model.shape[0])
    check_size("x", "visit", arrays.x.shape[1], model.shape[1])
    return arrays._replace(x=prediction.only_what_is_read(model, arrays.x))


def matched(model: Model, cohort: Cohort, own_covariates: bool) -> Cohort:
    """Return the cohort aligned to the model; with the model's covariates if `own_covariates`.

    A model that was fitted to arrays has no names, and takes a cohort's arrays as they are.
    """
    if model.genes is not None:
        model = replace(model, visits=model.visits or cohort.visits)
        return cohort.aligned(model if own_covariates else replace(model, coding=()))
    return cohort if model.coding else replace(cohort, covariates=None, coding=())


def check_model(model: Model) -> None:
    """Refuse anything but a single `Model`, such as a batch of them."""
    checks.instance("model", model, Model, "fit")
    if np.ndim(model.converged):
        raise InputError("model is a batch of models: map over it with jax.vmap")


def check_size(name: str, axis: str, size: int, wanted: int) -> None:
    """Refuse an axis of another length than the model's."""
    if size != wanted:
        raise InputError(
            f"{name} has {size} {axis}s, but the model has {wanted}; "
            f"keep the training order, with NaN for an absent {axis}"
        )
