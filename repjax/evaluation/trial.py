"""What all cross-validations share: checked arguments, and the engine's job that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from jax import Array

from repjax import checks
from repjax.audit.copies import COPIES, copy_groups
from repjax.engine import stages
from repjax.engine.job import Job, Returned, Split
from repjax.errors import InputError
from repjax.evaluation.folds import Labels, Splits, numbered_labels
from repjax.grid import Grid
from repjax.methods import METHODS
from repjax.methods.base import Clinical
from repjax.model.study import Study
from repjax.solvers.cp import draw_start
from repjax.solvers.family import Family


@dataclass(frozen=True)
class Trial:
    """A study, with the settings that are the same for all methods and splits."""

    study: Study
    grid: Grid
    key: Array
    scale: bool = True
    family: Family = Family()
    memory: float | str | None = None

    def __post_init__(self) -> None:
        if checks.is_traced((self.study.x, self.study.clinical, self.key)):
            raise InputError(
                "this function compiles itself: call it outside jit, vmap and grad, "
                "or use cross_validate, which is pure"
            )

    @property
    def y(self) -> np.ndarray:
        """The responses, as ±1 and 0 for unknown."""
        return np.asarray(self.study.clinical.y)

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
            x, clinical, *_ = self.study.learnt_on(own.train)
            draws = [clinical, *(Clinical(*(part[s] for part in clinical)) for s in shuffles)]
            records = [stages.prepare_clinical(draw, own) for draw in draws]
            return Split(stages.prepare(x, own), records, start(x.shape[2]))

        return Job(
            prepare,
            len(splits.test),
            self.grid,
            {name: METHODS[name] for name in methods},
            returns,
            self.study.whole_samples,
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


def groups_of(study: Study, groups: Labels | None) -> np.ndarray | None:
    """Each patient's group, numbered from 0. A cohort brings its own, unless they are given."""
    if groups is None and study.cohort is not None:
        groups = study.cohort.groups
    if isinstance(groups, str) and groups == COPIES:
        groups = copy_groups(study.as_cohort())
    return None if groups is None else numbered_labels("groups", groups, len(study.x))


def pooled(parts: Sequence[np.ndarray], test: np.ndarray) -> np.ndarray:
    """Each split's `[..., new, visit]` as `[..., patient, visit]`; NaN for a patient in no test."""
    *leading, _, visits = parts[0].shape
    pool = np.full((*leading, test.shape[1], visits), np.nan, parts[0].dtype)
    for part, tested in zip(parts, test, strict=True):
        pool[..., tested, :] = part[..., : tested.sum(), :]
    return pool
