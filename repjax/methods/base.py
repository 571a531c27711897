"""The `Method` base class, the records that a method is given, and scoring under each protocol."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from repjax.completion import Completion, Filled, LowRank
from repjax.core.protocols import FORECAST, OBSERVED, PROTOCOLS
from repjax.core.record import Record
from repjax.errors import InputError
from repjax.methods.grid import Axes, Grid
from repjax.solvers.arithmetic import einsum
from repjax.solvers.svm.family import Family

Cell = Mapping[str, Float[Array, ""]]
Cells = Mapping[str, Float[Array, " cell"]]
Scores = Float[Array, "patient visit"]


class Clinical(NamedTuple):
    """All that is recorded of some patients besides their genes.

    Attributes:
        y: the responses, as +1 (good), -1 (poor) and 0 (unknown). For a method that is `graded`
            they may also lie in between.
        severity: the clinical score behind the response, or NaN. Only training has it.
        covariates: NaN where one is missing.
    """

    y: Float[Array, "patient visit"]
    severity: Float[Array, "patient visit"]
    covariates: Float[Array, "patient visit covariate"]

    @property
    def graded(self) -> bool:
        """Whether the responses are standings among the training patients, from -1 to 1."""
        return False

    @property
    def recorded(self) -> Scores:
        """The responses that later visits may be told of."""
        return self.y

    @property
    def group(self) -> Float[Array, " patient"] | None:
        """Each patient's family as a number, or None if they are independent."""
        return None

    @property
    def weight(self) -> Float[Array, " patient"] | None:
        """What multiplies each patient's losses in training, or None if all count alike."""
        return None

    def without(self, blank: Bool[Array, " patient"]) -> Self:
        """Return the records with no response for the `blank` patients, who then teach nothing.

        Args:
            blank: `[patient]`, true for each patient whose responses become unknown.
        """
        return self._replace(y=jnp.where(blank[:, None], 0, self.y))


class _Design(NamedTuple):
    """The static part of `TrialRecords`: whether the responses are graded, and whether pending."""

    graded: bool
    pending: bool


@jax.tree_util.register_pytree_node_class
class TrialRecords(Clinical):
    """`Clinical` records with groups, weights and the kind of endpoint, kept outside the tuple."""

    _design: _Design
    _group: Float[Array, " patient"] | None
    _weight: Float[Array, " patient"] | None

    @classmethod
    def of(
        cls, clinical: Clinical, graded: bool, pending: bool, group: Any = None, weight: Any = None
    ) -> Clinical:
        """Return `clinical` with the study's design attached.

        A `pending` endpoint is one that no visit knows yet, so it is never fed back.

        A design that adds nothing keeps its plain records, and their compiled programs.
        """
        if not (graded or pending) and group is None and weight is None:
            return Clinical(*clinical)
        return cls.tree_unflatten(_Design(graded, pending), (*clinical, group, weight))

    @property
    def graded(self) -> bool:
        return self._design.graded

    @property
    def recorded(self) -> Scores:
        return 0 * self.y if self._design.pending else self.y

    @property
    def group(self) -> Float[Array, " patient"] | None:
        return self._group

    @property
    def weight(self) -> Float[Array, " patient"] | None:
        return self._weight

    def without(self, blank: Bool[Array, " patient"]) -> Self:
        """Return the records with no response, and a weight of 0, for the `blank` patients.

        Patients whose weight is 0 already count as blank too.
        """
        if self._weight is None:
            return super().without(blank)
        weight = jnp.where(blank, 0, self._weight)
        parts = *super().without(weight == 0), self._group, weight
        return self.tree_unflatten(self._design, parts)

    def _replace(self, **changes: Any) -> Self:
        parts = *super()._replace(**changes), self._group, self._weight
        return self.tree_unflatten(self._design, parts)

    def tree_flatten(self) -> tuple[tuple[Any, ...], _Design]:
        return (*self, self._group, self._weight), self._design

    @classmethod
    def tree_unflatten(cls, design: _Design, parts: Sequence[Any]) -> Self:
        *fields, group, weight = parts
        records = cls(*fields)
        records._design, records._group, records._weight = design, group, weight
        return records


class Patients(NamedTuple):
    """What a method sees of some patients. Blank ones, with no sample or response, may pad them.

    Attributes:
        z: scaled expression `[patient, visit, gene]`, with no gaps. Under `forecast`, the later
            visits are predicted from the first.
        present: which visits had a sample. The others' expression was filled in.
        clinical: the responses and the covariates. In `score`, all responses are 0 unless the
            protocol is `observed`.
    """

    z: Float[Array, "patient visit gene"]
    present: Bool[Array, "patient visit"]
    clinical: Clinical

    @property
    def y(self) -> Scores:
        """The responses, as +1 (good), -1 (poor) and 0 (unknown)."""
        return self.clinical.y


