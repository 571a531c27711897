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

    @property
    def settings(self) -> int:
        """How many pairs of a rank and a `reg` have a meaning."""
        return count_settings(self.grid, self.has_rank)

    def own_cells(self, dtype: DTypeLike) -> dict[str, HostOrTraced]:
        """Each of the method's own hyperparameters, in every combination of them."""
        xp = jnp if checks.is_traced(self.own) else np
        values = xp.meshgrid(*(xp.array(v, dtype) for v in self.own.values()), indexing="ij")
        return {name: value.ravel() for name, value in zip(self.own, values, strict=True)}

    def cell_at(self, index: int) -> dict[str, float]:
        """One cell, by its place among them all."""
        axes = self.searched
        places = np.unravel_index(index, shape_of(axes))
        return {name: axes[name][place] for name, place in zip(axes, places, strict=True)}

    def joined(self, by_setting: HostOrTraced) -> HostOrTraced:
        """From `[setting, own cell, ...]` to `[cell, ...]`."""
        regs = len(self.grid.reg) if self.has_rank else 1
        by_rank = by_setting.reshape(-1, regs, *by_setting.shape[1:])
        return by_rank.swapaxes(1, 2).reshape(-1, *by_setting.shape[2:])

    def spread(self, by_cell: HostOrTraced) -> HostOrTraced:
        """From `[cell, ...]` to the `shown` axes."""
        lengths = [len(self.searched.get(name, [None])) for name in self.shown]
        shaped, xp = by_cell.reshape(*lengths, *by_cell.shape[1:]), by_cell.__array_namespace__()
        return xp.broadcast_to(shaped, (*shape_of(self.shown), *by_cell.shape[1:])).copy()


def count_settings(grid: Grid, has_rank: bool) -> int:
    """At how many pairs of a rank and a `reg` a completion is learnt."""
    return len(grid.rank) * len(grid.reg) if has_rank else 1


def shape_of(axes: Axes) -> tuple[int, ...]:
    """The number of values along each."""
    return tuple(map(len, axes.values()))


def count_cells(axes: dict[str, Any]) -> int:
    """The number of combinations."""
    return prod(shape_of(axes))
