"""What all cross-validations share: checked arguments, and the engine's job that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from jax import Array

from repjax.audit.copies import COPIES, copy_groups
from repjax.core import checks
from repjax.engine import stages
from repjax.engine.job import Job, Returned, Split
from repjax.errors import InputError
from repjax.evaluation.searching.folds import Labels, Splits, numbered_labels
from repjax.grid import Grid
from repjax.methods import METHODS
from repjax.methods.base import Clinical
from repjax.model.arrays import Arrays
from repjax.solvers.cp import draw_start
from repjax.solvers.family import Family


@dataclass(frozen=True)
class Trial:
    """A study, with the settings that are the same for all methods and splits."""

    arrays: Arrays
    grid: Grid
    key: Array
    scale: bool = True
    family: Family = Family()
    memory: float | str | None = None

    def __post_init__(self) -> None:
        if checks.is_traced((self.arrays.x, self.arrays.clinical, self.key)):
            raise InputError(
                "this function compiles itself: call it outside jit, vmap and grad, "
                "or use cross_validate, which is pure"
            )

    @property
    def y(self) -> np.ndarray:
        """The responses, as ±1 and 0 for unknown."""
        return np.asarray(self.arrays.clinical.y)

    def job(
        self,
        methods: Iterable[str],
        splits: Splits,
        returns: tuple[Returned, ...],
        shuffles: Sequence[np.ndarray] = (),
    ) -> Job:
        """Each of the `shuffles` gives the patients' genes to other patients' records."""
        sides, visits, dtype = splits.sides, self.y.shape[1], self.y.dtype

        @cache
        def start(genes: int) -> np.ndarray:
            return np.asarray(draw_start(self.key, max(self.grid.rank), genes, visits, dtype))

        def prepare(index: int) -> Split:
            own = stages.Sides(sides.train[index], sides.new[index])
            x, clinical, *_ = self.arrays.learnt_on(own.train)
            draws = [clinical, *(Clinical(*(part[s] for part in clinical)) for s in shuffles)]
            records = [stages.prepare_clinical(draw, own) for draw in draws]
            return Split(stages.prepare(x, own), records, start(x.shape[2]))

        return Job(
            prepare,
            len(splits.test),
            self.grid,
            {name: METHODS[name] for name in methods},
            returns,
            self.arrays.whole_samples,
            self.scale,
            self.family,
            memory=self.memory,
        )


def responses_and_grid(y: Any, grid: Grid) -> tuple[Any, Grid]:
    """A cohort stands for both `x` and `y`, so the grid may come second."""
    if isinstance(y, Grid):
        return None, y
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a repjax.Grid, not a {type(grid).__name__}")
    return y, grid


def groups_of(arrays: Arrays, groups: Labels | None) -> np.ndarray | None:
    """Each patient's group, numbered from 0. A cohort brings its own, unless they are given."""
    if groups is None and arrays.cohort is not None:
        groups = arrays.cohort.groups
    if isinstance(groups, str) and groups == COPIES:
        groups = copy_groups(arrays.as_cohort())
    return None if groups is None else numbered_labels("groups", groups, len(arrays.x))


def pooled(parts: Sequence[np.ndarray], test: np.ndarray) -> np.ndarray:
    """Each split's `[..., new, visit]` as `[..., patient, visit]`; NaN for a patient in no test."""
    *leading, _, visits = parts[0].shape
    pool = np.full((*leading, test.shape[1], visits), np.nan, parts[0].dtype)
    for part, tested in zip(parts, test, strict=True):
        pool[..., tested, :] = part[..., : tested.sum(), :]
    return pool
