"""`Profiles`, the one form to which every layout is brought."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from repjax.study.reading.options import Condition
from repjax.study.reading.roles.columns import Keys
from repjax.study.reading.tables.table import Table

BY_SAMPLE, LONG, MATRIX = "a row per sample", "long", "genes × samples"
BY_SAMPLE_WITH_SHEET = "samples × genes"

Expression = tuple[list[str], np.ndarray]  # the genes, and `values[sample, gene]`


class Profiles(NamedTuple):
    """A file's samples: a row of `table` for each, and a function that reads their expression.

    The table lacks the genes' cells. Samples are left out before those are read, so that their
    repeats and their odd cells refuse no file.

    Attributes:
        measure: reads the expression of the samples in a mask.
        unmatched: the names of `--ignore` that the layout did not find.
        beside: if `table` is a sheet, what else the expression's own file says of each sample.
        met: the conditions of `--where` that have been applied.
    """

    layout: str
    table: Table
    keys: Keys
    measure: Callable[[np.ndarray], Expression]
    unmatched: frozenset[str]
    beside: Table | None = None
    met: tuple[Condition, ...] = ()

    def rows(self, chosen: np.ndarray) -> "Profiles":
        """Return the profiles of the samples in a mask."""

        def measure(kept: np.ndarray) -> Expression:
            among_all = chosen.copy()
            among_all[chosen] = kept
            return self.measure(among_all)

        beside = self.beside and self.beside.rows(chosen)
        return self._replace(table=self.table.rows(chosen), measure=measure, beside=beside)