class Needs(NamedTuple):
    """What a method reads. The less it needs, the more of its work is shared or skipped.

    Attributes:
        completion: what scales the genes and fills their gaps.
        genes: false if only the samples' inner products matter. With more genes than samples, `z`
            is then their coordinates in the space that the training samples span.
        unlabelled: false if training reads only the samples that have a response.
        forecast: false if under `forecast` it reads the first visit alone, and no predicted genes.
    """

    completion: type[Completion] = LowRank
    genes: bool = True
    unlabelled: bool = True
    forecast: bool = True


class Method(Record, ABC):
    """A way to predict responses. The class trains, and an instance is what it learnt.

    A subclass declares what it learns as annotated fields, and writes `train` and `score` as pure
    JAX functions. The first line of its docstring describes it in a report.

    Attributes:
        log_odds: whether its scores are those of probabilities, which then get a skill as well.
        uses_covariates: whether it reads them.
        uses_weights: whether it multiplies each patient's losses by `patients.clinical.weight`,
            where that is not None. Other methods refuse `sample_weight`.
        graded: whether it learns from responses between -1 and 1, which is how scores, grades and
            times reach a method: as standings among the training patients.
        tuning: the metric by which inner folds choose its cell.
        default_needs: what it reads, unless it writes `needs`.
        family_options: the fields of `Family` that `train_all` reads. The others are refused.

    >>> class Centroids(rj.Method):
    ...     direction: jax.Array
    ...
    ...     @classmethod
    ...     def train(cls, patients, cell):
    ...         excess = patients.y - (patients.y != 0) * patients.y.sum() / abs(patients.y).sum()
    ...         return cls((excess[..., None] * patients.z).sum(axis=(0, 1)))
    ...
    ...     def score(self, patients, protocol):
    ...         return patients.z @ self.direction
    """

    log_odds: ClassVar[bool] = False
    uses_covariates: ClassVar[bool] = False
    uses_weights: ClassVar[bool] = False
    graded: ClassVar[bool] = False
    tuning: ClassVar[tuple[str, ...]] = ("accuracy", "auc")  # a later metric breaks ties
    default_needs: ClassVar[Needs] = Needs()
    family_options: ClassVar[tuple[str, ...]] = ()
    _same_in_all_cells: ClassVar[tuple[str, ...]] = ()  # the fields that have no cell axis

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        """Return the method's own hyperparameters, with the values to search.

        Args:
            grid: the user's grid, from which the method may take values.

        Returns:
            The values by name, such as `dict(lam=grid.lam)`. By default there are none.
        """
        return {}

    @classmethod
    def needs(cls, family: Family, whole_samples: bool) -> Needs:
        """Return what the method reads, which is by default `default_needs`.

        Args:
            family: the classifier's options.
            whole_samples: whether each sample is either complete or absent.
        """
        return cls.default_needs

    @classmethod
    def train(cls, patients: Patients, cell: Cell) -> Self:
        """Learn from the training patients, in one cell of the grid.

        Args:
            patients: the training patients.
            cell: one value of each hyperparameter in `axes`, by name.

        Returns:
            An instance that holds what was learnt.
        """
        raise NotImplementedError

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        """Train in every cell of the grid, by default with a `vmap` of `train`.

        A method whose cells share work writes this in place of `train`.

        Args:
            patients: the training patients.
            cells: each hyperparameter's values `[cell]`, by name.
            family: the classifier's options.

        Returns:
            An instance whose fields have a leading axis of cells, and whether each cell converged.
            By default a cell has converged if it learnt no NaN.
        """
        count = len(next(iter(cells.values()), [None]))

        def in_cell(cell: Cell) -> tuple[Self, Array]:
            try:
                learnt = cls.train(patients, cell)
            except (KeyError, TypeError) as error:
                error.add_note(
                    f"{cls.__name__}.axes puts {list(cell)} in a cell, and the fields that it "
                    f"declares for what it learns are {[field.name for field in fields(cls)]}."
                )
                raise
            if not isinstance(learnt, cls):
                raise InputError(
                    f"{cls.__name__}.train must return an instance, as cls(...) makes one, "
                    f"not a {type(learnt).__name__}"
                )
            has_nan = [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(learnt)]
            return learnt, ~jnp.array(has_nan, bool).any()

        return jax.vmap(in_cell, out_axes=(cls.cell_axes(), 0), axis_size=count)(dict(cells))

    @abstractmethod
    def score(self, patients: Patients, protocol: Int[Array, ""]) -> Scores:
        """Return the scores `[patient, visit]`, which are positive for a good response.

        No score may use its own visit's response, or a later visit.

        Args:
            patients: those to score. They have only what the protocol knows.
            protocol: 0 is `observed`, 1 `recursive` and 2 `forecast`. It is traced, so branch on
                it with `jnp.where`.
        """

    def _score_cells(
        self, forecasts: bool, new: Filled, present: Array, clinical: Clinical
    ) -> Float[Array, "cell protocol new visit"]:
        """Apply `score_protocols` in each of the cells that `train_all` returned."""
        score = partial(score_protocols, forecasts, new, present, clinical)
        if not jax.tree.leaves(self):  # it has learnt nothing, and so has one cell
            return score(self)[None]
        return jax.vmap(score, (self.cell_axes(),))(self)

    @classmethod
    def cell_axes(cls) -> Self:
        """Return each field's cell axis for `vmap`: 0, or None if all cells share the field."""
        axes: Any = (None if f.name in cls._same_in_all_cells else 0 for f in fields(cls))
        return cls(*axes)

    def in_cell(self, index: int) -> Self:
        """Return what one cell learnt, out of all that `train_all` returned.

        Args:
            index: the cell's position along the leading axis.
        """
        own = {k: value for k, value in vars(self).items() if k not in self._same_in_all_cells}
        return replace(self, **jax.tree.map(lambda leaf: leaf[index], own))


