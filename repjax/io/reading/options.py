"""What the user said about a file."""

from dataclasses import dataclass

from repjax.cohort.names import Note
from repjax.cohort.schedule import Schedule
from repjax.cohort.trained import Trained


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read_cohort`, tidied, and the place where notes go.

    `ignore` and `keep` are in lower case. `as_sheet` is for opening the file of `samples`.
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
    good: tuple[str, ...] = ()
    visit_order: tuple[str, ...] = ()
    ignore_visit: tuple[str, ...] = ()
    schedule: Schedule | None = None
    ignore: frozenset[str] = frozenset()
    keep: frozenset[str] = frozenset()
    worksheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    model: Trained | None = None
    as_sheet: bool = False

    def ignores(self, name: str) -> bool:
        return name.casefold() in self.ignore

    def keeps(self, name: str) -> bool:
        return name.casefold() in self.keep
