"""The layout of a cohort's arrays, and the matching of labelled arguments to its names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repjax.core.labels import Matcher
from repjax.study.timelines import moments

# A cohort's arrays whose last axis is the visit.
BY_VISIT = "x", "y", "scores", "events", "depth", "days", "lateness", "earlier"


class Raw(NamedTuple):
    """A normalised cohort's `x[patient, gene, visit]` as it was read, with all of its genes.

    Attributes:
        aligned: whether the normalisation is a model's, which selecting patients must not change.
    """

    x: np.ndarray
    genes: tuple[str, ...]
    aligned: bool = False


def matcher_for(
    patients: Sequence[str] | None = None,
    genes: Sequence[str] | None = None,
    visits: Sequence[str] | None = None,
) -> Matcher:
    """Return a `Matcher` that puts labelled arguments in the order of these names.

    It takes "W4" and "week 4" for one visit.
    """
    return Matcher({"visit": moments.identities}, patient=patients, gene=genes, visit=visits)


def as_samples(x: np.ndarray) -> np.ndarray:
    """Reshape `x[patient, gene, visit]` to `[sample, gene]`, with a patient's visits adjacent."""
    return np.asarray(x, float).swapaxes(1, 2).reshape(-1, x.shape[1])
