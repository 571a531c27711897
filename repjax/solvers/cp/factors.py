"""CP factors as users have them, and the turn to the solver's layout and back."""

from collections.abc import Sequence
from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from repjax.core.record import exportable
from repjax.solvers.cp.tensor import Factor


@exportable
class Factors(NamedTuple):
    """A three-way tensor's factors (REP's A, B and C): `patient`, `gene` and `visit`.

    Each is `[size, rank]`.
    """

    patient: Float[Array, "*patient rank"]
    gene: Float[Array, "*gene rank"]
    visit: Float[Array, "*visit rank"]


def as_factors(matrices: Sequence[Array]) -> tuple[Array, ...]:
    """Return a matrix for each axis as `Factors` if there are three, or else as a plain tuple."""
    return Factors(*matrices) if len(matrices) == len(Factors._fields) else tuple(matrices)


def to_solver(matrices: Sequence[Array]) -> tuple[Factor, ...]:
    """Transpose a user's factors to `[component, size]`, and put the genes' last."""
    first, gene, *others = matrices
    return tuple(matrix.mT for matrix in (first, *others, gene))


def from_solver(factors: Sequence[Factor]) -> tuple[Array, ...]:
    """Undo `to_solver`."""
    first, *others, gene = factors
    return as_factors([factor.mT for factor in (first, gene, *others)])
