"""The paper's SVM: REP without its feedback."""

from functools import partial
from typing import Self

import jax
from jax import Array

from repjax.methods.base import Cells, LinearRival, Needs, Patients, as_rows
from repjax.methods.grid import Axes, Grid
from repjax.solvers.svm.family import Family
from repjax.solvers.svm.solver import solve_svm


class PlainSVM(LinearRival):
    """A linear SVM on each visit's completed genes, with no feedback."""

    uses_weights = True
    default_needs = Needs(genes=False, unlabelled=False, forecast=False)

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        return {"lam": grid.lam}

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        weight = patients.clinical.weight
        by_row = None if weight is None else weight.repeat(patients.y.shape[1])
        fits = jax.vmap(partial(solve_svm, *as_rows(patients), weight=by_row))(cells["lam"])
        return cls(fits.weights, fits.bias), fits.converged
