"""The description of a cross-validation: its data, splits, methods and grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Generic, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.completion import Completion, LowRank, Measured, Settings, attended
from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.errors import InputError
from repjax.methods.base import Cells, Clinical, Method, Needs, Patients
from repjax.methods.choosing import fingerprint
from repjax.methods.grid import Grid
from repjax.search.space import Space, count_cells
from repjax.solvers.cp.api import refuse_too_large
from repjax.solvers.cp.factors import Factors
from repjax.solvers.cp.starts import draw_start
from repjax.solvers.svm.family import Family

NOBODY = -1  # the index that pads a list of patients

Side = TypeVar("Side")
# Besides scores. The last two are of the low-rank completion: its factors, and all of it.
Wanted = Literal["gene_parts", "weights", "factors", "completion"]


class Sides(NamedTuple, Generic[Side]):
    """Something of a split's training patients, and the same of its new ones."""

    train: Side
    new: Side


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
        """From `x[patient, visit, gene]`."""
        gaps = None if checks.is_traced(x) else np.isnan(x).any(axis=2)
        return cls(Measured.of(x), clinical, gaps)


class Split(NamedTuple):
    """The arrays of one task.

    Attributes:
        draws: the clinical records as they are, and then in each of the search's shuffles.
        settings: those at which to learn a completion that has a rank.
        cells: each method's own, by its label.
    """

    x: Sides[Measured]
    draws: list[Sides[Clinical]]
    settings: list[Settings]
    cells: dict[str, Cells]


class ReadsGaps(NamedTuple):
    """Whether a method's work depends on the rank, because it reads values that were filled in."""

    in_training: bool
    in_scoring: bool


