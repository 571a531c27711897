"""Candidates in rows of one width, each of which shares a completion and a factorisation.

The number of rows and their width follow from the numbers of candidates and of settings alone. Who
sits where is data, so that another list can use the same compiled program.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from repjax.methods.candidates import Hyperparameters
from repjax.methods.grid import Grid
from repjax.solvers.batching import blocks_of

_ROW_COST = 4  # in cells: about what a row's factorisation takes


class Rows(NamedTuple):
    """The candidates of a search, by their settings. A setting is a pair of a rank and a `reg`.

    Attributes:
        settings: the distinct ones; none if no result depends on them.
        setting: `[row]`, each row's index among those, in rising order.
        members: `[row, member]`, the candidates' indices. Some repeat, to fill the rows.
    """

    settings: list[tuple[int, Any]]
    setting: np.ndarray
    members: np.ndarray

    @classmethod
    def of(cls, grid: Hyperparameters, is_ranked: bool) -> Self:
        """Lay out the candidates. Unless the search `is_ranked`, all count as of one setting."""
        if isinstance(grid, Grid):
            pairs = [(rank, reg) for rank in grid.rank for reg in grid.reg]
            each = np.arange(len(pairs))
            if is_ranked:
                return cls(pairs, each, each[:, None])
            return cls([], each[:1], each[None])

        labels = np.column_stack([grid.rank, grid.reg_labels]) * is_ranked
        _, first, setting = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        count, width = _shape(len(grid), len(first))
        groups = (np.flatnonzero(setting == index) for index in range(len(first)))
        members = np.vstack([group[blocks_of(len(group), width)] for group in groups])
        members = members[blocks_of(len(members), count)[0]]
        pairs = [(grid.rank[index], grid.reg[index]) for index in first]
        return cls(pairs if is_ranked else [], setting.ravel()[members[:, 0]], members)

    @property
    def seats(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of each candidate's row, and its place in that row."""
        _, first = np.unique(self.members, return_index=True)
        return np.divmod(first, self.members.shape[1])


def _shape(candidates: int, settings: int) -> tuple[int, int]:
    """Return the cheapest number and width of rows that hold any division among the settings."""
    width = np.arange(1, candidates + 1)
    count = (candidates + settings * (width - 1)) // width
    best = (count * (width + _ROW_COST)).argmin()
    return int(count[best]), int(width[best])
