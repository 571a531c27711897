"""The interface of a completion, and the simple ones that put the mean in every gap."""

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
    """The options with which a completion is learnt.

    Attributes:
        start: the initial CP factors, with at least `rank` components.
        rank: the number of CP components, which may be traced.
        reg: the factors' ridge weight.
        scale: whether CP sees each gene divided by its standard deviation.
        scaling: the scaling that `Scaled` would learn, if it has been learnt already.
    """

    start: Factors | None
    rank: HostOrTraced
    reg: Float[Array, ""] | None
    scale: bool = field(metadata=STATIC)
    scaling: Scaling | None = None


class Learnt(NamedTuple):
    """A learnt completion, the filled training tensor, its status, and any CP factors."""

    completion: "Completion"
    z: Expression  # the training patients, in its units and with no gaps
    converged: Bool[Array, ""]
    factors: Factors | None = None


class Filled(NamedTuple):
    """New patients' expression in the model's units, with no gaps."""

    so_far: Expression  # each visit from itself and the earlier ones
    from_first: Expression  # each visit from the first alone
    converged: Bool[Array, ""]

    @property
    def expression(self) -> "Filled":
        """A copy with None for `converged`, so that the axes of the two arrays can be mapped."""
        return self._replace(converged=cast(Array, None))


class Completion(Record, ABC):
    """A model of expression that fills its gaps, in the units that `scaling` leads to."""

    scaling: Scaling

    has_rank: ClassVar[bool] = False  # whether it reads `start` and `reg`

    @classmethod
    @abstractmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        """Learn the completion from the training patients, and fill their gaps."""

    @abstractmethod
    def complete(self, x: Measured) -> Filled:
        """Fill new patients' gaps from their visits so far, and forecast them from the first."""

    def most_patients(self) -> float:
        """Return an upper bound on the number of training patients, as far as its shape shows."""
        return float("inf")


class Scaled(Completion):
    """A completion that scales genes as the paper's does, and puts the mean in every gap.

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
    """A completion that gives genes mean 0 and deviation 1, and puts the mean in every gap."""

    @classmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        completion = cls(learn_robust_scaling(x.values))
        return Learnt(completion, winsorised(completion.complete(x).so_far), jnp.bool_(True))


class Blank(Scaled):
    """A completion to one gene that is always 0, for a method that must not see expression."""

    @classmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        zero = jnp.zeros(1, x.values.dtype)
        completion = cls(Scaling(shift=zero, scale=zero + 1, mean=zero))
        return Learnt(completion, jnp.zeros_like(x.values[..., :1]), jnp.bool_(True))

    def complete(self, x: Measured) -> Filled:
        return super().complete(Measured(jnp.zeros_like(x.values[..., :1])))