@dataclass(frozen=True)
class Search:
    """Some methods on some splits of a dataset, in every cell of a grid.

    Attributes:
        methods: by their labels.
        splits: the patients' indices `[split, patient]`, padded with `NOBODY` to one shape.
        shuffles: each gives the patients' genes to other patients' records, for further scores.
        starts: of the factors, for a split and the index of a setting; by default from `key`.
        memory: the budget on each device; by default half of all.
    """

    data: Dataset
    grid: Grid
    key: Array
    methods: Mapping[str, type[Method]] = field(default_factory=dict)
    splits: Sides[HostOrTraced] = Sides((), ())  # noqa: RUF009
    wanted: tuple[Wanted, ...] = ()
    scale: bool = True
    family: Family = Family()
    shuffles: Sequence[np.ndarray] = ()
    starts: Callable[[int, int], Factors] | None = None
    memory: float | str | None = None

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

    @cached_property
    def options(self) -> Family:
        """What training is told besides its cells."""
        return replace(self.family, scaled=self.scale)

    @cached_property
    def spaces(self) -> dict[str, Space]:
        return {label: Space.of(method, self.grid) for label, method in self.methods.items()}

    @cached_property
    def most_cells(self) -> int:
        """The own cells of the method that has most."""
        return max([1, *(count_cells(space.own) for space in self.spaces.values())])

    def needs(self, label: str) -> Needs:
        return self.methods[label].needs(self.options, self.data.x.whole_samples)

    @cached_property
    def by_completion(self) -> dict[type[Completion], list[str]]:
        """The completions to compute, and the methods that share each."""
        groups: dict[type[Completion], list[str]] = {}
        if "completion" in self.wanted:
            groups[LowRank] = []
        for label in self.methods:
            groups.setdefault(self.needs(label).completion, []).append(label)
        return groups

    def reads_gaps(self, label: str) -> ReadsGaps:
        needs = self.needs(label)
        if not needs.completion.has_rank:
            return ReadsGaps(False, False)
        anywhere = self.data.gaps is None or bool(self.data.gaps.any())
        in_training = anywhere and (needs.unlabelled or bool(self.shuffles) or self.labelled_gaps)
        return ReadsGaps(in_training, anywhere or needs.forecast)

    @cached_property
    def labelled_gaps(self) -> bool:
        """Whether a sample that has a response may have a gap."""
        gaps, y = self.data.gaps, checks.concrete(self.data.clinical.y)
        return gaps is None or bool((gaps if y is None else gaps & (y != 0)).any())

    def has_choice(self, label: str) -> bool:
        """Whether its cells can differ, so that there is something to tune."""
        space = self.spaces[label]
        axes = space.searched if self.reads_gaps(label).in_scoring else space.own
        return any(len(values) > 1 for values in axes.values())

    def split(self, index: int) -> Split:
        """One split's arrays, normalised by its training patients alone."""
        x, clinical, _, normalised = self.data
        who = Sides(*(side[index] for side in self.splits))
        if normalised is not None:
            values, clinical = normalised(who.train)
            x = replace(x, values=values)
        draws = [clinical, *(jax.tree.map(itemgetter(s), clinical) for s in self.shuffles)]
        records, genes = [records_of(draw, who) for draw in draws], x.values.shape[2]
        return Split(rows_of(x, who), records, self.settings(genes, index), self.cells)

    def settings(self, genes: int, split: int = 0) -> list[Settings]:
        """Each rank and `reg` of the grid, with its start; none if no completion has a rank."""
        if not any(kind.has_rank for kind in self.by_completion):
            return []
        dtype, starts = self.data.x.values.dtype, self.starts or (lambda *_: self._start(genes))
        pairs = [(rank, reg) for rank in self.grid.rank for reg in self.grid.reg]
        return [
            Settings(
                starts(split, index), np.array(rank, np.int32), _as_array(reg, dtype), self.scale
            )
            for index, (rank, reg) in enumerate(pairs)
        ]

    @cached_property
    def cells(self) -> dict[str, Cells]:
        dtype = self.data.x.values.dtype
        return {label: space.own_cells(dtype) for label, space in self.spaces.items()}

    def _start(self, genes: int) -> Factors:
        """The random one, which serves every split and rank."""
        if genes not in self._drawn:
            x = self.data.x.values
            shape = self.splits.train.shape[1], x.shape[1], genes
            refuse_too_large(max(self.grid.rank), shape, x.dtype)
            start = draw_start(self.key, max(self.grid.rank), shape, x.dtype)
            self._drawn[genes] = start if checks.is_traced(start) else jax.device_get(start)
        return self._drawn[genes]

    @cached_property
    def _drawn(self) -> dict[int, Factors]:
        return {}

    def fingerprint(self, label: str) -> str:
        """Check a user's own method, and tell it from the same before an edit."""
        x = self.data.x.values
        example = Patients(x, jax.eval_shape(attended, x), self.data.clinical)
        return fingerprint(self.methods[label], example, self.cells[label], self.options)


def rows_of(x: Measured, who: Sides[HostOrTraced]) -> Sides[Measured]:
    """The training patients' expression, and the new patients'."""
    return Sides(*(replace(x, values=_rows(x.values, index, np.nan)) for index in who))


def records_of(clinical: Clinical, who: Sides[HostOrTraced]) -> Sides[Clinical]:
    """The same for their records. A blank patient's responses are unknown."""
    (y, *others), tree = jax.tree.flatten(clinical)
    rows = ([_rows(y, i, 0), *(_rows(part, i, np.nan) for part in others)] for i in who)
    return Sides(*(jax.tree.unflatten(tree, parts) for parts in rows))


def _rows(values: HostOrTraced, index: HostOrTraced, blank: float) -> HostOrTraced:
    """NumPy arrays stay on the host."""
    if isinstance(values, Array) or isinstance(index, Array):
        return (
            jnp.asarray(values)
            .at[index]
            .get(mode="fill", fill_value=blank, wrap_negative_indices=False)
        )
    taken = values[index]
    taken[index == NOBODY] = blank
    return taken


def _as_array(value: HostOrTraced, dtype: np.dtype) -> HostOrTraced:
    return (jnp if checks.is_traced(value) else np).asarray(value, dtype)
