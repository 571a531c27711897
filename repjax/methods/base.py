"""What a method is."""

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
        """Return the records with no response for the `blank` patients, who then teach nothing."""
        return self._replace(y=jnp.where(blank[:, None], 0, self.y))


class _Design(NamedTuple):
    graded: bool
    pending: bool


@jax.tree_util.register_pytree_node_class
class TrialRecords(Clinical):
    """`Clinical` with what the study's design adds, which is no part of the tuple."""

    _design: _Design
    _group: Float[Array, " patient"] | None
    _weight: Float[Array, " patient"] | None

    @classmethod
    def of(
        cls, clinical: Clinical, graded: bool, pending: bool, group: Any = None, weight: Any = None
    ) -> Clinical:
        """A `pending` endpoint is one that no visit knows yet, so it is never fed back.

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
        """Those of weight 0 are blank too, and all who are blank get that weight."""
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
        """Its own hyperparameters, with the values to search, such as `{"lam": grid.lam}`."""
        return {}

    @classmethod
    def needs(cls, family: Family, whole_samples: bool) -> Needs:
        """What it reads, given its options and whether each sample is complete or absent."""
        return cls.default_needs

    @classmethod
    def train(cls, patients: Patients, cell: Cell) -> Self:
        """Learn from the training patients, with one value of each hyperparameter in `cell`."""
        raise NotImplementedError

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        """`train` along a leading axis of cells, and whether each converged.

        A method whose cells share work writes this in place of `train`.
        """
        count = len(next(iter(cells.values()), [None]))

        def in_cell(cell: Cell) -> tuple[Self, Array]:
            if not isinstance(learnt := cls.train(patients, cell), cls):
                raise InputError(
                    f"{cls.__name__}.train must return an instance, as cls(...) makes one, "
                    f"not a {type(learnt).__name__}"
                )
            return learnt, ~jnp.array(
                [jnp.isnan(a).any() for a in jax.tree.leaves(learnt)], bool
            ).any()

        return jax.vmap(in_cell, out_axes=(cls.cell_axes(), 0), axis_size=count)(dict(cells))

    @abstractmethod
    def score(self, patients: Patients, protocol: Int[Array, ""]) -> Scores:
        """`[patient, visit]`, positive for a good response.

        The patients have only what the protocol knows: 0 is `observed`, 1 `recursive` and 2
        `forecast`. No score may use its own visit's response, or a later visit.
        """

    def _score_cells(
        self, forecasts: bool, new: Filled, present: Array, clinical: Clinical
    ) -> Float[Array, "cell protocol new visit"]:
        """`score_protocols` in each of the cells that `train_all` returned."""
        score = partial(score_protocols, forecasts, new, present, clinical)
        if not jax.tree.leaves(self):  # it has learnt nothing, and so has one cell
            return score(self)[None]
        return jax.vmap(score, (self.cell_axes(),))(self)

    @classmethod
    def cell_axes(cls) -> Self:
        """For `vmap`, where each field has its cell axis."""
        axes: Any = (None if f.name in cls._same_in_all_cells else 0 for f in fields(cls))
        return cls(*axes)

    def in_cell(self, index: int) -> Self:
        """What one cell learnt, of all that `train_all` returned."""
        own = {k: value for k, value in vars(self).items() if k not in self._same_in_all_cells}
        return replace(self, **jax.tree.map(lambda leaf: leaf[index], own))


class Parts(NamedTuple):
    """What adds up to a score."""

    genes: Float[Array, "patient visit gene"]
    covariates: Float[Array, "patient visit covariate"]
    feedback: Scores
    intercept: Scores


class Explainable(Method):
    """A method of `fit`: it says what each gene did."""

    @property
    @abstractmethod
    def gene_weights(self) -> Float[Array, "*cell gene"]:
        """The weight of each scaled gene."""

    @abstractmethod
    def explain(self, patients: Patients, typical: Float[Array, " gene"]) -> Parts:
        """The parts of `score`, with genes measured from their `typical` values."""

    @property
    def covariate_weights(self) -> Float[Array, " covariate"]:
        """Each covariate's effect on the score at a first visit."""
        return jnp.zeros(0)

    @property
    def panel(self) -> Float[Array, " gene"] | None:
        """1 for each gene that it reads and 0 for the others, if it can do without some."""
        return None

    @property
    def merit(self) -> Float[Array, "*cell view"] | None:
        """If it looks at the genes in several views, how well each of them predicts."""
        return None

    def describe(self, visits: Sequence[str] | None) -> str:
        """What it found in its training patients, in words."""
        return "" if np.any(self.gene_weights) else "No gene has any weight."


class Rival(Method):
    """One of the paper's rivals: it sees completed genes alone, and no feedback."""

    default_needs = Needs(unlabelled=False, forecast=False)

    @abstractmethod
    def classify(self, z: Float[Array, "patient visit gene"]) -> Scores:
        """Scores of which none uses a later visit."""

    def score(self, patients: Patients, protocol: Array) -> Scores:
        """The forecast repeats the first visit's score."""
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
    """The new patients' scores, each from only what its protocol knows.

    Unless the method `forecasts` genes, all protocols share one `z`, and the work on it.
    """
    later = np.arange(present.shape[1])[None] > 0

    def under(protocol: Array) -> Array:
        forecast, covariates = protocol == FORECAST, clinical.covariates
        known = Clinical(
            y=jnp.where(protocol == OBSERVED, clinical.recorded, 0),
            severity=jnp.full_like(clinical.severity, jnp.nan),
            covariates=jnp.where(forecast, covariates[:, :1], covariates),
        )
        z = jnp.where(forecast, new.from_first, new.so_far) if forecasts else new.so_far
        return learnt.score(Patients(z, present & ~(forecast & later), known), protocol)

    return jax.vmap(under)(jnp.arange(len(PROTOCOLS)))


def as_rows(patients: Patients) -> tuple[Float[Array, "sample gene"], Float[Array, " sample"]]:
    """The samples, and their responses."""
    y = patients.clinical.y
    return patients.z.reshape(y.size, -1), y.ravel()


def earlier(y: Scores) -> Scores:
    """At each visit, the response of the visit before."""
    return jnp.pad(y[:, :-1], [(0, 0), (1, 0)])


def last_response(y: Any) -> Any:
    """At each visit, the latest response recorded before it, or 0. NumPy stays on the host."""
    xp, visit = y.__array_namespace__(), np.arange(y.shape[1])
    before = (y != 0)[:, None] & (visit[None, None] < visit[None, :, None])
    latest = xp.where(before, visit[None, None], -1).max(axis=2)
    return xp.where(latest < 0, 0, xp.take_along_axis(y, latest.clip(0), axis=1))
