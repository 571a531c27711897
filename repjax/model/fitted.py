"""A fitted model, with the names that files need."""

from dataclasses import dataclass, field

import jax
from jaxtyping import Array, Bool, Float

from repjax.model.plus import Plus
from repjax.model.rep import Rep

Parameters = Rep | Plus
METHODS: dict[str, type[Rep] | type[Plus]] = {"rep": Rep, "rep-plus": Plus}
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` returns and `load` reads: a pytree, for `predict` and `forecast`.

    Attributes:
        converged: whether every solver passed its stopping test.
        genes, visits, log_offset: those of the cohort that it was saved with, or None.
    """

    _parameters: Parameters = field(repr=False)
    converged: Bool[Array, ""]
    genes: tuple[str, ...] | None = field(default=None, repr=False, metadata=_STATIC)
    visits: tuple[str, ...] | None = field(default=None, metadata=_STATIC)
    log_offset: float | None = field(default=None, metadata=_STATIC)

    @property
    def method(self) -> str:
        """The `method` that it was fitted with."""
        return next(name for name, kind in METHODS.items() if isinstance(self._parameters, kind))

    @property
    def weights(self) -> Float[Array, " gene"]:
        """The weight of each scaled gene; a positive one speaks for a good response."""
        return self._parameters.weights

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of genes and of visits."""
        return self._parameters.completion.shape
