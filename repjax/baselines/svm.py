"""The paper's SVM: REP without its feedback."""

from jax import Array

from repjax.baselines.rival import Rival
from repjax.model.protocols import Axes, Scores
from repjax.solvers.classifier import SVMResult, solve_plain
from repjax.solvers.linalg import einsum


class PlainSVM(Rival):
    """A linear SVM on each visit's genes, at the grid's `lam`."""

    def axes(self, lam: tuple[float, ...], rho: tuple[float, ...]) -> Axes:
        return {"lam": lam}

    def classify(self, z: Array, y: Array, new_z: Array, *cells: Array) -> Scores:
        fits = solve_plain(z.reshape(y.size, -1), y.ravel(), cells[0])
        return linear_scores(fits, new_z), fits.converged


def linear_scores(fits: SVMResult, features: Array) -> Array:
    """`[cell, patient, visit]` from `features[patient, visit, feature]`."""
    return einsum("cf,pvf->cpv", fits.weights, features) + fits.bias[:, None, None]
