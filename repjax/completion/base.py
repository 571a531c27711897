"""What a completion is, and those that cost nothing."""

from abc import ABC, abstractmethod
from dataclasses import field
from typing import ClassVar, NamedTuple, cast

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion.expression import Expression, Measured
from repjax.completion.scaling import learn_robust_scaling, winsorised
from repjax.core.checks import HostOrTraced
from repjax.core.record import STATIC, Record
from repjax.functional import Scaling, learn_scaling
from repjax.solvers.cp.factors import Factors

FEWEST = 3  # patients in any mean that a model keeps, so that it is nobody's own sample


class Settings(Record):
    """How to learn a completion.

    Attributes:
        start: of the CP factors, with at least `rank` components.
        reg: the factors' ridge weight.
        scale: whether CP sees each gene divided by its standard deviation.
        scaling: that of `Scaled`, if it has been learnt already.
    """

    start: Factors | None
    rank: HostOrTraced
    reg: Float[Array, ""] | None
    scale: bool = field(metadata=STATIC)
    scaling: Scaling | None = None


class Learnt(NamedTuple):
    """What learning a completion gives."""

    completion: "Completion"
    z: Expression  # the training patients, in its units and with no gaps
    converged: Bool[Array, ""]
    factors: Factors | None = None


class Filled(NamedTuple):
    """New patients in the model's units, with no gaps."""

    so_far: Expression  # each visit from itself and the earlier ones
    from_first: Expression  # each visit from the first alone
    converged: Bool[Array, ""]

    @property
    def expression(self) -> "Filled":
        """The same with no `converged`, so that the axes of the two arrays can be mapped."""
        return self._replace(converged=cast(Array, None))


class Completion(Record, ABC):
    """Fills gaps, in the units that `scaling` leads to."""

    scaling: Scaling

    has_rank: ClassVar[bool] = False  # whether it reads `start` and `reg`

    @classmethod
    @abstractmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        """From the training patients."""

    @abstractmethod
    def complete(self, x: Measured) -> Filled:
        """Place new patients."""

    def most_patients(self) -> float:
        """At most how many patients it was learnt from, as far as its shape shows."""
        return float("inf")


class Scaled(Completion):
    """The units of the paper's completion, with the mean in every gap.

    It stands in for that completion, at every rank, wherever no filled value is read.
    """

    @classmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        completion = cls(learn_scaling(x.values.mT, settings.scale, sample_weight=x.weight))
        return Learnt(completion, completion.complete(x).so_far, jnp.bool_(True))

    def complete(self, x: Measured) -> Filled:
        mean = self.scaling.mean[None, None]
        z = jnp.where(x.seen, x.scaled(self.scaling).values, mean)
        return Filled(z, z.at[:, 1:].set(mean), jnp.bool_(True))


class Standardised(Scaled):
    """Genes with mean 0 and deviation 1, and the mean in every gap."""

    @classmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        completion = cls(learn_robust_scaling(x.values))
        return Learnt(completion, winsorised(completion.complete(x).so_far), jnp.bool_(True))


class Blank(Scaled):
    """One gene that is always 0, for a method that must not see expression."""

    @classmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        zero = jnp.zeros(1, x.values.dtype)
        return Learnt(
            cls(Scaling(zero, zero + 1, zero)), jnp.zeros_like(x.values[..., :1]), jnp.bool_(True)
        )

    def complete(self, x: Measured) -> Filled:
        return super().complete(Measured(jnp.zeros_like(x.values[..., :1])))
