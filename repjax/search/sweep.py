"""Cross-validate every cell of a grid, or every one of some candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from repjax.core import checks
from repjax.core.display import Displayed, Sheet, percent, ranged
from repjax.core.names import counted
from repjax.core.protocols import PROTOCOLS, Protocol
from repjax.methods import METHODS
from repjax.methods.base import Method
from repjax.methods.candidates import Hyperparameters
from repjax.methods.grid import Axes, DefaultGrid, Grid
from repjax.search import metrics
from repjax.search.concordance import Order
from repjax.search.corrected import Corrected, correct
from repjax.search.engine.fold import Results
from repjax.search.engine.schedule import run
from repjax.search.engine.search import Search
from repjax.search.folds import (
    hold_out,
    pooled,
)
from repjax.search.metrics import Weight
from repjax.search.space import Space, shape_of, spread

if TYPE_CHECKING:
    import pandas as pd

Metric = Literal["accuracy", "auc"]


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
    grid: Hyperparameters
    method: str
    _kind: type[Method] = METHODS["rep"]
    _order: Order | None = None  # of scores, grades or times
    _unit: np.ndarray | None = None  # each patient's group, or their place in the order of names

    @property
    def axes(self) -> Axes:
        """The values along each axis of the scores.

        Those of a `Grid` are `rank`, and then the method's own such as `lam` and `rho`.
        `Candidates` have `candidate` in place of all that they list.
        """
        return self._space.shown

    @property
    def searched(self) -> list[str]:
        """The names of the hyperparameters that matter to the method."""
        return list(self._space.cell_at(0))

    @property
    def measures(self) -> dict[Metric, str]:
        """The metrics that these responses have, and what each is called."""
        return {"auc": "concordance"} if self._order else {"accuracy": "accuracy", "auc": "AUC"}

    @cached_property
    def _space(self) -> Space:
        return Space.of(self._kind, self.grid)

    @cached_property
    def accuracy(self) -> dict[str, np.ndarray]:
        """The accuracy by protocol, in each cell. Scores, grades and times have none."""
        return {name: self._measure("accuracy", score) for name, score in self.scores.items()}

    @cached_property
    def auc(self) -> dict[str, np.ndarray]:
        """The AUC by protocol, in each cell. For scores, grades and times it is the concordance."""
        return {name: self._measure("auc", score) for name, score in self.scores.items()}

    def _measure(self, metric: Metric, score: np.ndarray, weight: Weight = None) -> np.ndarray:
        """Return a metric in each cell. Graded responses have a concordance, but no accuracy."""
        if self._order is None:
            return metrics.METRICS[metric](score, self.y, weight)
        if metric == "auc":
            return self._order.concordance(score, weight)
        return metrics.accuracy(score, 0 * self.y, weight)

    def best(self, protocol: Protocol = "observed", metric: Metric | None = None) -> dict[str, Any]:
        """Return the best cell by `metric`, or by default as `evaluate` tunes the method.

        Its figures are optimistic, since the same patients chose it and measured it. `corrected`
        gives one that is not.

        Args:
            protocol: whose scores are compared.
            metric: "accuracy" or "auc"; or None for the method's own `tuning`.

        Returns:
            That cell's entry in `rows`, with a further key, `optimistic`, that is true.
        """
        checks.choice("protocol", protocol, PROTOCOLS)
        order = self._kind.tuning
        if metric is not None:
            order = (checks.choice("metric", metric, ("accuracy", "auc")), "auc", "accuracy")
        index = metrics.best_cell(self.scores[protocol].reshape(-1, *self.y.shape), self.y, order)
        if metric is not None and self._order is not None:
            index = int(self.auc[protocol].argmax())
        row = self._row(protocol, np.unravel_index(index, shape_of(self.axes)))
        return row | {"optimistic": True}

    def corrected(self, protocol: Protocol = "observed", metric: Metric = "auc") -> Corrected:
        """Return what choosing the best cell by `metric` achieves on other patients.

        It draws whole patients, or the sweep's `groups`, 1,000 times with replacement. Each time
        it chooses a cell on those who were drawn, and measures it on the others. Nothing is trained
        again. The interval is on the wide side, since only a third of the patients measure each.

        Args:
            protocol: whose scores are compared.
            metric: "accuracy" or "auc", which both chooses a cell and measures it.

        Returns:
            The corrected figure, with a 95% interval.

        >>> result = rj.sweep(rj.datasets.synthetic(), folds=5)
        >>> result.corrected("recursive").estimate < result.best("recursive", "auc")["auc"]
        True
        """
        checks.choice("protocol", protocol, PROTOCOLS)
        checks.choice("metric", metric, ("accuracy", "auc"))
        if (protocol, metric) not in self._corrected:
            distinct = self.scores[protocol][tuple(map(slice, self._space.shapes[0]))]
            unit = np.arange(len(self.y)) if self._unit is None else self._unit
            scores = distinct.reshape(-1, *self.y.shape)
            self._corrected[protocol, metric] = correct(
                partial(self._measure, metric), scores, unit
            )
        return self._corrected[protocol, metric]

    @cached_property
    def _corrected(self) -> dict[tuple[str, str], Corrected]:
        """The results that `corrected` has computed so far, by protocol and metric."""
        return {}

    def table(self) -> "pd.DataFrame":
        """Return `rows` as a pandas table, with a row for each protocol and cell."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    def rows(self) -> list[dict[str, Any]]:
        """Return a dict for each protocol and cell, without needing pandas.

        Each has `protocol`, the cell's hyperparameters, `accuracy`, `auc` and `converged`.
        """
        cells = list(np.ndindex(shape_of(self.axes)))
        return [self._row(protocol, cell) for protocol in PROTOCOLS for cell in cells]

    def _row(self, protocol: str, cell: tuple[Any, ...]) -> dict[str, Any]:
        """Return one entry of `rows`, given the cell's index along each axis."""
        return {
            "protocol": protocol,
            **self._space.values_at(cell),
            "accuracy": float(self.accuracy[protocol][cell]),
            "auc": float(self.auc[protocol][cell]),
            "converged": bool(self.converged[cell].all()),
        }

    def sheet(self, every_cell: bool = False) -> Sheet:
        """Return a printable table of the cells' accuracy and AUC.

        Args:
            every_cell: whether to list all cells, or only the best of each protocol.
        """
        lengths = self._space.shapes[0]
        folds = self.converged.shape[-1]
        fits = folds * prod(lengths)
        cells = counted(prod(lengths), "grid cell" if isinstance(self.grid, Grid) else "cell")
        title = (
            f"{self.method}: {len(self.y)} patients in {folds} folds x {cells}; "
            f"{self.converged.mean() * fits:,.0f} of {fits:,} fits converged. "
            + ("Every cell:" if every_cell else "Best cell of each protocol (optimistic):")
        )
        every_row = (self._row(name, cell) for name in PROTOCOLS for cell in np.ndindex(lengths))
        names = self.searched
        rows = [
            [row["protocol"], *(f"{row[name]:g}" for name in names)]
            + [percent(row[metric]) for metric in ("accuracy", "auc")]
            for row in (every_row if every_cell else map(self.best, PROTOCOLS))
        ]
        ending = "The best cell is optimistic, since the same patients choose it and measure it."
        return Sheet(title, ["protocol", *names, "accuracy %", "AUC %"], rows, ending)

    def corrected_sheet(self) -> Sheet:
        """Return a table of the highest figure of each metric, beside its `corrected` one."""
        header = ["protocol"]
        rows = [[str(protocol)] for protocol in PROTOCOLS]
        for metric, name in self.measures.items():
            header += [f"best {name} %", "corrected"]
            for row, protocol in zip(rows, PROTOCOLS, strict=True):
                best = self.best(protocol, metric)[metric]
                row += [percent(best), ranged(*self.corrected(protocol, metric))]
        title = "What choosing the best cell achieves on other patients, with 95% intervals:"
        return Sheet(title, header, rows)


def sweep(search: Search, fold: np.ndarray) -> SweepResult:
    """Cross-validate the search's one method, with each patient held out in their `fold`."""
    (label,) = search.methods
    finished = run(replace(search, splits=hold_out(fold).sides))
    return gather(search, label, [split.methods[label] for split in finished], fold)


def gather(search: Search, label: str, splits: Sequence[Results], fold: np.ndarray) -> SweepResult:
    """Assemble one method's `SweepResult` from the engine's scores of each fold."""
    space, grid = search.spaces[label], search.grid
    pool = pooled([split.scores[:, 0] for split in splits], hold_out(fold).test)
    scores = dict(zip(PROTOCOLS, np.moveaxis(spread(pool, *space.shapes), -3, 0), strict=True))
    converged = spread(np.stack([split.converged for split in splits], axis=-1), *space.shapes)
    if isinstance(grid, DefaultGrid):  # where the method may have preferred its own values
        own = grid.axes | space.own
        grid = Grid(grid.rank, own["lam"], own["rho"], grid.reg)
    return SweepResult(scores, converged, fold, search.y, grid, label, search.methods[label])
