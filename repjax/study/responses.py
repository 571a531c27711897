"""A cohort's responses, or those given beside it, as numbers from -1 to 1 with 0 for unknown."""

import logging
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.core.names import DefaultMethod
from repjax.errors import InputError
from repjax.methods.base import Method
from repjax.study.cohort import Cohort
from repjax.study.cohort.endpoint import Endpoint, Graded, Ranking

Shape = tuple[int, ...]

_PLURALS = {
    "binary": "good and poor responses",
    "score": "scores",
    "grade": "grades",
    "time": "censored times",
}


def endpoint_of(cohort: Cohort | None, y: Any, of_model: Endpoint | None) -> Endpoint:
    """Return the endpoint that the responses are of: a model's, or else the cohort's.

    Without a model, a `y` given in place of the cohort's scores holds good and poor responses. A
    cohort whose kind of response differs from the model's is refused.
    """
    own = Endpoint() if cohort is None else cohort.endpoint
    if of_model is None:
        return Endpoint() if y is not None and own.is_graded else own
    if cohort is None or y is not None or np.isnan(cohort.y).all():
        return of_model
    if own[:3] != of_model[:3] and (own.is_graded or of_model.is_graded):
        raise InputError(
            f"the model predicts {_described(of_model)}, but the cohort has {_described(own)}; "
            "read the file with read_cohort(..., model=model)"
        )
    return own._replace(pending=of_model.pending or bool(own.known_at))


def _described(endpoint: Endpoint) -> str:
    """Return the kind of response in words, for a message."""
    return endpoint.meaning if endpoint.is_graded else _PLURALS["binary"]


def good_and_poor(
    cohort: Cohort | None, y: Any, shape: Shape, dtype: DTypeLike, train: bool
) -> tuple[HostOrTraced, np.ndarray]:
    """Return the responses as ±1 with 0 for unknown, and the scores behind them or NaN."""
    xp = np if isinstance(shape[0], int) else jnp  # under `jax.export`, a size may be a symbol
    scores = xp.full(shape, np.nan)
    if y is None and cohort is not None:
        y = cohort.y
        if cohort.scores is not None:
            scores = cohort.scores
    signs = xp.zeros(shape, dtype) if y is None else checks.signs(y, shape, dtype, train=train)
    return signs, scores


def graded_of(
    cohort: Cohort | None, y: Any, endpoint: Endpoint, shape: Shape, dtype: DTypeLike
) -> Graded | None:
    """Return the cohort's scores, grades or times, or those that `y` gives for a model.

    The result is None if the responses are good and poor.
    """
    if not endpoint.is_graded:
        return None
    if y is None:
        own = None if cohort is None else cohort._graded()
        unknown = Graded(endpoint, np.full(shape, np.nan), np.ones(shape, bool))
        return unknown if own is None else own._replace(endpoint=endpoint)
    if endpoint.kind == "time":
        raise InputError("y cannot say which times are censored: read a Cohort with event=")
    values = checks.floats("y", y, dtype)
    if values.shape not in (shape, shape[:1]):
        raise InputError(f"y must have shape {shape} or {shape[:1]}, not {values.shape}")
    known = checks.concrete(values)
    if known is not None and endpoint.grades:
        strange = ~(np.isnan(known) | np.isin(known, range(len(endpoint.grades))))
        checks.refuse("y", strange, f"is no place, from 0, among {', '.join(endpoint.grades)}")
    given = (values if known is None else known).reshape(shape[0], -1)
    at_each_visit = given.__array_namespace__().broadcast_to(given, shape)
    return Graded(endpoint, at_each_visit, np.ones(shape, bool))


def standings(graded: Graded, ranking: Ranking | None, dtype: DTypeLike) -> HostOrTraced:
    """Return each response's standing in a model's `ranking`, or for training in their own."""
    if ranking is None:
        graded.check("the cohort")
    return graded.standings(ranking or graded.ranking()).astype(dtype)


def method_for(endpoint: Endpoint, method: Any) -> Any:
    """Return `method`, or rep-plus in place of a default that needs good and poor responses."""
    if not (endpoint.is_graded and isinstance(method, DefaultMethod)):
        return method
    note = "%s needs good and poor responses, so this uses rep-plus"
    logging.getLogger("repjax").warning(note, method)
    return "rep-plus"


def check_methods(endpoint: Endpoint, methods: Mapping[str, type[Method]]) -> None:
    """Refuse the methods that cannot learn from this kind of response."""
    if not endpoint.is_graded:
        return
    unfit = [label for label, kind in methods.items() if not kind.graded]
    if unfit:
        raise InputError(
            f"{', '.join(unfit)} can learn only from good and poor responses, and these are "
            f"{_PLURALS[endpoint.kind]}. Use rep-plus; or say which are good with --good, in place "
            "of --better, --grades or --event"
        )
