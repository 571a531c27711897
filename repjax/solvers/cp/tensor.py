"""The measured cells of a tensor, and the normal equations of each of its factors.

With the other factors held still, each row of a factor is a small least-squares problem. Its right
side contracts the weighted data with those factors (the MTTKRP of Kolda and Bader 2009). Its Gram
matrix contracts the weights with their components' pairwise products, in just the same way.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from repjax.solvers.arithmetic import dot, dot_rows, epsilon
from repjax.solvers.batching import any_in_batch
from repjax.solvers.cp.pivoting import Gram, Vectors
from repjax.solvers.loop import branch

Factor = Float[Array, "component size"]
Result = TypeVar("Result")

_LARGE = 2**19  # cells, from which it repays compiling for two shapes of weights


class Tensor(NamedTuple):
    """Values with a weight for each cell. Along an axis on which they agree, it may have just one.

    Attributes:
        weighted: the values times their weights, and 0 at each gap.
        energy: the weighted sum of squares, which is the loss of factors that are all 0.
        by_sample: whether each sample's weights agree after all; None if that is not worth asking.
    """

    weighted: Float[Array, "*sample gene"]
    weight: Float[Array, "*#sample #gene"]
    energy: Array
    by_sample: Array | None

    @classmethod
    def of(cls, x: Array, weight: Array) -> Self:
        """Take `x` wherever its `weight` is above 0."""
        values = jnp.where(weight > 0, x, 0)
        by_sample = None
        if weight.shape[-1] > 1 and x.size >= _LARGE:
            by_sample = ~any_in_batch((weight != weight[..., :1]).any())
        return cls(weight * values, weight, jnp.sum(weight * values * values), by_sample)

    @property
    def rounding(self) -> Array:
        """The error in a loss that is found from the normal equations, as a difference of sums."""
        return 64 * epsilon(self.energy) * self.energy

    def simplified(self, compute: Callable[[Self], Result]) -> Result:
        """Apply `compute` to this tensor, with one weight for each sample if they are all it needs.

        That is not known beforehand of traced gaps.
        """
        if self.by_sample is None:
            return compute(self)
        narrow = self._replace(weight=self.weight[..., :1])
        return branch(self.by_sample, lambda: compute(narrow), lambda: compute(self))

    def gene_equations(self, others: Sequence[Factor]) -> tuple[Gram, Vectors]:
        """Return each gene's Gram matrix and right side, given the factors of the other axes."""
        rank = len(others[0])
        pairs = [_pairs(f, size) for f, size in zip(others, self.weight.shape, strict=False)]
        gram = _unpack(dot(khatri_rao(pairs), _as_matrix(self.weight)), rank)
        return gram, dot(khatri_rao(others), _as_matrix(self.weighted))

    def sample_equations(self, gene: Factor) -> "SampleEquations":
        """Sum over the genes, once for the equations of all the other axes."""

        def over_genes(array: Array, factor: Array) -> Array:
            return dot_rows(factor, _as_matrix(array)).reshape(len(factor), *array.shape[:-1])

        grams = over_genes(self.weight, _pairs(gene, self.weight.shape[-1]))
        return SampleEquations(grams, over_genes(self.weighted, gene))


class SampleEquations(NamedTuple):
    """Each sample's packed Gram matrix and right side, for a regression on the genes' factor."""

    grams: Float[Array, "pair *#sample"]
    right: Float[Array, "component *sample"]

    def of_axis(self, axis: int, factors: Sequence[Factor]) -> tuple[Gram, Vectors]:
        """Return the Gram matrix and right side at each index of an axis, given the other axes."""
        pairs = [_pairs(f, size) for f, size in zip(factors, self.grams.shape[1:], strict=True)]
        gram = _unpack(_contract(self.grams, pairs, axis), len(self.right))
        return gram, _contract(self.right, factors, axis)


def khatri_rao(factors: Sequence[Factor]) -> Float[Array, "component sample"]:
    """Return each component's outer product over some axes, flattened."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None] * factor[:, None]).reshape(len(factor), -1)
    return product


def reconstruct(factors: Sequence[Factor]) -> Array:
    """Return the tensor that the factors stand for."""
    *others, gene = factors
    return dot(khatri_rao(others).T, gene).reshape([factor.shape[1] for factor in factors])


def objective(factors: Sequence[Factor], x: Array, weight: Array, reg: Array) -> Array:
    """Return the weighted squared error on the measured cells, plus the ridge."""
    residual = jnp.where(weight > 0, x - reconstruct(factors), 0)
    return jnp.sum(weight * residual**2) + reg * sum(jnp.sum(factor**2) for factor in factors)


def _as_matrix(array: Array) -> Float[Array, "sample gene"]:
    return array.reshape(prod(array.shape[:-1]), array.shape[-1])


def _contract(array: Array, factors: Sequence[Factor], kept: int) -> Array:
    """Sum `array[component, *axes]` against the factors of all its axes but one."""
    for axis in reversed(range(len(factors))):
        if axis != kept:
            others = [place for place in range(1, array.ndim) if place != axis + 1]
            array = jnp.sum(array * jnp.expand_dims(factors[axis], others), axis + 1)
    return array


def _pairs(factor: Factor, weights: int) -> Float[Array, "pair #size"]:
    """Return the products of components i ≤ j, summed along an axis that has one weight."""
    one, other = np.triu_indices(len(factor))
    if weights == 1:
        return dot(factor, factor.T)[one, other, None]
    return factor[one] * factor[other]


def _unpack(pairs: Array, rank: int) -> Gram:
    """Return sums of `_pairs` as whole symmetric matrices."""
    place = np.zeros((rank, rank), np.int32)
    place[np.triu_indices(rank)] = np.arange(len(pairs))
    return pairs[np.maximum(place, place.T)]
