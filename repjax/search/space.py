"""The cells that are searched for one method, and the axes of its results.

A search tries a list of candidates, and for each of them every combination along the method's own
axes. A grid is the case whose candidates are only its pairs of a rank and a `reg`, since `lam` and
`rho` are then own axes.
"""

from math import prod
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.errors import InputError
from repjax.methods.base import Method
from repjax.methods.candidates import Candidates, Hyperparameters
from repjax.methods.grid import Axes, Grid
from repjax.solvers.svm.family import Family


class Space(NamedTuple):
    """The cells of one method.

    Attributes:
        own: the hyperparameters of which every combination is tried, with their values.
        listed: those of which each of some `Candidates` brings one value.
        has_rank: whether the method's completion has a rank and a `reg`.
    """

    grid: Hyperparameters
    own: Axes
    listed: dict[str, HostOrTraced]
    has_rank: bool

    @classmethod
    def of(cls, method: type[Method], grid: Hyperparameters) -> Self:
        """Return a method's cells on a grid or on candidates, by asking for its `axes`."""
        has_rank = method.needs(Family(), False).completion.has_rank
        if isinstance(grid, Grid):
            return cls(grid, _checked(method, method.axes(grid)), {}, has_rank)
        # An axis that grows with a grid's own is one that the method takes from the grid.
        one, two = (1,), (1, 2)
        short = _checked(method, method.axes(_unchecked_grid(one, one, one, one)))
        long = _checked(method, method.axes(_unchecked_grid(two, two, two, two)))
        grows = {name for name in short if len(long[name]) != len(short[name])}
        asked = method.axes(_unchecked_grid(grid.rank, grid.lam, grid.rho, grid.reg))
        own = _checked(method, {name: asked[name] for name in asked if name not in grows})
        listed = {name: _array(asked[name]) for name in asked if name in grows}
        for name, values in listed.items():
            if len(values) != len(grid):
                raise InputError(
                    f"{method.__name__}.axes gives {len(values)} values of {name} for "
                    f"{len(grid)} candidates: give one for each, or search a Grid"
                )
        return cls(grid, own, listed, has_rank)

    @property
    def shown(self) -> Axes:
        """The axes of a result. It repeats along those that mean nothing to the method."""
        if isinstance(self.grid, Candidates):
            return self.grid.axes | self.own
        reg = {"reg": self.grid.reg} if "reg" in self.grid.axes else {}
        return {"rank": self.grid.rank, **self.own, **reg}

    @property
    def searched(self) -> Axes:
        """The axes of a result that mean something to the method."""
        return self.shown if self.has_rank or self.listed else self.own

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The lengths of the `shown` axes: with 1 for each that is not searched, and in full."""
        searched = tuple(len(self.searched.get(name, [None])) for name in self.shown)
        return searched, shape_of(self.shown)

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of each searched cell's candidate, and its index along the `own` axes."""
        lengths, _ = self.shapes
        regs = len(self.searched.get("reg", [None]))
        first, own, reg = np.indices((lengths[0], count_cells(self.own), regs)).reshape(3, -1)
        return first * regs + reg, own

    def values_at(self, place: tuple[int, ...]) -> dict[str, Any]:
        """Return a cell's values, given its index along each of the `shown` axes."""
        axes = zip(self.shown.items(), place, strict=True)
        values = {name: axis[index] for (name, axis), index in axes}
        if not isinstance(self.grid, Candidates):
            return values
        index = int(values.pop("candidate"))
        listed = {name: float(each[index]) for name, each in self.listed.items()}
        reg = {"reg": float(self.grid.reg[index])} if np.ptp(self.grid.reg) else {}
        return {"candidate": index, "rank": self.grid.rank[index], **listed, **values, **reg}

    def cell_at(self, index: int) -> dict[str, float]:
        """Return the hyperparameters that matter to the method, in one of the searched cells."""
        values = self.values_at(tuple(map(int, np.unravel_index(index, self.shapes[0]))))
        idle = ("candidate",) if self.has_rank else ("candidate", "rank", "reg")
        return {name: value for name, value in values.items() if name not in idle}

    def by_row(self, members: np.ndarray, dtype: DTypeLike) -> dict[str, HostOrTraced]:
        """Return each hyperparameter as `[#row, cell]`, for rows of candidates `[row, member]`.

        A row has the `own` combinations of each member in turn. If nothing is `listed`, all rows
        are the same, and have those combinations once.
        """
        xp = jnp if checks.is_traced((self.own, self.listed)) else np
        combined = xp.meshgrid(*(xp.array(v, dtype) for v in self.own.values()), indexing="ij")
        repeats = members.shape[1] if self.listed else 1
        own = [xp.tile(values.reshape(1, -1), repeats) for values in combined]
        members = members.repeat(count_cells(self.own), axis=1)
        listed = {name: xp.asarray(values, dtype)[members] for name, values in self.listed.items()}
        return dict(zip(self.own, own, strict=True)) | listed


def _checked(method: type[Method], given: Axes) -> Axes:
    """Return a method's axes as tuples of numbers, or refuse them. A user may have written it."""
    axes = {}
    for name, values in given.items():
        axes[name] = tuple(values) if np.iterable(values) else ()
        numeric = all(
            checks.is_traced(v) or isinstance(v, int | float | np.number) for v in axes[name]
        )
        if name in ("rank", "reg") or not axes[name] or not numeric:
            raise InputError(
                f"{method.__name__}.axes must give lists of numbers, under names other than "
                f"rank and reg; not {name}={values!r}"
            )
    return axes


def _unchecked_grid(rank: Any, *others: Any) -> Grid:
    """Return a grid of values that need no check."""
    return Grid.tree_unflatten(rank, others)


def _array(values: Any) -> HostOrTraced:
    return (jnp if checks.is_traced(values) else np).asarray(values)


def spread(by_cell: HostOrTraced, searched: tuple[int, ...], shown: tuple[int, ...]) -> Any:
    """Turn `[cell, ...]` into the axes of a result, given its `Space.shapes`."""
    rest, xp = by_cell.shape[1:], by_cell.__array_namespace__()
    return xp.broadcast_to(by_cell.reshape(*searched, *rest), (*shown, *rest)).copy()


def shape_of(axes: Axes) -> tuple[int, ...]:
    """Return the number of values along each axis."""
    return tuple(map(len, axes.values()))


def count_cells(axes: dict[str, Any]) -> int:
    """Return the number of combinations of the axes' values."""
    return prod(shape_of(axes))
