"""The paper's SVM: REP without its feedback."""

from typing import Self

import jax
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from repjax.methods.base import Cells, Needs, Patients, Resumable, Rival, Scores, as_rows
from repjax.methods.grid import Axes, Grid
from repjax.solvers.classifier import solve_from
from repjax.solvers.family import Family
from repjax.solvers.linalg import einsum
from repjax.solvers.splitting import Splits


class PlainSVM(Rival, Resumable):
    """A linear SVM on each visit's completed genes, with no feedback."""

    weights: Float[Array, " gene"]
    bias: Float[Array, ""]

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

    def classify(self, z: Array) -> Scores:
        return einsum("pvg,g->pv", z, self.weights) + self.bias
