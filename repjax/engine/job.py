"""What to run, and what comes back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np

from repjax.completion import Completion
from repjax.engine.stages import Completed
from repjax.grid import Axes, Grid
from repjax.methods.base import Clinical, Method
from repjax.solvers.family import Family

Returned = Literal["scores", "gene_parts", "weights"]


class Split(NamedTuple):
    """A prepared split. Each pair is of its training patients and its new ones."""

    x: tuple[np.ndarray, np.ndarray]
    draws: Sequence[tuple[Clinical, Clinical]]  # the responses, and any permutations of them
    start: np.ndarray  # of the CP factors, at the grid's largest rank


class Task(NamedTuple):
    """One split, completed at one rank."""

    split: int
    rank: int
    reg: float


@dataclass(frozen=True)
class Job:
    """Some methods on some splits, in every cell of a grid.

    Attributes:
        prepare: gives a split by its number, when it is needed. All splits have one shape.
        returns: what is wanted of each method, besides whether it converged.
        completion: one that is wanted for its own sake.
        memory: the budget on each device; by default half of all.
        only: for a method that is not wanted on all splits, a mask of those that it is.
    """

    prepare: Callable[[int], Split]
    splits: int
    grid: Grid
    methods: Mapping[str, type[Method]]
    returns: tuple[Returned, ...]
    whole_samples: bool
    scale: bool = True
    family: Family = Family()
    completion: type[Completion] | None = None
    memory: float | str | None = None
    only: Mapping[str, np.ndarray] = field(default_factory=dict)

    def wants(self, method: str, split: int) -> bool:
        """Whether a method is to run on a split."""
        return method not in self.only or bool(self.only[method][split])

    def tasks(self, kind: type[Completion]) -> list[Task]:
        """The completions of one kind that somebody needs."""
        methods = self.by_completion[kind]
        return [
            Task(split, *setting)
            for split in range(self.splits)
            if kind is self.completion or any(self.wants(name, split) for name in methods)
            for setting in ranks_and_regs(kind, self.grid)
        ]

    @property
    def by_completion(self) -> dict[type[Completion], list[str]]:
        """The completions to compute, and the methods that share each."""
        groups: dict[type[Completion], list[str]] = {self.completion: []} if self.completion else {}
        for name, method in self.methods.items():
            groups.setdefault(method.completion_for(self.whole_samples, self.family), []).append(
                name
            )
        return groups


class Scored(NamedTuple):
    """One method on one split. Cells are in the row-major order of `axes_of`.

    Each is an array, or None if the job did not ask for it.
    """

    scores: Any  # [draw, cell, protocol, new, visit]
    gene_parts: Any  # the same
    weights: Any  # [draw, cell, gene]
    merit: Any  # [draw, cell, view], of a method that has views
    converged: Any  # [draw, cell]


class Finished(NamedTuple):
    """One split's results: by method, and for each rank and `reg` the job's own completion."""

    methods: dict[str, Scored]
    completed: list[Completed]


def axes_of(method: type[Method], grid: Grid) -> Axes:
    """Everything that is searched for `method`, in the order of a result's axes."""
    if not method.completion.has_rank:
        return method.axes(grid)
    reg = {"reg": grid.reg} if "reg" in grid.axes else {}
    return {"rank": grid.rank, **method.axes(grid), **reg}


def count_cells(axes: Axes) -> int:
    """The number of combinations."""
    return prod(map(len, axes.values()))


def flat_cells(axes: Axes, dtype: np.dtype) -> dict[str, np.ndarray]:
    """Each hyperparameter's value in every combination."""
    values = np.meshgrid(*axes.values(), indexing="ij")
    return {name: value.ravel().astype(dtype) for name, value in zip(axes, values, strict=True)}


def cell_at(axes: Axes, index: int) -> dict[str, float]:
    """One combination, by its place among them all."""
    place = np.unravel_index(index, [len(values) for values in axes.values()])
    return {name: values[at] for (name, values), at in zip(axes.items(), place, strict=True)}


def on_grid(by_cell: Any, method: type[Method], grid: Grid) -> Any:
    """`[cell, ...]` with the grid's axes in front. It repeats along those that `method` lacks."""
    searched, rest = axes_of(method, grid), by_cell.shape[1:]
    shaped = by_cell.reshape(*(len(searched.get(axis, [None])) for axis in grid.axes), *rest)
    return by_cell.__array_namespace__().broadcast_to(shaped, (*grid.shape, *rest)).copy()


def ranks_and_regs(kind: type[Completion], grid: Grid) -> list[tuple[int, float]]:
    """The settings at which a split is completed."""
    every = [(rank, reg) for rank in grid.rank for reg in grid.reg]
    return every if kind.has_rank else every[:1]