class Parts(NamedTuple):
    """The four terms that add up to a score: genes, covariates, earlier responses and intercept."""

    genes: Float[Array, "patient visit gene"]
    covariates: Float[Array, "patient visit covariate"]
    feedback: Scores
    intercept: Scores


class Explainable(Method):
    """A method that can split its scores among the genes, which `fit` requires."""

    @property
    @abstractmethod
    def gene_weights(self) -> Float[Array, "*cell gene"]:
        """The weight of each scaled gene."""

    @abstractmethod
    def explain(self, patients: Patients, typical: Float[Array, " gene"]) -> Parts:
        """Return the terms of `score`, with genes measured from their `typical` values."""

    @property
    def covariate_weights(self) -> Float[Array, " covariate"]:
        """Each covariate's effect on the score at a first visit."""
        return jnp.zeros(0)

    @property
    def panel(self) -> Float[Array, " gene"] | None:
        """A mask of the genes that the method reads, as 1 and 0; None if it always needs all."""
        return None

    @property
    def merit(self) -> Float[Array, "*cell view"] | None:
        """A measure of how well each view of the genes predicts; None if there are no views."""
        return None

    def describe(self, visits: Sequence[str] | None) -> str:
        """Return a sentence on what the method found in its training patients, or "" for none."""
        return "" if np.any(self.gene_weights) else "No gene has any weight."


class Rival(Method):
    """One of the paper's rivals: it sees completed genes alone, and no feedback."""

    default_needs = Needs(unlabelled=False, forecast=False)

    @abstractmethod
    def classify(self, z: Float[Array, "patient visit gene"]) -> Scores:
        """Return scores from the genes alone. No score may use a later visit."""

    def score(self, patients: Patients, protocol: Array) -> Scores:
        """Return the scores of `classify`. Under `forecast`, all visits repeat the first's."""
        score = self.classify(patients.z)
        return jnp.where(protocol == FORECAST, score[:, :1], score)


class LinearRival(Rival):
    """A rival whose score is a weighted sum of the visit's genes."""

    weights: Float[Array, " gene"]
    bias: Float[Array, ""]

    def classify(self, z: Array) -> Scores:
        return einsum("pvg,g->pv", z, self.weights) + self.bias


def score_protocols(
    forecasts: bool, new: Filled, present: Array, clinical: Clinical, learnt: Method
) -> Float[Array, "protocol new visit"]:
    """Score the new patients under each protocol, hiding what that protocol does not know.

    Unless the method `forecasts` genes, all protocols share one `z`, and the work on it.
    """
    later = np.arange(present.shape[1])[None] > 0

    def under(protocol: Array) -> Array:
        forecast = protocol == FORECAST
        covariates = clinical.covariates
        known = Clinical(
            y=jnp.where(protocol == OBSERVED, clinical.recorded, 0),
            severity=jnp.full_like(clinical.severity, jnp.nan),
            covariates=jnp.where(forecast, covariates[:, :1], covariates),
        )
        z = jnp.where(forecast, new.from_first, new.so_far) if forecasts else new.so_far
        return learnt.score(Patients(z, present & ~(forecast & later), known), protocol)

    return jax.vmap(under)(jnp.arange(len(PROTOCOLS)))


def as_rows(patients: Patients) -> tuple[Float[Array, "sample gene"], Float[Array, " sample"]]:
    """Return the expression with one row for each sample, and those samples' responses."""
    y = patients.clinical.y
    return patients.z.reshape(y.size, -1), y.ravel()


def earlier(y: Scores) -> Scores:
    """Return at each visit the response of the visit before, and 0 at the first."""
    return jnp.pad(y[:, :-1], [(0, 0), (1, 0)])


def last_response(y: Any) -> Any:
    """Return at each visit the latest response recorded before it, or 0 if there is none.

    A NumPy array stays on the host.
    """
    xp = y.__array_namespace__()
    visit = np.arange(y.shape[1])
    before = (y != 0)[:, None] & (visit[None, None] < visit[None, :, None])
    latest = xp.where(before, visit[None, None], -1).max(axis=2)
    return xp.where(latest < 0, 0, xp.take_along_axis(y, latest.clip(0), axis=1))
