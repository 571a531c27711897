"""The paper's SVM: REP without its feedback."""

from typing import Self

import jax
from jax import Array
from jax.typing import DTypeLike

from repjax.methods.base import Cells, LinearRival, Needs, Patients, as_rows
from repjax.methods.grid import Axes, Grid
from repjax.solvers.classifier import solve_from
from repjax.solvers.family import Family
from repjax.solvers.splitting import Splits


class PlainSVM(LinearRival):
    """A linear SVM on each visit's completed genes, with no feedback."""

    default_needs = Needs(genes=False, unlabelled=False, forecast=False)

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        return {"lam": grid.lam}

    @classmethod
    def cold_start(cls, samples: int, genes: int, dtype: DTypeLike, family: Family) -> Splits:
        return Splits.blank(samples, genes + 1, dtype, is_ridge=True)

    @classmethod
    def train_from(
        cls, starts: Splits | None, patients: Patients, cells: Cells, family: Family
    ) -> tuple[Self, Array, Splits]:
        train = jax.vmap(solve_from, (0, None, None, 0))
        fits, ends = train(starts, *as_rows(patients), cells["lam"])
        return cls(fits.weights, fits.bias), fits.converged, ends
