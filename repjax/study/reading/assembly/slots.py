"""Place each row of a table of samples at its patient and visit."""

from collections.abc import Sequence

import numpy as np

from repjax.core.names import listing
from repjax.errors import InputError
from repjax.study.reading.assembly.visits import Visits
from repjax.study.reading.options import Replicates
from repjax.study.reading.roles import replicates
from repjax.study.reading.roles.columns import Keys
from repjax.study.reading.tables.table import Labels, Table


class SampleSlots:
    """The patient and visit of each row, by which its values are put into a cohort's arrays.

    Rows of one patient and visit are merged: as replicates, or if they only fill each other's gaps.
    """

    def __init__(self, table: Table, patients: Labels, visits: Visits, keys: Keys) -> None:
        self._table, self._patients, self._visits = table, patients, visits
        self._visit_column = keys.visit
        self._others = [c for c in table.present_columns() if c not in (keys.visit, keys.response)]
        rows = np.flatnonzero(visits.codes >= 0)
        places = patients.codes[rows] * len(visits.names) + visits.codes[rows]
        order = np.argsort(places, kind="stable")
        # The rows, sample by sample, and where each sample starts among them.
        self._rows = rows[order]
        self._starts = np.flatnonzero(np.diff(places[order], prepend=-1))
        self._places = places[order]
        self.repeats = len(self._rows) - len(self._starts)

    def spread(
        self, values: np.ndarray, names: Sequence[str], how: Replicates | None = None
    ) -> np.ndarray:
        """Return `values[row, name]` as `[patient, name, visit]`, with NaN for no sample."""
        if self.repeats and how:
            rows = self._rows[self._starts]
            values = replicates.merged(values[self._rows], self._starts, how)
        elif self.repeats:
            rows = self._rows[self._starts]
            values = self._merged(values, names)
        else:
            rows = np.sort(self._rows)
            values = values if len(rows) == len(values) else values[rows]
        spread = np.full((len(self._patients.names), len(names), len(self._visits.names)), np.nan)
        spread[self._patients.codes[rows], :, self._visits.codes[rows]] = values
        return spread

    def spread_one(self, values: np.ndarray, name: str) -> np.ndarray:
        """Return `values[row]` as `[patient, visit]`. `name` says what they are, in messages."""
        return self.spread(values[:, None], [name])[:, 0]

    def spread_text(self, cells: np.ndarray) -> np.ndarray:
        """Return `cells[row]` as `[patient, visit]`. A sample's first row with text counts."""
        rows = self._rows[cells[self._rows] != ""][::-1]
        spread = np.full((len(self._patients.names), len(self._visits.names)), "", cells.dtype)
        spread[self._patients.codes[rows], self._visits.codes[rows]] = cells[rows]
        return spread

    def _merged(self, values: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Return one row of values for each sample, and refuse repeats that disagree."""
        ordered = values[self._rows]
        highest = np.fmax.reduceat(ordered, self._starts)
        lowest = np.fmin.reduceat(ordered, self._starts)
        clash = highest > lowest
        if clash.any():
            sample, column = np.argwhere(clash)[0]
            rows = np.split(self._rows, self._starts[sample : sample + 2])[1]
            given = values[rows, column]
            first, second = sorted(rows[[np.nanargmin(given), np.nanargmax(given)]])
            raise self._clash_error(first, second, names[column])
        return highest

    def _clash_error(self, first: int, row: int, name: str) -> InputError:
        """Return the error for two rows of one sample that differ in `name`."""
        table = self._table
        cells = table.labels(self._visit_column).cells()
        patient = self._patients.names[self._patients.codes[row]]
        if cells[row].casefold() != cells[first].casefold():
            remedy = f"if {cells[row]!r} is another visit, give the order with --visit-order"
        else:
            remedy = replicates.advice_on_repeats(
                table.columns(self._others), self._rows, self._places
            )
            remedy += "correct one" if name in ("response", "date") else replicates.REMEDY
        return InputError(
            f"{table.name}, {table.line(first)} and {table.line(row)}: patient {patient!r} has "
            f"visit {cells[first]!r} twice, and they differ in {name!r}; {remedy}"
            + self._other_repeats()
        )

    def _other_repeats(self) -> str:
        """Return a sentence that lists all repeated samples, or "" if there is only one."""
        rows = self._rows[self._starts[np.diff(self._starts, append=len(self._rows)) > 1]]
        patients, visits = self._patients, self._visits
        names = [
            f"{patients.names[patients.codes[r]]}@{visits.names[visits.codes[r]]}" for r in rows
        ]
        return f". All the repeated samples: {listing(names, 12)}" if len(names) > 1 else ""
