"""Cross-validate every cell of a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from repjax.core import checks
from repjax.core.display import Displayed, Sheet, percent
from repjax.core.names import counted
from repjax.core.protocols import PROTOCOLS, Protocol
from repjax.methods import METHODS
from repjax.methods.base import Method
from repjax.methods.grid import Axes, DefaultGrid, Grid
from repjax.search import metrics
from repjax.search.concordance import Order
from repjax.search.engine.fold import Results
from repjax.search.engine.schedule import run
from repjax.search.engine.search import Search
from repjax.search.folds import (
    hold_out,
    pooled,
)
from repjax.search.space import Space, count_cells, shape_of, spread

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class SweepResult(Displayed):
    """Out-of-fold scores of every cell, and their metrics over the pooled visits.

    Attributes:
        scores: by protocol, `[*axes, patient, visit]`.
        converged: `[*axes, fold]`.
        folds: each patient's fold.
        y: the responses, as ±1 and 0 for unknown.
        grid, method: what was searched. rep-plus has the same scores at every rank.
    """

    scores: dict[str, np.ndarray]
    converged: np.ndarray
    folds: np.ndarray
    y: np.ndarray
    grid: Grid
    method: str
    _kind: type[Method] = METHODS["rep"]
    _order: Order | None = None  # of scores, grades or times

    @property
    def axes(self) -> Axes:
        """The values along each: `rank`, then the method's own such as `lam` and `rho`."""
        return Space.of(self._kind, self.grid).shown

    @cached_property
    def accuracy(self) -> dict[str, np.ndarray]:
        """By protocol, in each cell. Scores, grades and times have none."""
        y = self.y if self._order is None else 0 * self.y
        return {name: metrics.accuracy(score, y) for name, score in self.scores.items()}

    @cached_property
    def auc(self) -> dict[str, np.ndarray]:
        """By protocol, in each cell. For scores, grades and times it is the concordance."""
        if self._order is not None:
            return {name: self._order.concordance(score) for name, score in self.scores.items()}
        return {name: metrics.auc(score, self.y) for name, score in self.scores.items()}

    def best(
        self, protocol: Protocol = "observed", metric: Literal["accuracy", "auc"] | None = None
    ) -> dict[str, Any]:
        """The best cell by `metric`, or by default as `evaluate` tunes the method.

        Its figures are optimistic, since the same patients chose it and measured it.
        """
        checks.choice("protocol", protocol, PROTOCOLS)
        order = self._kind.tuning
        if metric is not None:
            order = (checks.choice("metric", metric, ("accuracy", "auc")), "auc", "accuracy")
        index = metrics.best_cell(self.scores[protocol].reshape(-1, *self.y.shape), self.y, order)
        if metric is not None and self._order is not None:
            index = int(self.auc[protocol].argmax())
        return self._row(protocol, np.unravel_index(index, shape_of(self.axes))) | {
            "optimistic": True
        }

    def table(self) -> "pd.DataFrame":
        """A row for each protocol and cell."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    def rows(self) -> list[dict[str, Any]]:
        """Those of `table`, without pandas."""
        cells = list(np.ndindex(shape_of(self.axes)))
        return [self._row(protocol, cell) for protocol in PROTOCOLS for cell in cells]

    def _row(self, protocol: str, cell: tuple[Any, ...]) -> dict[str, Any]:
        axes = zip(self.axes.items(), cell, strict=True)
        return {
            "protocol": protocol,
            **{name: values[index] for (name, values), index in axes},
            "accuracy": float(self.accuracy[protocol][cell]),
            "auc": float(self.auc[protocol][cell]),
            "converged": bool(self.converged[cell].all()),
        }

    def sheet(self, every_cell: bool = False) -> Sheet:
        """The best cell of each protocol, or every cell."""
        axes, folds = Space.of(self._kind, self.grid).searched, self.converged.shape[-1]
        fits, cells = folds * count_cells(axes), counted(count_cells(axes), "grid cell")
        title = (
            f"{self.method}: {len(self.y)} patients in {folds} folds x {cells}; "
            f"{self.converged.mean() * fits:,.0f} of {fits:,} fits converged. "
            + ("Every cell:" if every_cell else "Best cell of each protocol (optimistic):")
        )
        rows = [
            [row["protocol"], *(f"{row[axis]:g}" for axis in axes)]
            + [percent(row[metric]) for metric in ("accuracy", "auc")]
            for row in (self.rows() if every_cell else map(self.best, PROTOCOLS))
            if "rank" in axes or row["rank"] == self.grid.rank[0]
        ]
        ending = "The best cell is optimistic, since the same patients choose it and measure it."
        return Sheet(title, ["protocol", *axes, "accuracy %", "AUC %"], rows, ending)


def sweep(search: Search, fold: np.ndarray) -> SweepResult:
    """The search's one method, with each patient held out in their `fold`."""
    (label,) = search.methods
    finished = run(replace(search, splits=hold_out(fold).sides))
    return gather(search, label, [split.methods[label] for split in finished], fold)


def gather(search: Search, label: str, splits: Sequence[Results], fold: np.ndarray) -> SweepResult:
    """One method's result, from the engine's scores of each fold."""
    space, grid = search.spaces[label], search.grid
    pool = pooled([split.scores[:, 0] for split in splits], hold_out(fold).test)
    scores = dict(zip(PROTOCOLS, np.moveaxis(spread(pool, *space.shapes), -3, 0), strict=True))
    converged = spread(np.stack([split.converged for split in splits], axis=-1), *space.shapes)
    if isinstance(grid, DefaultGrid):  # where the method may have preferred its own values
        own = grid.axes | space.own
        grid = Grid(grid.rank, own["lam"], own["rho"], grid.reg)
    return SweepResult(scores, converged, fold, search.y, grid, label, search.methods[label])
