"""The public `predict`, `forecast` and `explain`, which apply a model to new patients."""

import jax.numpy as jnp
import numpy as np

from repjax.core import checks
from repjax.core.labels import Matcher
from repjax.model import prediction
from repjax.model.prediction import Explanation, Prediction
from repjax.study.arrays import Arrays, Covariates, Data, Responses, matcher_of
from repjax.study.cohort import Cohort, encode_covariates
from repjax.study.models import matching
from repjax.study.models.named import Model
from repjax.study.models.shift import warn_if_filled_wildly, warn_if_shifted


def predict(
    model: Model, x: Data, y: Responses | None = None, *, covariates: Covariates | None = None
) -> Prediction:
    """Score every visit of new patients, from their genes up to it and their responses before it.

    Where `y` has no response, rep feeds back its own label, and rep-plus relies on the genes. So
    with `y` this is the `observed` protocol, and without it the `recursive` one. Visits still to
    come are NaN in `x`. A `Cohort` is matched to the model by name, and brings its responses.
    A model with a panel takes all other genes as missing. Values that are unlike the training
    values give a `ShiftWarning`, which names any single samples that are.

    Args:
        model: from `fit` or `load`.
        x: expression `[patient, gene, visit]`, NaN where missing, or a `Cohort`.
        y: the responses that are known so far, coded as in `fit`.
        covariates: `[patient, covariate]`, for a model that was fitted with them.

    Returns:
        A `Prediction` with each visit's score and label, and the expression with its gaps filled.

    >>> cohort = rj.datasets.synthetic()
    >>> rj.predict(rj.fit(cohort[5:], method="rep-plus"), cohort[:5]).score.shape
    (5, 6)
    """
    return _predict(model, matching.new_arrays(model, x, y, covariates), from_first=False)


def forecast(model: Model, baseline: Data, *, covariates: Covariates | None = None) -> Prediction:
    """Score every visit from the first one's genes alone: `baseline[patient, gene]`, or a cohort.

    For rep this is the paper's equation 18, which can overshoot by far. A forecast far outside the
    training values gives a `ShiftWarning`.

    Args:
        model: from `fit` or `load`.
        baseline: the first visit's expression `[patient, gene]`, or a `Cohort`.
        covariates: as in `predict`.

    Returns:
        A `Prediction` for all the model's visits, whose `expression` is the forecast course.

    >>> cohort = rj.datasets.synthetic()
    >>> model = rj.fit(cohort.x[5:], cohort.y[5:], rank=3, lam=0.1, rho=1)
    >>> rj.forecast(model, cohort.x[:5, :, 0]).expression.shape
    (5, 50, 6)
    """
    matching.check_model(model)
    if isinstance(baseline, Cohort):
        cohort = matching.matched(model, baseline, covariates is None)
        first_visit = matching.as_known(cohort, "forecast")
        arrays = matching.new_arrays(model, first_visit, None, covariates)
        return _predict(model, arrays, from_first=True)
    matcher = matcher_of(baseline, model.genes, model.visits)
    baseline = matcher.match("baseline", baseline, "patient", "gene")
    first = checks.array("baseline", baseline, "patient", "gene")
    matching.check_size("baseline", "gene", first.shape[1], model.shape[0])
    later = [(0, 0), (0, 0), (0, model.shape[1] - 1)]
    # NumPy pads where it can, so that `jax_debug_nans` sees no NaN made.
    pad = jnp.pad if checks.is_traced(first) else np.pad
    x = pad(checks.on_host(first)[..., None], later, constant_values=np.nan)
    if covariates is not None and model.coding and not checks.is_traced(covariates):
        covariates, _ = encode_covariates(covariates, model.coding, matcher)
    arrays = matching.new_arrays(model, x, None, covariates)
    return _predict(model, arrays, from_first=True)._named(**_names(matcher))


def explain(
    model: Model, x: Data, y: Responses | None = None, *, covariates: Covariates | None = None
) -> Explanation:
    """Split each score of `predict(model, x, y)` exactly into genes, feedback and intercept.

    A gene's part is measured from the training mean, and a filled-in value counts like any other.

    Args:
        model, x, y, covariates: as in `predict`.

    Returns:
        An `Explanation`, whose parts add up to the scores.

    >>> cohort = rj.datasets.synthetic()
    >>> model = rj.fit(cohort.x[5:], cohort.y[5:], rank=3, lam=0.1, rho=1)
    >>> genes, feedback, intercept = rj.explain(model, cohort.x[:5])
    >>> total = genes.sum(axis=1) + feedback + intercept
    >>> np.allclose(total, rj.predict(model, cohort.x[:5]).score, atol=1e-4)
    True
    """
    arrays = matching.new_arrays(model, x, y, covariates).unadjusted()
    return prediction.explain(model, arrays.x, arrays.clinical)._named(**_names(arrays.matcher))


def _predict(model: Model, arrays: Arrays, from_first: bool) -> Prediction:
    """Score checked arrays, give the warnings at the user's call, and name the result's axes.

    With `from_first`, the later visits' genes are forecast from the first visit.
    """
    warn_if_shifted(model, arrays, stacklevel=4)
    clinical = arrays.unadjusted().clinical
    predicted, converged = prediction.predict(model, arrays.x, clinical, from_first)
    score = checks.concrete(predicted.score)
    if score is not None:
        cause = "is undefined: a value here or in the training data is too large to compute with"
        checks.refuse("score", ~np.isfinite(score), cause)
    warn_if_filled_wildly(model, arrays, predicted.expression, stacklevel=4)
    checks.warn_unconverged(converged, "placing the new patients", "fit with a lower rank", 4)
    if model.endpoint.is_graded:
        predicted._positive = f"a better {model.endpoint.kind} than most training patients'"
    return predicted._named(**_names(arrays.matcher))


def _names(matcher: Matcher) -> dict[str, tuple[str, ...] | None]:
    """Return the patient, gene and visit names that the matcher knows, by axis."""
    return {axis: matcher.names(axis) for axis in ("patient", "gene", "visit")}
