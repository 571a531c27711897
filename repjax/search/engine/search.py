"""The description of a cross-validation: its data, splits, methods and grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import jax
import numpy as np
from jax import Array

from repjax.completion import Completion, LowRank, Measured, Scaled, attended
from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.errors import InputError
from repjax.methods.base import Cells, Clinical, Method, Needs, Patients
from repjax.methods.candidates import Hyperparameters
from repjax.methods.choosing import fingerprint
from repjax.methods.estimator import Estimator
from repjax.search.engine.fold import Completing, Job, Learner, Sides
from repjax.search.engine.rows import Rows
from repjax.search.space import Space, count_cells
from repjax.solvers.cp.factors import Factors
from repjax.solvers.svm.family import Family

Wanted = Literal["gene_parts", "weights", "completion"]  # besides the scores

_WIDE = 2  # genes for each sample, from which the samples' span repays its own cost


class Dataset(NamedTuple):
    """The arrays that a search divides.

    Attributes:
        gaps: `[patient, visit]`, whether any gene is missing; None if that is not known.
        normalised: if `x` was normalised across patients, a function that does that again from some
            training patients' indices alone, and gives everybody's `x` and `clinical`.
    """

    x: Measured
    clinical: Clinical
    gaps: np.ndarray | None
    normalised: Callable[[np.ndarray], tuple[HostOrTraced, Clinical]] | None = None

    @classmethod
    def of(cls, x: HostOrTraced, clinical: Clinical) -> "Dataset":
        """Return the dataset of `x[patient, visit, gene]`, with its gaps unless it is traced."""
        gaps = None if checks.is_traced(x) else np.isnan(x).any(axis=2)
        return cls(Measured.of(x), clinical, gaps)

    def genes_of(self, train: np.ndarray) -> int:
        """Return the number of genes that every split has, from any split's training patients."""
        values = self.x.values if self.normalised is None else self.normalised(train)[0]
        return values.shape[-1]


