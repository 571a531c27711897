"""When a solver stops, and what it then says."""

import warnings
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.errors import ConvergenceWarning


class Status(IntEnum):
    """Why a solver stopped. A result's `status` is an array of these numbers, one for each problem.

    Attributes:
        CONVERGED: it passed its stopping test.
        MAX_STEPS: it ran out of steps first.
        INVALID_INPUT: a traced argument has a value that would be refused outside `jit`.
        IMPRECISE: it ended, but the dtype has too few digits to vouch for the answer.
        NOT_FINITE: a number overflowed, or the answer is too small for the dtype.
    """

    CONVERGED = 0
    MAX_STEPS = 1
    INVALID_INPUT = 2
    IMPRECISE = 3
    NOT_FINITE = 4


_REMEDIES = {
    Status.MAX_STEPS: "it ran out of steps, so raise max_steps or tol",
    Status.IMPRECISE: "rounding hides the answer, so use float64",
    Status.NOT_FINITE: "a number is out of the dtype's range, so scale the data nearer to 1",
}


class Stop(NamedTuple):
    """A caller's `tol` and `max_steps`. None leaves either to the solver."""

    tol: HostOrTraced = None
    max_steps: HostOrTraced = None

    @classmethod
    def checked(cls, tol: ArrayLike | None, max_steps: ArrayLike | None, dtype: DTypeLike) -> Self:
        """Check a caller's options."""
        return cls(
            None if tol is None else checks.scalar("tol", tol, dtype, zero_ok=True),
            None if max_steps is None else checks.whole("max_steps", max_steps),
        )

    def steps_or(self, default: int) -> HostOrTraced:
        """Return the most steps to take."""
        return np.int32(default) if self.max_steps is None else self.max_steps


def status_of(converged: Array, finite: Array, exhausted: Array) -> Array:
    """Return the `Status` of a problem, as the first of these reasons that applies."""
    reason = jnp.where(exhausted, np.int32(Status.MAX_STEPS), np.int32(Status.IMPRECISE))
    reason = jnp.where(converged, np.int32(Status.CONVERGED), reason)
    return jnp.where(finite, reason, np.int32(Status.NOT_FINITE))


class WithStatus:
    """A base of the solvers' named tuples, which adds `status` to the pytree but not the tuple."""

    converged: Any

    @classmethod
    def of(cls, status: Array, **fields: Any) -> Self:
        """Build the result whose `converged` follows from its `status`."""
        result = cls(**fields | {"converged": status == np.int32(Status.CONVERGED)})
        vars(result)["status"] = status
        return result

    def unless_invalid(self, valid: Array | None) -> Self:
        """Return this result, with the status `INVALID_INPUT` unless the inputs were `valid`."""
        if valid is None:
            return self
        status = jnp.where(valid, self.status, np.int32(Status.INVALID_INPUT))
        return self.of(status, **self._asdict())  # type: ignore[attr-defined]

    @property
    def status(self) -> Array:
        """A `Status` for each problem."""
        if "status" in vars(self):
            return vars(self)["status"]
        # The result was built by hand, or it is a tree of something else, such as `vmap`'s axes.
        converged = self.converged
        if not isinstance(converged, bool | np.bool_ | np.ndarray | Array):
            return converged
        where: Any = jnp.where if isinstance(converged, Array) else np.where
        return where(converged, np.int32(Status.CONVERGED), np.int32(Status.MAX_STEPS))

    def _replace(self, **changes: Any) -> Self:
        result = super()._replace(**changes)  # type: ignore[misc]
        vars(result).update({} if "converged" in changes else vars(self))
        return result

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self.status), None  # type: ignore[misc]

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Any, ...]) -> Self:
        result = cls(*parts[:-1])
        vars(result)["status"] = parts[-1]
        return result


def warn_of_status(status: Array, solver: str, advice: Mapping[Status, str]) -> None:
    """Outside `jit`, say why a solver did not converge. `advice` adds to each general remedy."""
    known = checks.concrete(status)
    if known is None:
        return
    for reason, general in _REMEDIES.items():
        if failed := np.sum(known == reason):
            share = f" in {failed:,} of {known.size:,} problems" if known.ndim else ""
            remedy = "; or ".join(filter(None, [general, advice.get(reason)]))
            warnings.warn(
                f"{solver} did not converge{share}: {remedy}", ConvergenceWarning, stacklevel=3
            )
