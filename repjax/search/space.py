"""The hyperparameters that are searched for one method, and how its results are laid out."""

from math import prod
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.errors import InputError
from repjax.methods.base import Method
from repjax.methods.grid import Axes, Grid
from repjax.solvers.svm.family import Family


class Space(NamedTuple):
    """A cell is a setting of the completion, and a value of each of the method's `own` axes."""

    grid: Grid
    own: Axes
    has_rank: bool

    @classmethod
    def of(cls, method: type[Method], grid: Grid) -> Self:
        own = {}
        for name, values in method.axes(grid).items():
            own[name] = tuple(values) if np.iterable(values) else ()
            numeric = all(
                checks.is_traced(v) or isinstance(v, int | float | np.number) for v in own[name]
            )
            if name in ("rank", "reg") or not own[name] or not numeric:
                raise InputError(
                    f"{method.__name__}.axes must give lists of numbers, under names other than "
                    f"rank and reg; not {name}={values!r}"
                )
        return cls(grid, own, method.needs(Family(), False).completion.has_rank)

    @property
    def shown(self) -> Axes:
        """The axes of a result. It repeats along `rank` and `reg` if they have no meaning."""
        reg = {"reg": self.grid.reg} if "reg" in self.grid.axes else {}
        return {"rank": self.grid.rank, **self.own, **reg}

    @property
    def searched(self) -> Axes:
        """Those that have a meaning."""
        return self.shown if self.has_rank else self.own

    def own_cells(self, dtype: DTypeLike) -> dict[str, HostOrTraced]:
        """Return each of the method's own hyperparameters as `[#setting, own cell]`."""
        xp = jnp if checks.is_traced(self.own) else np
        values = xp.meshgrid(*(xp.array(v, dtype) for v in self.own.values()), indexing="ij")
        return {name: value.reshape(1, -1) for name, value in zip(self.own, values, strict=True)}

    @property
    def width(self) -> int:
        """The number of own cells at each setting."""
        return count_cells(self.own)

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of each cell's setting, and that of its own cell there."""
        ranks, regs = (len(self.grid.rank), len(self.grid.reg)) if self.has_rank else (1, 1)
        rank, own, reg = np.indices((ranks, self.width, regs)).reshape(3, -1)
        return rank * regs + reg, own

    def cell_at(self, index: int) -> dict[str, float]:
        """One cell, by its place among them all."""
        axes = self.searched
        places = np.unravel_index(index, shape_of(axes))
        return {name: axes[name][place] for name, place in zip(axes, places, strict=True)}

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The lengths of the `shown` axes: with 1 for each that has no meaning, and in full."""
        searched = tuple(len(self.searched.get(name, [None])) for name in self.shown)
        return searched, shape_of(self.shown)


def spread(by_cell: HostOrTraced, searched: tuple[int, ...], shown: tuple[int, ...]) -> Any:
    """Turn `[cell, ...]` into the axes of a result, given its `Space.shapes`."""
    rest, xp = by_cell.shape[1:], by_cell.__array_namespace__()
    return xp.broadcast_to(by_cell.reshape(*searched, *rest), (*shown, *rest)).copy()


def settings_of(grid: Grid) -> list[tuple[int, float]]:
    """Return the pairs of a rank and a `reg` at which a completion is learnt."""
    return [(rank, reg) for rank in grid.rank for reg in grid.reg]


def shape_of(axes: Axes) -> tuple[int, ...]:
    """The number of values along each."""
    return tuple(map(len, axes.values()))


def count_cells(axes: dict[str, Any]) -> int:
    """The number of combinations."""
    return prod(shape_of(axes))
