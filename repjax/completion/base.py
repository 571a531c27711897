"""What a completion is, and the two that cost nothing."""

from abc import ABC, abstractmethod
from dataclasses import field
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion.scaling import Scaling, learn_sturdy_scaling, tamed
from repjax.core.record import STATIC, Record

Expression = Float[Array, "patient visit gene"]
FEWEST = 3  # patients in any mean that a model keeps, so that it is nobody's own sample


class Settings(Record):
    """How to learn a completion.

    Attributes:
        start: of the CP factors. Its rows that are not zero give the rank.
        reg: the factors' ridge weight.
        scale: whether CP sees each gene divided by its standard deviation.
        whole_samples: a promise that each sample is complete or absent, which saves most work.
    """

    start: Float[Array, "component gene_and_visit"]
    reg: Float[Array, ""]
    scale: bool = field(metadata=STATIC)
    whole_samples: bool = field(metadata=STATIC)

    @classmethod
    def at_rank(cls, start: Any, rank: Any, reg: Any, scale: bool, whole_samples: bool) -> Self:
        """With the components past `rank` blank. NumPy arrays stay on the host."""
        xp = start.__array_namespace__()
        kept = xp.where(xp.arange(len(start))[:, None] < rank, start, 0)
        return cls(kept, xp.asarray(reg, start.dtype), scale, whole_samples)


class Filled(NamedTuple):
    """New patients in the model's units, with no gaps."""

    so_far: Expression  # each visit from itself and the earlier ones
    from_first: Expression  # each visit from the first alone
    converged: Bool[Array, ""]


class Completion(Record, ABC):
    """Fills gaps, in the units that `scaling` leads to."""

    scaling: Scaling

    has_rank: ClassVar[bool] = False  # whether it reads `start` and `reg`

    @classmethod
    @abstractmethod
    def learn(cls, x: Expression, settings: Settings) -> tuple[Self, Expression, Array]:
        """The completion, `x` in its units with no gaps, and whether the solvers converged."""

    @abstractmethod
    def complete(self, x: Expression, whole_samples: bool = False) -> Filled:
        """Place new patients. `whole_samples` is the promise of `Settings`."""

    def most_patients(self) -> float:
        """At most how many patients it was learnt from, as far as its shape shows."""
        return float("inf")


class Standardised(Completion):
    """Genes with mean 0 and deviation 1, and the mean in every gap."""

    @classmethod
    def learn(cls, x: Expression, settings: Settings) -> tuple[Self, Expression, Array]:
        completion = cls(learn_sturdy_scaling(x))
        return completion, tamed(completion.complete(x).so_far), jnp.bool_(True)

    def complete(self, x: Expression, whole_samples: bool = False) -> Filled:
        z = jnp.where(jnp.isnan(x), 0, self.scaling.apply(x))
        return Filled(z, z.at[:, 1:].set(0), jnp.bool_(True))


class Blank(Standardised):
    """One gene that is always 0, for a method that must not see expression."""

    @classmethod
    def learn(cls, x: Expression, settings: Settings) -> tuple[Self, Expression, Array]:
        return super().learn(jnp.zeros_like(x[..., :1]), settings)

    def complete(self, x: Expression, whole_samples: bool = False) -> Filled:
        return super().complete(jnp.zeros_like(x[..., :1]))


def attended(x: Expression) -> Bool[Array, "patient visit"]:
    """Whether any gene was measured at each visit."""
    return (x == x).any(axis=-1)
