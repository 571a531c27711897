"""A grid of hyperparameters to search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from repjax.core import checks
from repjax.core.record import pytree
from repjax.errors import InputError
from repjax.solvers.cp.api import REG

Axes = dict[str, tuple[float, ...]]
Values = ArrayLike | Sequence[ArrayLike]


@pytree
@dataclass(frozen=True, init=False)
class Grid:
    """A grid of hyperparameters, in which every combination of the values is one cell.

    Results have the axes `rank`, `lam` and `rho`, followed by `reg` if it has several values. For
    `cross_validate`, all but `rank` may be traced, and a grid is a pytree of them. A grid of plain
    numbers is hashable, so it can be a static argument as well. Each argument is one number or
    several, and means what it does in `fit`.

    Args:
        rank: the ranks of the completion.
        lam: the ridge weights of the classifier, above 0.
        rho: the importances of the feedback, at least 0.
        reg: the ridge weights of the factors, at least 0.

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
        lam: Values = (0.01, 0.1, 1, 10),
        rho: Values = (0.3, 1, 3, 10),
        reg: Values = REG,
    ) -> None:
        for name, given in {"rank": rank, "lam": lam, "rho": rho, "reg": reg}.items():
            values = _listed(given)
            if not values:
                raise InputError(f"grid.{name} is empty; give at least one value")
            object.__setattr__(self, name, tuple(_checked(name, value) for value in values))

    def check(self) -> None:
        """Refuse a value that `fit` would. For traced ones, see `checks.also_traced`."""
        Grid(**vars(self))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[int, ...]]:
        return (self.lam, self.rho, self.reg), self.rank

    @classmethod
    def tree_unflatten(cls, rank: tuple[int, ...], values: tuple[Any, ...]) -> Self:
        grid = object.__new__(cls)  # a tree's leaves may be anything, such as gradients
        vars(grid).update(zip(("rank", "lam", "rho", "reg"), (rank, *values), strict=True))
        return grid

    @property
    def axes(self) -> Axes:
        """The values along each axis of a result."""
        return {name: values for name, values in vars(self).items() if name != "reg" or values[1:]}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis of a result."""
        return tuple(map(len, self.axes.values()))


@pytree
class DefaultGrid(Grid):
    """A grid whose `lam` and `rho` nobody chose, so that a method may prefer its own."""

    def __repr__(self) -> str:
        return repr(Grid(**vars(self)))


def _listed(given: Any) -> list[Any]:
    """Return one number or several as a list, whether or not they are traced."""
    if not checks.is_traced(given):
        return list(np.atleast_1d(np.asarray(given, dtype=object)))
    return list(given if isinstance(given, Sequence) else jnp.atleast_1d(given))


def _checked(name: str, value: Any) -> Any:
    """Return one value of the axis `name` as a Python number, unless traced. Refuse a bad one."""
    if name == "rank":
        return checks.count("grid.rank", value)
    checks.scalar(f"grid.{name}", value, np.float32, zero_ok=name != "lam")
    return value if checks.is_traced(value) else float(value)
