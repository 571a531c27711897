"""The hyperparameters to search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from repjax.core import checks
from repjax.errors import InputError
from repjax.solvers.cp import REG

Axes = dict[str, tuple[float, ...]]


@dataclass(frozen=True, init=False)
class Grid:
    """Every combination of these values is one cell. Their meanings are those of `fit`.

    Results have the axes `rank`, `lam` and `rho`, followed by `reg` if it has several values.

    >>> rj.Grid(rank=3, lam=np.logspace(-2, 0, 5)).shape
    (1, 5, 4)
    """

    rank: tuple[int, ...]
    lam: tuple[float, ...]
    rho: tuple[float, ...]
    reg: tuple[float, ...]

    def __init__(
        self,
        rank: int | Sequence[int] = (2, 3, 4, 5),
        lam: float | Sequence[float] = (0.01, 0.1, 1, 10),
        rho: float | Sequence[float] = (0.3, 1, 3, 10),
        reg: float | Sequence[float] = REG,
    ) -> None:
        for name, given in {"rank": rank, "lam": lam, "rho": rho, "reg": reg}.items():
            if checks.is_traced(given):
                raise InputError(f"grid.{name} cannot be traced: list its values, or vmap fit")
            values = np.atleast_1d(np.asarray(given, dtype=object))
            if not values.size:
                raise InputError(f"grid.{name} is empty; give at least one value")
            object.__setattr__(self, name, tuple(_checked(name, value) for value in values))

    @property
    def axes(self) -> Axes:
        """The values along each axis of a result."""
        return {name: values for name, values in vars(self).items() if name != "reg" or values[1:]}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis of a result."""
        return tuple(map(len, self.axes.values()))


class DefaultGrid(Grid):
    """A grid whose `lam` and `rho` nobody chose, so that a method may prefer its own."""

    def __repr__(self) -> str:
        return repr(Grid(**vars(self)))


def _checked(name: str, value: Any) -> float:
    if name == "rank":
        return checks.count("grid.rank", value)
    checks.scalar(f"grid.{name}", value, np.float32, zero_ok=name != "lam")
    return float(value)
