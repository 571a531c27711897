"""A list of hyperparameters to search, which a random search draws or an optimiser asks for."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.core.containers import as_floats
from repjax.core.record import pytree
from repjax.errors import InputError
from repjax.methods.grid import Axes, Grid, Values
from repjax.solvers.cp.api import REG

Ends: TypeAlias = float | tuple[float, float]


@pytree
class Candidates:
    """A list of settings to try in place of a `Grid`. Results have one axis, `candidate`.

    Each argument has a value for every candidate, or one number that serves all. Their meanings are
    those of `fit`. Candidates with the same `rank` and `reg` share one completion, which costs as
    much as ten classifiers, so vary `reg` sparingly.

    Nothing is compiled again for another list that has the same length, the same highest rank, and
    as many distinct pairs of a rank and a `reg`. For `cross_validate`, all but `rank` may be
    traced, and the list is a pytree of them. Plain numbers are hashable, as in a `Grid`.

    Args:
        rank: the rank of the completion.
        lam: the ridge weight of the classifier, above 0.
        rho: the importance of the feedback, at least 0.
        reg: the ridge weight of the factors, at least 0.

    >>> candidates = rj.Candidates(rank=(2, 3, 3), lam=(0.1, 0.1, 5), rho=1)
    >>> len(candidates), candidates[2]
    (3, {'rank': 3, 'lam': 5.0, 'rho': 1.0, 'reg': 0.1})
    """

    rank: tuple[int, ...]
    _given: dict[str, HostOrTraced]  # lam, rho and reg, each as a list or as one number

    def __init__(
        self, rank: ArrayLike | Sequence[int], lam: Values, rho: Values, reg: Values = REG
    ) -> None:
        given = {"lam": lam, "rho": rho, "reg": reg}
        self._given = {name: _as_array(name, values) for name, values in given.items()}
        ranks = _checked_ranks(rank)
        count = _common_length({"rank": ranks} | self._given)
        self.rank = tuple(np.broadcast_to(ranks, count).tolist())
        self.check()

    @classmethod
    def sample(
        cls,
        key: Array | None,
        count: int,
        rank: int | tuple[int, int] = (2, 8),
        lam: Ends = (1e-3, 10),
        rho: Ends = (0.1, 10),
        reg: Ends = REG,
    ) -> Self:
        """Draw `count` candidates for a random search, between the two ends of each argument.

        The whole ranks from one end to the other are dealt equally often, so that all draws compile
        alike. The rest are uniform on a log scale. One number in place of two ends is kept fixed.

        Args:
            key: a JAX random key, or None for a fixed one.
            count: how many candidates to draw.
            rank: the lowest and the highest rank.
            lam: the ends of the classifier's ridge weight.
            rho: the ends of the feedback's importance.
            reg: the ends of the factors' ridge weight.

        Returns:
            The candidates that were drawn.

        >>> sorted(rj.Candidates.sample(None, 6, rank=(2, 4)).rank)
        [2, 2, 3, 3, 4, 4]
        """
        if checks.is_traced((key, rank, lam, rho, reg)):
            raise InputError("the ranks fix array shapes, so call Candidates.sample outside jit")
        count = checks.count("count", count)
        rng = checks.host_generator(checks.random_key(key))
        lowest, highest = _ends("rank", _checked_ranks(rank))
        ranks = rng.permutation(np.resize(rng.permutation(np.arange(lowest, highest + 1)), count))

        def drawn(name: str, ends: Ends) -> Any:
            low, high = _ends(name, _as_array(name, ends))
            if low == high:
                return low
            if not low > 0:
                raise InputError(f"{name} is drawn on a log scale, so its ends must be above 0")
            return np.exp(rng.uniform(np.log(low), np.log(high), count)).clip(low, high)

        return cls(ranks, drawn("lam", lam), drawn("rho", rho), drawn("reg", reg))

    @property
    def lam(self) -> HostOrTraced:
        """Each candidate's ridge weight of the classifier."""
        return self._per_candidate("lam")

    @property
    def rho(self) -> HostOrTraced:
        """Each candidate's importance of the feedback."""
        return self._per_candidate("rho")

    @property
    def reg(self) -> HostOrTraced:
        """Each candidate's ridge weight of the factors."""
        return self._per_candidate("reg")

    @property
    def axes(self) -> Axes:
        """The one axis of a result, and the candidates' numbers along it."""
        return {"candidate": tuple(range(len(self)))}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of a result's `candidate` axis, as a tuple."""
        return (len(self),)

    @property
    def reg_labels(self) -> np.ndarray:
        """Numbers that are equal for candidates who are known to have the same `reg`."""
        reg = self._given["reg"]
        if not checks.is_traced(reg):
            return self.reg
        # One traced number is shared by all, and each of a traced list may differ.
        return np.arange(len(self)) * np.ndim(reg)

    def check(self) -> None:
        """Refuse a value that `fit` would. For traced ones, see `checks.also_traced`."""
        for name, values in self._given.items():
            number = checks.on_host(checks.floats(f"candidates.{name}", values, np.float32))
            if name == "lam":
                is_valid, wanted = number > 0, "positive"
            else:
                is_valid, wanted = number >= 0, "at least 0"
            checks.refuse(f"candidates.{name}", ~is_valid, f"must be {wanted}")

    def __len__(self) -> int:
        return len(self.rank)

    def __getitem__(self, index: int) -> dict[str, Any]:
        """Return one candidate, as keyword arguments for `fit`."""
        values = {name: self._per_candidate(name)[range(len(self))[index]] for name in self._given}
        if not checks.is_traced(values):
            values = {name: float(value) for name, value in values.items()}
        return {"rank": self.rank[index], **values}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Candidates) and self._as_tuples() == other._as_tuples()

    def __hash__(self) -> int:
        return hash(self._as_tuples())

    def __repr__(self) -> str:
        values = {"rank": np.array(self.rank)} | self._given
        with np.printoptions(precision=3, threshold=8):
            return f"Candidates({', '.join(f'{name}={each}' for name, each in values.items())})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[int, ...]]:
        return tuple(self._given.values()), self.rank

    @classmethod
    def tree_unflatten(cls, rank: tuple[int, ...], values: tuple[Any, ...]) -> Self:
        candidates = object.__new__(cls)  # a tree's leaves may be anything, such as gradients
        candidates.rank = rank
        candidates._given = dict(zip(("lam", "rho", "reg"), values, strict=True))
        return candidates

    def _per_candidate(self, name: str) -> HostOrTraced:
        """Return one hyperparameter with a value for each candidate, repeating a single number."""
        values = self._given[name]
        if not checks.is_traced(values):
            return np.broadcast_to(values, (*np.shape(values)[:-1], len(self)))
        return jnp.broadcast_to(values, len(self))

    def _as_tuples(self) -> tuple[tuple[float, ...], ...]:
        return self.rank, *(tuple(self._per_candidate(name).tolist()) for name in self._given)


