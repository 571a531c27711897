"""What every layout comes to."""

from typing import NamedTuple

import numpy as np

from repjax.io.reading.columns import Keys
from repjax.io.reading.table import Table

BY_SAMPLE, LONG, MATRIX = "a row per sample", "long", "genes × samples"
BY_SAMPLE_WITH_SHEET = "samples × genes"


class Profiles(NamedTuple):
    """`values[sample, gene]`, and a row of `table` for each sample. That holds no gene's cells."""

    layout: str
    table: Table
    keys: Keys
    genes: list[str]
    values: np.ndarray

    def rows(self, chosen: np.ndarray) -> "Profiles":
        """The samples in a mask."""
        if chosen.all():
            return self
        return self._replace(table=self.table.rows(chosen), values=self.values[chosen])