@dataclass(frozen=True)
class Search:
    """A cross-validation to run: some methods on some splits of a dataset, in every grid cell.

    Attributes:
        methods: by their labels.
        splits: the patients' indices `[split, patient]`, padded with `NOBODY` to one shape.
        shuffles: each gives the patients' genes to other patients' records, for further scores.
        starts: gives a split's starting factors `[#setting]`. By default `key` draws one for all.
        memory: the budget on each device; by default half of all.
        differentiable: whether to forgo the samples' span, whose axes have no exact derivative.
    """

    data: Dataset
    grid: Hyperparameters
    key: Array
    methods: Mapping[str, type[Method]] = field(default_factory=dict)
    splits: Sides[HostOrTraced] = Sides((), ())  # noqa: RUF009
    wanted: tuple[Wanted, ...] = ()
    scale: bool = True
    family: Family = Family()
    shuffles: Sequence[np.ndarray] = ()
    starts: Callable[[int], Factors] | None = None
    memory: float | str | None = None
    differentiable: bool = False

    def __len__(self) -> int:
        return len(self.splits.train)

    @property
    def y(self) -> np.ndarray:
        """The responses on the host, as ±1 and 0 for unknown."""
        if checks.is_traced((self.data.x, self.data.clinical, self.key, self.grid)):
            raise InputError(
                "this function compiles itself: call it outside jit, vmap and grad, "
                "or use cross_validate, which is pure"
            )
        return np.asarray(self.data.clinical.y)

    @property
    def training_shape(self) -> tuple[int, ...]:
        """The shape of a split's training patients, `[patient, visit, gene]`."""
        return self.splits.train.shape[1], *self.data.x.values.shape[1:]

    @cached_property
    def options(self) -> Family:
        """The classifier's options that training gets: `family`, and whether genes are scaled."""
        return replace(self.family, scaled=self.scale)

    @cached_property
    def spaces(self) -> dict[str, Space]:
        """Each method's cells, by its label."""
        return {label: Space.of(method, self.grid) for label, method in self.methods.items()}

    @cached_property
    def rows(self) -> Rows:
        """The candidates, in rows that each share a setting of the completion."""
        return Rows.of(self.grid, any(kind.has_rank for kind in self._by_completion))

    @property
    def settings(self) -> list[tuple[int, float]]:
        """The pairs of a rank and a `reg` to try; none if no result depends on them."""
        return self.rows.settings

    @cached_property
    def cells(self) -> dict[str, Cells]:
        """Each method's hyperparameters `[#row, cell]`, by its label."""
        members, dtype = self.rows.members, self.data.x.values.dtype
        return {label: space.by_row(members, dtype) for label, space in self.spaces.items()}

    def width(self, label: str) -> int:
        """Return the number of cells that a method has in a row."""
        space = self.spaces[label]
        return count_cells(space.own) * (self.rows.members.shape[1] if space.listed else 1)

    @property
    def most_cells(self) -> int:
        """The largest number of cells that a method has in a row."""
        return max([1, *map(self.width, self.methods)])

    @cached_property
    def labelled_gaps(self) -> bool:
        """Whether a sample that has a response may have a gap."""
        gaps, y = self.data.gaps, checks.concrete(self.data.clinical.y)
        return gaps is None or bool((gaps if y is None else gaps & (y != 0)).any())

    def has_choice(self, label: str) -> bool:
        """Return whether a method's cells can differ, so that there is something to tune."""
        space = self.spaces[label]
        if self._completion(label).has_rank and len(self.settings) > 1:
            return True
        return count_cells(space.own | space.listed) > 1

    def jobs(self) -> dict[Job, dict[str, Learner]]:
        """Return a job for each completion, with the scikit-learn classifiers that read it."""
        jobs = {}
        for kind, labels in self._by_completion.items():
            learners = {label: self._learner(label) for label in labels}
            on_host = {
                k: each for k, each in learners.items() if issubclass(each.method, Estimator)
            }
            fills = tuple(sorted({learner.fills for learner in learners.values()}))
            job = Job(
                Completing(kind, fills, mirrors="gene_parts" in self.wanted),
                tuple(item for item in learners.items() if item[0] not in on_host),
                returns_weights="weights" in self.wanted,
                returns_completed=bool(on_host) or (kind.has_rank and "completion" in self.wanted),
            )
            jobs[job] = on_host
        return jobs

    @cached_property
    def _by_completion(self) -> dict[type[Completion], list[str]]:
        """The methods' labels, grouped by the kind of completion that they share."""
        groups: dict[type[Completion], list[str]] = {} if self.methods else {LowRank: []}
        for label in self.methods:
            groups.setdefault(self._completion(label), []).append(label)
        return groups

    @property
    def _has_gaps(self) -> bool:
        return self.data.gaps is None or bool(self.data.gaps.any())

    def _needs(self, label: str) -> Needs:
        return self.methods[label].needs(self.options, self.data.x.whole_samples)

    def _completion(self, label: str) -> type[Completion]:
        """Return a method's kind of completion, or only its units if no filled value is read."""
        needs = self._needs(label)
        is_unread = needs.completion.has_rank and not (self._has_gaps or needs.forecast)
        return Scaled if is_unread else needs.completion

    def _learner(self, label: str) -> Learner:
        """Return a method with the choices of what it is shown: fills, forecasts and the span."""
        method, needs = self.methods[label], self._needs(label)
        trains_on_gaps = needs.unlabelled or bool(self.shuffles) or self.labelled_gaps
        fills = not self._completion(label).has_rank or (self._has_gaps and trains_on_gaps)

        patients, visits, genes = self.training_shape
        is_wide = genes >= _WIDE * patients * visits
        # Unscaled genes would lose digits in the span.
        in_span = is_wide and self.scale and not (needs.genes or self.differentiable)

        x = self.data.x.values
        example = Patients(x, jax.eval_shape(attended, x), self.data.clinical)
        cells = {name: values[0] for name, values in self.cells[label].items()}
        digest = fingerprint(method, example, cells, self.options)
        return Learner(method, fills, needs.forecast, in_span, digest)
