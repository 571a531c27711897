"""Cut a search into the tasks of a `Layout`, and put their results together again.

Tasks are numbered by split, then by block of rows, and then by block of cells. NumPy arrays
stay on the host.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from repjax.completion import Measured, Settings
from repjax.core import checks
from repjax.methods.base import Cells, Clinical
from repjax.search.engine.fold import Fold
from repjax.search.engine.layout import Layout
from repjax.search.engine.search import Search
from repjax.search.space import count_cells
from repjax.solvers.batching import blocks_of
from repjax.solvers.cp.api import refuse_too_large
from repjax.solvers.cp.factors import Factors
from repjax.solvers.cp.starts import draw_start


class Places(NamedTuple):
    """The indices of some cells among the results `[task, #row, cell]` of one split."""

    task: np.ndarray
    row: np.ndarray
    cell: np.ndarray

    def take(self, results: Any) -> Any:
        """Return each array with one leading axis of cells."""
        task, row, cell = self
        return jax.tree.map(lambda leaf: leaf[task, row % leaf.shape[1], cell], results)


@dataclass(frozen=True)
class Tasks:
    """The tasks into which a layout cuts a search: blocks of rows and of cells, for each split."""

    search: Search
    layout: Layout

    def __len__(self) -> int:
        return len(self.search) * self.per_split

    @property
    def per_split(self) -> int:
        """How many tasks each split is cut into."""
        return len(self._rows) * self.layout.cell_blocks

    def folds(self, first: int, count: int) -> Fold:
        """Return the arrays of some tasks along a leading axis, of length 1 for what they share.

        The last task of the search repeats to make up the `count`.
        """
        search, layout = self.search, self.layout
        tasks = np.arange(first, first + count).clip(max=len(self) - 1)
        splits, block = np.divmod(tasks, self.per_split)
        block = block if self.per_split > 1 else block[:1]
        row_block, cell_block = np.divmod(block, layout.cell_blocks)
        rows, settings = self._rows[row_block], self._settings[row_block]
        own_setting = (search.rows.setting[rows] - settings[:, :1]).astype(np.int32)

        def of_method(label: str) -> Cells:
            """Return a method's hyperparameters in each task's block, as `[#task, #row, cell]`."""
            width = search.width(label)
            size = ceil(width / layout.cell_blocks)
            columns = (cell_block[:, None] * size + np.arange(size)).clip(max=width - 1)

            def taken(values: Any) -> Any:
                own_rows = rows if len(values) > 1 else np.zeros((1, 1), int)
                return values[own_rows[:, :, None], columns[:, None]]

            return jax.tree.map(taken, dict(search.cells[label]))

        x, clinical = self._cohorts(splits)
        shuffles = np.array(search.shuffles, np.int32)
        return Fold(
            x,
            clinical,
            jax.tree.map(lambda side: side[splits].astype(np.int32), search.splits),
            shuffles.reshape(1, len(shuffles), x.values.shape[1]),
            self._settings_at(splits, settings),
            {label: of_method(label) for label in search.methods},
            {label: own_setting for label, space in search.spaces.items() if space.listed},
            jax.tree.map(lambda value: _stack([value], x.values.dtype), search.options),
        )

    def places(self, label: str) -> Places:
        """Return where each of a method's cells lies."""
        space, rows, layout = self.search.spaces[label], self.search.rows, self.layout
        candidate, cell = space.cells
        row, member = (each[candidate] for each in rows.seats)
        row_block, own_row = np.divmod(row, layout.rows)
        if space.listed:
            cell = member * count_cells(space.own) + cell
        else:  # it has results for the task's settings, and not for its rows
            own_row = rows.setting[row] - self._settings[row_block, 0]
        cell_block, cell = np.divmod(cell, ceil(self.search.width(label) / layout.cell_blocks))
        return Places(row_block * layout.cell_blocks + cell_block, own_row, cell)

    def by_setting(self, results: Any) -> Any:
        """Turn arrays `[task, setting]` of one split into arrays `[setting]`."""
        _, first = np.unique(self._settings, return_index=True)
        block, setting = np.divmod(first, self._settings.shape[1])
        return jax.tree.map(itemgetter((block * self.layout.cell_blocks, setting)), results)

    @cached_property
    def _rows(self) -> np.ndarray:
        """The indices of each block's rows."""
        return blocks_of(len(self.search.rows.setting), self.layout.rows)

    @cached_property
    def _settings(self) -> np.ndarray:
        """The indices of each block's settings, which are consecutive and include its rows'."""
        setting = self.search.rows.setting
        count = min(self.layout.rows, setting[-1] + 1)
        return (setting[self._rows[:, :1]] + np.arange(count)).clip(max=setting[-1])

    def _cohorts(self, splits: np.ndarray) -> tuple[Measured, Clinical]:
        """Return the one cohort, or a version that each split's training patients normalise."""
        x, clinical, _, normalised = self.search.data
        if normalised is None:
            return jax.tree.map(itemgetter(None), (x, clinical))
        versions = [normalised(self.search.splits.train[split]) for split in splits]
        values, clinical = jax.tree.map(lambda *each: _stack(each), *versions)
        return replace(x, values=values), clinical

    def _settings_at(self, splits: np.ndarray, indices: np.ndarray) -> Settings:
        """Return each task's starting factors, ranks and `reg`s, given its settings' `indices`."""
        search = self.search
        if not search.settings:
            return Settings(None, None, None, search.scale)
        if search.starts is None:
            start = jax.tree.map(itemgetter((None, None)), self._drawn_start)
        else:
            by_task = np.broadcast_to(indices, (len(splits), indices.shape[1]))
            starts = [
                jax.tree.map(lambda a, own=own: a[own % len(a)], search.starts(split))
                for split, own in zip(splits, by_task, strict=True)
            ]
            start = jax.tree.map(lambda *each: np.stack(each), *starts)
        ranks, regs = zip(*search.settings, strict=True)
        regs = _stack(regs, search.data.x.values.dtype)
        return Settings(start, np.array(ranks, np.int32)[indices], regs[indices], search.scale)

    @cached_property
    def _drawn_start(self) -> Factors:
        return drawn_start(self.search)


def drawn_start(search: Search) -> Factors:
    """Return the random factors from which every split starts, at every rank."""
    genes = search.data.genes_of(search.splits.train[0])
    shape, dtype = (*search.training_shape[:2], genes), search.data.x.values.dtype
    refuse_too_large(max(search.grid.rank), shape, dtype)
    start = draw_start(search.key, max(search.grid.rank), shape, dtype)
    return start if checks.is_traced(start) else jax.device_get(start)


def _stack(values: Any, dtype: Any = None) -> Any:
    return (jnp if checks.is_traced(values) else np).asarray(values, dtype)
