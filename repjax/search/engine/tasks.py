"""Cut a search into the tasks of a `Layout`, and put their results together again.

Tasks are numbered by split, then by block of settings, and then by block of cells. NumPy arrays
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
from repjax.solvers.cp.api import refuse_too_large
from repjax.solvers.cp.factors import Factors
from repjax.solvers.cp.starts import draw_start


class Places(NamedTuple):
    """Where some cells lie among the results `[task, #setting, own cell]` of one split."""

    task: np.ndarray
    setting: np.ndarray
    own_cell: np.ndarray

    def take(self, results: Any) -> Any:
        """Return each array with one leading axis of cells."""
        task, setting, own_cell = self
        return jax.tree.map(lambda leaf: leaf[task, setting % leaf.shape[1], own_cell], results)


@dataclass(frozen=True)
class Tasks:
    """The tasks of a search."""

    search: Search
    layout: Layout

    def __len__(self) -> int:
        return len(self.search) * self.per_split

    @property
    def per_split(self) -> int:
        """How many tasks each split is cut into."""
        return ceil(self._settings / self.layout.settings) * self.layout.cell_blocks

    def folds(self, first: int, count: int) -> Fold:
        """Return the arrays of some tasks along a leading axis, of length 1 for what they share.

        The last task of the search repeats to make up the `count`.
        """
        search, layout = self.search, self.layout
        tasks = np.arange(first, first + count).clip(max=len(self) - 1)
        splits, block = np.divmod(tasks, self.per_split)
        block = block if self.per_split > 1 else block[:1]
        setting_block, cell_block = np.divmod(block, layout.cell_blocks)
        rows = _block(setting_block, layout.settings, self._settings)

        def of_method(label: str) -> Cells:
            width = search.spaces[label].width
            columns = _block(cell_block, ceil(width / layout.cell_blocks), width)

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
            self._settings_at(splits, rows),
            {label: of_method(label) for label in search.methods},
            jax.tree.map(lambda value: _stack([value], x.values.dtype), search.options),
        )

    def places(self, label: str) -> Places:
        """Return where each of a method's cells lies."""
        space, layout = self.search.spaces[label], self.layout
        setting, own_cell = space.places
        if not self.search.settings:
            setting = 0 * setting
        setting_block, setting = np.divmod(setting, layout.settings)
        cell_block, own_cell = np.divmod(own_cell, ceil(space.width / layout.cell_blocks))
        return Places(setting_block * layout.cell_blocks + cell_block, setting, own_cell)

    def by_setting(self, results: Any) -> Any:
        """Turn arrays `[task, setting]` of one split into arrays `[setting]`."""
        block, setting = np.divmod(np.arange(self._settings), self.layout.settings)
        return jax.tree.map(itemgetter((block * self.layout.cell_blocks, setting)), results)

    @property
    def _settings(self) -> int:
        return max(len(self.search.settings), 1)

    def _cohorts(self, splits: np.ndarray) -> tuple[Measured, Clinical]:
        """Return the one cohort, or a version that each split's training patients normalise."""
        x, clinical, _, normalised = self.search.data
        if normalised is None:
            return jax.tree.map(itemgetter(None), (x, clinical))
        versions = [normalised(self.search.splits.train[split]) for split in splits]
        values, clinical = jax.tree.map(lambda *each: _stack(each), *versions)
        return replace(x, values=values), clinical

    def _settings_at(self, splits: np.ndarray, rows: np.ndarray) -> Settings:
        search = self.search
        if not search.settings:
            return Settings(None, None, None, search.scale)
        if search.starts is None:
            start = jax.tree.map(itemgetter((None, None)), self._drawn_start)
        else:
            own_rows = np.broadcast_to(rows, (len(splits), rows.shape[1]))
            starts = [
                jax.tree.map(lambda a, own=own: a[own % len(a)], search.starts(split))
                for split, own in zip(splits, own_rows, strict=True)
            ]
            start = jax.tree.map(lambda *each: np.stack(each), *starts)
        ranks, regs = zip(*search.settings, strict=True)
        regs = _stack(regs, search.data.x.values.dtype)
        return Settings(start, np.array(ranks, np.int32)[rows], regs[rows], search.scale)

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


def _block(index: np.ndarray, width: int, count: int) -> np.ndarray:
    """Return the items `[block, width]` of some blocks. The last of `count` items fills them up."""
    return (index[:, None] * width + np.arange(width)).clip(max=count - 1)


def _stack(values: Any, dtype: Any = None) -> Any:
    return (jnp if checks.is_traced(values) else np).asarray(values, dtype)
