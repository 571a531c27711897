"""What a completion is, and those that cost nothing."""

from abc import ABC, abstractmethod
from dataclasses import field
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion.scaling import Scaling, learn_scaling, learn_sturdy_scaling, tamed
from repjax.core.checks import HostOrTraced
from repjax.core.record import STATIC, Record
from repjax.solvers.cp import Factors

Expression = Float[Array, "patient visit gene"]
FEWEST = 3  # patients in any mean that a model keeps, so that it is nobody's own sample


class Settings(Record):
    """How to learn a completion.

    Attributes:
        start: of the CP factors, with at least `rank` components.
        reg: the factors' ridge weight.
        scale: whether CP sees each gene divided by its standard deviation.
        whole_samples: a promise that each sample is complete or absent, which saves most work.
        scaling: that of `Scaled`, if it has been learnt already.
    """

    start: Factors | None
    rank: HostOrTraced
    reg: Float[Array, ""] | None
    scale: bool = field(metadata=STATIC)
    whole_samples: bool = field(metadata=STATIC)
    scaling: Scaling | None = None


class Learnt(NamedTuple):
    """What learning a completion gives."""

    completion: Any
    z: Expression  # the training patients, in its units and with no gaps
    converged: Bool[Array, ""]
    factors: Factors | None = None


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
    def learn(cls, x: Expression, settings: Settings) -> Learnt:
        """From the training patients."""

    @abstractmethod
    def complete(self, x: Expression, whole_samples: bool = False) -> Filled:
        """Place new patients. `whole_samples` is the promise of `Settings`."""

    def most_patients(self) -> float:
        """At most how many patients it was learnt from, as far as its shape shows."""
        return float("inf")


class Scaled(Completion):
    """The units of the paper's completion, with the mean in every gap.

    It stands in for that completion, at every rank, wherever no filled value is read.
    """

    @classmethod
    def learn(cls, x: Expression, settings: Settings) -> Learnt:
        completion = cls(learn_scaling(x, settings.scale))
        return Learnt(completion, completion.complete(x).so_far, jnp.bool_(True))

    def complete(self, x: Expression, whole_samples: bool = False) -> Filled:
        mean = self.scaling.mean[None, None]
        z = jnp.where(jnp.isnan(x), mean, self.scaling.apply(x))
        return Filled(z, z.at[:, 1:].set(mean), jnp.bool_(True))


class Standardised(Scaled):
    """Genes with mean 0 and deviation 1, and the mean in every gap."""

    @classmethod
    def learn(cls, x: Expression, settings: Settings) -> Learnt:
        completion = cls(learn_sturdy_scaling(x))
        return Learnt(completion, tamed(completion.complete(x).so_far), jnp.bool_(True))


class Blank(Scaled):
    """One gene that is always 0, for a method that must not see expression."""

    @classmethod
    def learn(cls, x: Expression, settings: Settings) -> Learnt:
        zero = jnp.zeros(1, x.dtype)
        return Learnt(
            cls(Scaling(zero, zero + 1, zero)), jnp.zeros_like(x[..., :1]), jnp.bool_(True)
        )

    def complete(self, x: Expression, whole_samples: bool = False) -> Filled:
        return super().complete(jnp.zeros_like(x[..., :1]))


def attended(x: Expression, whole_samples: bool = False) -> Bool[Array, "patient visit"]:
    """Whether any gene was measured at each visit. In whole samples, one speaks for all."""
    x = x[..., :1] if whole_samples else x
    return (x == x).any(axis=-1)
