"""A fitted model, with the names and transformations of the cohort that it came from."""

from dataclasses import field, replace

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax.core.display import Displayed, Sheet
from repjax.core.names import counted, listing
from repjax.core.record import STATIC, exportable
from repjax.errors import InputError
from repjax.methods.base import Explainable
from repjax.model.fitted import Fitted
from repjax.study.cohort import Cohort, Normalisation
from repjax.study.cohort.alignment import ANCHORS
from repjax.study.cohort.covariates import Coding, Covariate, column_names
from repjax.study.cohort.endpoint import Endpoint, Ranking, typical_response
from repjax.study.timelines.schedule import Schedule

for _part in Covariate, Endpoint, Normalisation, Ranking:
    exportable(_part)


class Model(Fitted, Displayed):
    """A fitted model, as `fit` returns and `load` reads it: a pytree, for `predict` and `forecast`.

    Attributes:
        converged: whether every solver passed its stopping test.
        genes, visits, log_offset, schedule, normalisation: those of the cohort that it was fitted
            or saved with, or None. They are applied to a new cohort.
        coding: the covariates that it needs.
        endpoint: what it predicts: its `kind` is "binary", "score", "grade" or "time".
        ranking: unless that is binary, the distribution of the training responses.
    """

    genes: tuple[str, ...] | None = field(default=None, metadata=STATIC)
    visits: tuple[str, ...] | None = field(default=None, metadata=STATIC)
    log_offset: float | None = field(default=None, metadata=STATIC)
    schedule: Schedule | None = field(default=None, metadata=STATIC)
    normalisation: Normalisation | None = field(default=None, metadata=STATIC)
    coding: Coding = field(default=(), metadata=STATIC)
    endpoint: Endpoint = field(default=Endpoint(), metadata=STATIC)
    ranking: Ranking | None = field(default=None, metadata=STATIC)

    def typical_response(self, probability: ArrayLike) -> np.ndarray:
        """Return the score, the grade's place or the time that a prediction stands for.

        Args:
            probability: predicted chances of beating a training patient's response.

        Returns:
            The training responses with the same chances of beating another. A time is infinite if
            it lies past the last event of the training patients.
        """
        if self.ranking is None:
            raise InputError("this model predicts good and poor responses, which have no values")
        return typical_response(self.endpoint, self.ranking, np.asarray(probability))

    @property
    def panel(self) -> tuple[str, ...] | None:
        """The only genes that a rep-plus model with `max_genes` reads; for any other, None."""
        if self._reads is None or np.asarray(self._reads).all():
            return None
        return tuple(map(self._gene_name, np.flatnonzero(self._reads).tolist()))

    @property
    def covariates(self) -> dict[str, float]:
        """Each covariate column's effect on the log odds at a first visit, per deviation."""
        if not (self.coding and issubclass(self._kind, Explainable)):
            return {}
        weights = np.asarray(self._explainable().covariate_weights)
        return dict(zip(column_names(self.coding), weights.tolist(), strict=True))

    def sheet(self) -> Sheet:
        """Return the summary that is displayed: the method, and the weights that are largest."""
        if not isinstance(self.converged, Array | np.ndarray | np.bool_):
            return Sheet("Model")  # a tree of other things, such as the axes of a vmap
        title = "Model: {}, {:,} genes, {} visits".format(self.method, *self.shape)
        if not issubclass(self._kind, Explainable):
            return Sheet(title)
        try:
            weights = np.asarray(self.weights)
        except TypeError:
            return Sheet(f"{title}, traced")
        if weights.ndim > 1:
            return Sheet(f"{title}, a batch of shape {weights.shape[:-1]}")
        title += "" if self.converged else ", not converged"
        heaviest = [index for index in np.argsort(-np.abs(weights))[:8] if weights[index]]
        named = {self._gene_name(index): weights[index] for index in heaviest}
        rows = [[name, f"{weight:+.3g}"] for name, weight in (named | self.covariates).items()]
        ending = " ".join(filter(None, [self.describe_signal(), self.describe_panel()]))
        return Sheet(title, ["what weighs most", "weight"], rows, ending)

    def describe_signal(self) -> str:
        """Say what kind of signal the model uses and from which visit, by its training patients."""
        return self._explainable().describe(self.visits)

    def describe_panel(self) -> str:
        """Say which genes a file of new patients must have, or "" if the model has no panel."""
        if (panel := self.panel) is None:
            return ""
        text = f"It reads only {counted(len(panel), 'gene')}: {listing(panel, 30)}."
        if self.normalisation is None:
            return text
        if self.normalisation.kind == "clr":
            return f"{text} Normalising them needs the whole table."
        return f"{text} Their size factors need the counts of at least {ANCHORS} other genes."

    def _gene_name(self, index: int) -> str:
        return self.genes[index] if self.genes else f"gene {index}"


def named_after(model: Model, cohort: Cohort) -> Model:
    """Return `model` with the names and transformations of the cohort that it was fitted to."""
    kept = "genes", "visits", "log_offset", "schedule", "normalisation"
    return replace(model, **{name: getattr(cohort, name) for name in kept})
