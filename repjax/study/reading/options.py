"""The options that the user gave for reading a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Literal, NamedTuple

from repjax.core.names import Note, simplified
from repjax.study.cohort.endpoint import Better
from repjax.study.cohort.training_record import TrainingRecord
from repjax.study.timelines.schedule import Schedule

Replicates = Literal["sum", "mean"]


class Condition(NamedTuple):
    """One column's part of `--where`: the cells to keep, or if `negated`, to leave out."""

    column: str
    cells: tuple[str, ...]
    negated: bool = False


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read_cohort`, tidied, and the place where notes go.

    `ignore` and `keep` are in lower case. `as_sheet` is for opening the file of `samples`, and
    `zero_is_gap` is what the tool that wrote the file means. `event_is` has the values after the =
    of `--event`. `implied` lists the options that a model gave, whose columns a file may lack.
    """

    note: Note
    patient: str | None = None
    visit: str | None = None
    response: str | None = None
    gene: str | None = None
    value: str | None = None
    sample: str | None = None
    group: str | None = None
    covariates: tuple[str, ...] = ()
    adjust: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    replicates: Replicates | None = None
    good: tuple[str, ...] = ()
    better: Better | None = None
    grades: tuple[str, ...] = ()
    event: str | None = None
    event_is: tuple[str, ...] = ()
    known_at: str | None = None
    implied: frozenset[str] = frozenset()
    visit_order: tuple[str, ...] = ()
    ignore_visit: tuple[str, ...] = ()
    schedule: Schedule | None = None
    ignore: frozenset[str] = frozenset()
    keep: frozenset[str] = frozenset()
    worksheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    model: TrainingRecord | None = None
    sheet_files: tuple[Path, ...] = ()
    as_sheet: bool = False
    zero_is_gap: bool | None = None

    @property
    def is_graded(self) -> bool:
        """Whether the response is read as a score, as grades or as a time."""
        return bool(self.better or self.grades or self.event)

    @property
    def outcome_columns(self) -> list[str]:
        """The names that were given for the response, its event and its time."""
        return [name for name in (self.response, self.event, self.known_at) if name]

    def ignores(self, name: str) -> bool:
        """Return whether `--ignore` lists this name, in any case."""
        return name.casefold() in self.ignore

    def adjusts(self, name: str) -> bool:
        """Return whether `--adjust` lists this column, in any spelling."""
        return any(simplified(name) == simplified(each) for each in self.adjust)

    def unmatched(self, *known: Iterable[str]) -> frozenset[str]:
        """Return the names in `--ignore` that are none of the `known` names."""
        return self.ignore and self.ignore - {name.casefold() for name in chain(*known)}

    def keeps(self, name: str) -> bool:
        """Return whether `--keep` lists this name, in any case."""
        return name.casefold() in self.keep
