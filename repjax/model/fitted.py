"""The parameters that a fit learns, and the properties through which users read them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion import LowRank
from repjax.core.record import Record, exportable
from repjax.errors import InputError
from repjax.methods.base import Explainable, Method
from repjax.methods.choosing import label_for
from repjax.solvers.linalg import eigh


@exportable
class Parameters(NamedTuple):
    """A fitted completion, which fills the gaps, and the classifier that scores its result."""

    completion: Any  # of the kind that the method needs
    classifier: Method


@exportable
class ModelFactors(NamedTuple):
    """A model's patterns over the genes and over the visits.

    Attributes:
        gene: `[gene, component]`.
        visit: `[visit, component]`.
    """

    gene: Float[Array, "gene component"]
    visit: Float[Array, "visit component"]


class Fitted(Record):
    """A model's learnt parameters, and whether every solver `converged`. A `Model` adds names."""

    _parameters: Parameters
    converged: Bool[Array, ""]

    @property
    def method(self) -> str:
        """The name of the method that the model was fitted with."""
        return label_for(self._kind)

    @property
    def _kind(self) -> type[Method]:
        """The class of the model's method."""
        return type(self._parameters.classifier)

    def _explainable(self) -> Explainable:
        """Return the classifier, or refuse if its method has no weights or explanation."""
        learnt = self._parameters.classifier
        if not isinstance(learnt, Explainable):
            raise InputError(f"{self.method} has no weights or explanation; rep and rep-plus do")
        return learnt

    @property
    def weights(self) -> Float[Array, " gene"]:
        """The weight of each scaled gene; a positive one speaks for a good response.

        For rep-plus it is that of the visit at which the gene weighs most.
        """
        return self._explainable().gene_weights

    @property
    def _reads(self) -> Float[Array, " gene"] | None:
        """The model's panel, with 1 for each gene that it reads; None if it cannot have one."""
        learnt = self._parameters.classifier
        return learnt.panel if isinstance(learnt, Explainable) else None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of genes and of visits."""
        completion = self._parameters.completion
        by_visit = completion.visit if isinstance(completion, LowRank) else completion.mean
        return completion.scaling.scale.shape[-1], by_visit.shape[-2]

    @property
    def factors(self) -> ModelFactors:
        """The patterns over genes and visits, for rep the paper's B and C in scaled units.

        For rep-plus, up to four principal axes of the genes and as many of the visits, strongest
        first. These are not paired.
        """
        completion = self._parameters.completion
        if isinstance(completion, LowRank):
            return ModelFactors(completion.gene, completion.visit)
        count = min(4, completion.axes.shape[-1], self.shape[1])
        variance, visit = jnp.vectorize(eigh, signature="(n,n)->(n),(n,n)")(completion.persistence)
        sign = jnp.where(visit.sum(axis=-2, keepdims=True) < 0, -1, 1)
        visit *= sign * jnp.sqrt(variance)[..., None, :]
        # Both are in rising order of strength.
        gene = completion.axes[..., ::-1][..., :count]
        return ModelFactors(gene, visit[..., ::-1][..., :count])