Hyperparameters: TypeAlias = Grid | Candidates


def responses_and_grid(y: Any, grid: Hyperparameters) -> tuple[Any, Hyperparameters]:
    """Return the arguments `y` and `grid`. A cohort needs no `y`, so the grid may come second."""
    if isinstance(y, Grid | Candidates):
        return None, y
    if not isinstance(grid, Grid | Candidates):
        raise InputError(
            f"grid must be a repjax.Grid or repjax.Candidates, not a {type(grid).__name__}"
        )
    return y, grid


def _as_array(name: str, given: Any) -> HostOrTraced:
    """Return a hyperparameter's values as an array, which is on the host unless they are traced."""
    if checks.is_traced(given):
        return jnp.asarray(given)
    return np.array(as_floats(f"candidates.{name}", np.asarray(given, dtype=object)))


def _checked_ranks(given: Any) -> np.ndarray:
    """Return the ranks as integers. Refuse traced ones, and any that is not a positive integer."""
    if checks.is_traced(given):
        raise InputError(
            "candidates.rank fixes array shapes, so it cannot be traced: make it static"
        )
    ranks = np.asarray(given, dtype=object)
    for place, rank in np.ndenumerate(ranks):
        checks.count(f"candidates.rank{list(place) or ''}", rank)
    return ranks.astype(int)


def _common_length(lists: dict[str, Any]) -> int:
    """Return the length of all those that are lists, or 1 if all are single numbers."""
    lengths = {}
    for name, values in lists.items():
        if values.ndim > 1 or not values.size:
            raise InputError(
                f"candidates.{name} must be a number or a list of them, not of shape {values.shape}"
            )
        if values.ndim:
            lengths[name] = len(values)
    if len({*lengths.values()}) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(
            f"candidates have lists of unequal length ({found}): give each a value for every "
            "candidate, or one number for all"
        )
    return max(lengths.values(), default=1)


def _ends(name: str, given: np.ndarray) -> tuple[Any, Any]:
    """Return the lower and the higher end of a range. One number is both."""
    if given.shape not in ((), (2,)) or not given.flat[0] <= given.flat[-1]:
        raise InputError(f"{name} must be one number, or a lower and a higher end; not {given}")
    return given.flat[0], given.flat[-1]
