"""Working sets: under an ℓ1 penalty most of thousands of features stay at 0, and can be skipped.

This changes only the speed. A feature that moves although it was skipped joins a round late, and
the duality gap is always that of all the features.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

from repjax.solvers.loop import over_batch
from repjax.solvers.svm.design import Design
from repjax.solvers.svm.penalty import Penalty

_MANY, _ONE_IN = 2000, 8  # of so many features or more, a working set has one in so many
_FAR = 0.85  # of the pull that would move a feature from 0: any that has more must be in the set

Result = TypeVar("Result")


def pays(design: Design, penalty: Penalty) -> bool:
    """Whether to use working sets. They were measured to help only on a CPU."""
    only_l1 = penalty.l1 is not None and penalty._replace(l1=None).is_ridge
    is_wide = design.span is not None and design.span.shape[1] >= _MANY
    return only_l1 and is_wide and jax.default_backend() == "cpu"


def on_working_set(take_steps: Callable[[Array | None], Result], pull: Array) -> Result:
    """Steps on the features that `pull` hardest in any problem, unless others may move."""
    pull, listed = lax.top_k(over_batch(pull), len(pull) // _ONE_IN)
    is_enough = (pull.min() > 0) & (pull.min() < _FAR)  # before the first round, nothing pulls
    return lax.cond(is_enough, lambda: take_steps(listed), lambda: take_steps(None))
