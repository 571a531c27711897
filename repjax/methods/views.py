"""The ways in which rep-plus looks at genes, and what it says of the one that shows a signal."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from repjax.completion import Expression
from repjax.completion.base import FEWEST
from repjax.core.record import exportable
from repjax.methods.evidence import Values
from repjax.solvers.arithmetic import divide, einsum

_LIMIT = 2.0  # standard deviations, past which a gene says no more
_NEARLY = 0.8  # of the best view's merit, at which a simpler view describes the signal as well
_COMPARABLE = 2 / 3  # of the best view's merit, above which changes describe the signal


class View(NamedTuple):
    """One way in which rep-plus reads the genes, defined by three choices.

    Attributes:
        changes: whether it reads each gene's change since the patient's first sample, or its level.
        by_visit: whether each visit has its own weights.
        sparse: whether it expects a few genes to matter, or many.
    """

    changes: bool
    by_visit: bool
    sparse: bool

    @property
    def words(self) -> str:
        """The kind of signal that the view finds, in words.

        A ridge finds a few strong genes as well as many, so its words give no number.
        """
        genes = "a few genes" if self.sparse else "the genes together"
        what = f"the change of {genes} since baseline" if self.changes else f"the levels of {genes}"
        return f"{what}, with an effect that differs by visit" if self.by_visit else what


VIEWS = [View(*choices) for choices in product((False, True), repeat=3)]
SOUGHT = (
    "levels, changes since baseline and effects that differ by visit, "
    "each in many genes and in a few"
)


def telling_view(merit: np.ndarray, is_at_baseline: bool = False) -> View:
    """Return the simplest view whose `merit` is nearly that of the best of its kind.

    A change also shows in the later levels, but a level shows in no change. So if changes do
    anywhere near as well, it is they that describe the signal; unless it `is_at_baseline` already.
    """
    changes = np.array([view.changes for view in VIEWS])
    if not is_at_baseline and merit[changes].max() > _COMPARABLE * merit.max():
        merit = np.where(changes, merit, -1)
    good = np.flatnonzero(~(merit < _NEARLY * merit.max()))
    return VIEWS[min(good, key=lambda index: (sum(VIEWS[index]), -merit[index]))]


def when_clear(clear: np.ndarray, visits: Sequence[str] | None) -> str:
    """Return in words the visits at which a signal is `clear`.

    >>> when_clear(np.array([False, True, True]), ["0", "2", "8"])
    'clear from visit 2 on'
    """
    if not clear.any():
        return "not clear at any one visit alone"
    if clear.all():
        return "clear from the first visit on" if len(clear) > 1 else "clear at the only visit"
    first, last = np.flatnonzero(clear)[[0, -1]]
    start, end = (visit_words(visits[index] if visits else str(index)) for index in (first, last))
    if first == last:
        return f"clear only at {start}"
    if clear[first:].all():
        return f"clear from {start} on"
    if clear[first:last].all():
        return f"clear from {start} to {end}"
    return f"first clear at {start}, and at {clear.sum()} of the {len(clear)} visits in all"


def visit_words(name: str) -> str:
    """Return a visit's name as it stands in a sentence."""
    return name if name.casefold().startswith("visit") else f"visit {name}"


@exportable
class Reference(NamedTuple):
    """The training patients' mean level at each visit, and the spread of their changes."""

    centre: Float[Array, "visit gene"]
    spread: Float[Array, " gene"]

    @classmethod
    def learn(cls, z: Expression, present: Bool[Array, "patient visit"]) -> Self:
        """Learn the centre and the spread from the training patients' samples.

        Where too few patients attended, the centre is 0, which is near the mean of all.
        """
        weight = present.astype(z.dtype)
        count = weight.sum(axis=0, keepdims=True)
        share = jnp.where(count >= FEWEST, divide(weight, count), 0)
        centre = einsum("pv,pvg->vg", share, _bounded(z))
        changes, later = _changes(_levels(z, present, centre))
        variance = divide(jnp.sum(changes**2, axis=(0, 1)), later.sum(dtype=z.dtype))
        # A gene that only rounding moves has no change to scale up.
        return cls(centre, jnp.sqrt(jnp.where(variance > 1e-8, variance, 1)))

    def apply(self, z: Expression, present: Array) -> Values:
        """Return the genes' levels and their scaled changes, stacked along a leading axis."""
        levels = _levels(z, present, self.centre)
        changes, later = _changes(levels)
        changes = _bounded(changes / self.spread[None, None])
        return Values(jnp.stack([levels.features, changes]), jnp.stack([present, later]))


def _levels(z: Expression, present: Array, centre: Array) -> Values:
    """Return the bounded expression less each visit's `centre`, and 0 where there is no sample."""
    return Values(jnp.where(present[..., None], _bounded(z) - centre[None], 0), present)


def _changes(levels: Values) -> Values:
    """Return each later sample's difference from the patient's first.

    A patient who has no baseline is measured from their first sample, which has no change.
    """
    features, present = levels
    first = present.argmax(axis=1, keepdims=True)
    later = present & (jnp.arange(present.shape[1], dtype=first.dtype)[None] > first)
    start = jnp.take_along_axis(features, first[..., None], axis=1)
    return Values(jnp.where(later[..., None], features - start, 0), later)


def _bounded(z: Array) -> Array:
    """Clip expression at ±`_LIMIT`, to limit what one extreme value can do."""
    return z.clip(-_LIMIT, _LIMIT)
