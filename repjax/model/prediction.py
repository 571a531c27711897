"""Apply a model to new patients, in one compiled program."""

from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.completion import Measured
from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.core.display import Sheet
from repjax.core.names import counted
from repjax.core.protocols import OBSERVED
from repjax.core.record import exportable, pytree
from repjax.core.tables import Tabled, first_rows
from repjax.functional import label
from repjax.methods.base import Clinical, Explainable, Patients
from repjax.methods.choosing import compiled_for
from repjax.model.fitted import Fitted, Parameters
from repjax.runtime import compiling


class _Predicted(NamedTuple):
    """The fields of a `Prediction`, apart because a named tuple cannot have a second base."""

    score: Float[Array, "patient visit"]
    label: Float[Array, "patient visit"]
    expression: Float[Array, "patient gene visit"]
    probability: Float[Array, "patient visit"] | None


@exportable
class Prediction(Tabled, _Predicted):
    """The result of `predict` and `forecast`: a named tuple, whose `table` has a row per visit.

    Attributes:
        score: `[patient, visit]`, positive for a good response.
        label: `[patient, visit]`, +1 where the score is positive and -1 elsewhere.
        expression: `[patient, gene, visit]`, with its gaps filled.
        probability: of a good response for rep-plus, and None for rep. For a score, a grade or a
            time, it is the chance of doing better than a training patient, and "good" means that
            this is over ½.
    """

    _positive = "a good response"  # what a score above 0 means

    def _columns(self) -> dict[str, Any]:
        patients, visits = self.score.shape
        given = {"score": self.score, "label": self.label, "probability": self.probability}
        numbers = {
            k: np.asarray(values).ravel() for k, values in given.items() if values is not None
        }
        return self._labels(patient=patients, visit=visits) | numbers

    def _summary_sheet(self) -> Sheet:
        """Return the summary to print: how many visits are labelled good, and the first rows."""
        columns = self._columns()
        good = np.sum(columns["label"] > 0)
        title = f"Prediction: {self._positive} at {good:,} of {self.score.size:,} visits"
        return first_rows(title, columns, np.arange(self.score.size), labels=2)


class _Summands(NamedTuple):
    """The fields of an `Explanation`, apart because a named tuple cannot have a second base."""

    genes: Float[Array, "patient gene visit"]
    feedback: Float[Array, "patient visit"]
    intercept: Float[Array, "patient visit"]


@pytree
class Explanation(Tabled, _Summands):
    """The parts of each score: `genes.sum(axis=1) + feedback + intercept`.

    The intercept includes what `covariates` add. That attribute is not part of the tuple. The
    `table` has a row for each part of each score: a gene's, the feedback's or the intercept's.

    Attributes:
        genes: `[patient, gene, visit]`, each gene's part, measured from the training mean.
        feedback: `[patient, visit]`, the part of the earlier responses.
        intercept: `[patient, visit]`, the rest of the score.
        covariates: `[patient, covariate, visit]`, each covariate's part of the intercept.
    """

    covariates: Float[Array, "patient covariate visit"] | None = None

    def _columns(self) -> dict[str, Any]:
        patients, genes, visits = self.genes.shape
        names = [*self._labels(gene=genes)["gene"], None, None]
        rest = np.stack([self.feedback, self.intercept], axis=-1)
        labels = self._labels(patient=patients, visit=visits)
        return {k: np.repeat(column, len(names)) for k, column in labels.items()} | {
            "part": np.tile(["gene"] * genes + ["feedback", "intercept"], patients * visits),
            "gene": np.tile(np.array(names, object), patients * visits),
            "value": np.concatenate([np.swapaxes(self.genes, 1, 2), rest], axis=-1).ravel(),
        }

    def _summary_sheet(self) -> Sheet:
        """Return the summary to print: the parts with the largest mean absolute value."""
        patients, genes, _ = self.genes.shape
        by_gene, *rest = (np.abs(np.asarray(part)) for part in self)
        sizes = np.append(by_gene.mean(axis=(0, 2)), [part.mean() for part in rest])
        columns = {"part": [*self._labels(gene=genes)["gene"], "(feedback)", "(intercept)"]}
        title = f"Explanation: the largest parts of the scores of {counted(patients, 'patient')}"
        sheet = first_rows(title, columns | {"mean size": sizes}, np.argsort(-sizes))
        return sheet._replace(ending=".table() has each part of each score.")

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self.covariates), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Any, ...]) -> Self:
        explanation = cls(*parts[:-1])
        explanation.covariates = parts[-1]
        return explanation


def predict(
    model: Fitted, x: HostOrTraced, clinical: Clinical, from_first: bool = False
) -> tuple[Prediction, Array]:
    """Score `x[patient, visit, gene]`, and say whether placing the patients converged.

    Args:
        from_first: whether to forecast the later visits' genes, in place of filling their gaps.
    """
    run = compiled_for(model._kind, _predict)
    return run(
        parameters_like(model, x), Measured(x), _recorded_only(clinical), np.bool_(from_first)
    )


def explain(model: Fitted, x: HostOrTraced, clinical: Clinical) -> Explanation:
    """Return the parts of the scores of `predict`, or refuse a method that cannot give them."""
    model._explainable()
    return _explain(parameters_like(model, x), Measured(x), _recorded_only(clinical))


def _recorded_only(clinical: Clinical) -> Clinical:
    """Return the clinical data with only the recorded responses, and no pending endpoint."""
    return Clinical(clinical.recorded, clinical.severity, clinical.covariates)


def only_what_is_read(model: Fitted, x: HostOrTraced) -> HostOrTraced:
    """Return `x[patient, visit, gene]` with NaN for the genes that are not in the model's panel."""
    if model._reads is None:
        return x
    if checks.is_traced((x, model._reads)):
        return jnp.where(model._reads[None, None] > 0, x, jnp.nan)
    return np.where(np.asarray(model._reads) > 0, x, np.nan)


def parameters_like(model: Fitted, x: Array) -> Parameters:
    """Return the model's parameters, with the floating ones cast to the dtype of `x`."""

    def like_x(leaf: Array) -> Array:
        return leaf.astype(x.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(like_x, model._parameters)


@compiling.jit()
def _predict(
    parameters: Parameters, x: Measured, clinical: Clinical, from_first: Array
) -> tuple[Prediction, Array]:
    """Fill or forecast the genes and score them; return the prediction and its solver's status."""
    completion, classifier = parameters
    so_far, forecast, converged = completion.complete(x)
    z = jnp.where(from_first, forecast, so_far)
    score = classifier.score(Patients(z, x.attended, clinical), jnp.asarray(OBSERVED))
    expression = x.restored(z, completion.scaling)
    probability = jax.nn.sigmoid(score) if classifier.log_odds else None
    return Prediction(score, label(score), expression, probability), converged


@compiling.jit()
def _explain(parameters: Parameters, x: Measured, clinical: Clinical) -> Explanation:
    """Fill the genes, and split each score into genes, feedback, intercept and covariates."""
    completion, classifier = parameters.completion, cast(Explainable, parameters.classifier)
    patients = Patients(completion.complete(x).so_far, x.attended, clinical)
    genes, covariates, feedback, intercept = classifier.explain(patients, completion.scaling.mean)
    intercept += covariates.sum(axis=-1)
    parts = genes.swapaxes(1, 2), feedback, intercept, covariates.swapaxes(1, 2)
    return Explanation.tree_unflatten(None, parts)
