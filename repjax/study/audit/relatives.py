"""The check for relatives, who are alike in their genes and in their responses."""

from collections.abc import Iterator

import numpy as np

from repjax.study.audit.finding import Finding, option
from repjax.study.audit.views import CohortViews
from repjax.study.cohort import columns, meanings
from repjax.study.cohort.cohort import MANY_GROUPS

_LARGEST = 5  # patients in a family, on average, if only its size tells it from a batch
_SOME, _CLEAR = 1.64, 3.1  # one-sided z: 5% and 0.1%


def are_families(title: str, column: np.ndarray) -> bool:
    """Return whether a column puts the patients into many groups, small or named as families."""
    if columns.changes(column) or meanings.names_a_technicality(title):
        return False
    groups = len(columns.levels_of(column))
    patients = columns.recorded(column).any(axis=1).sum()
    are_small = columns.is_text(column) and patients <= _LARGEST * groups
    return MANY_GROUPS <= groups < patients and (are_small or meanings.names_a_family(title))


def related_patients(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding for each column of families that are alike in genes and responses.

    A model that has seen one sibling can recognise the other, and repeat their response.
    """
    cohort, used = samples.cohort, samples.background.used
    for name, column in cohort.columns.items():
        if name in cohort.adjust or not are_families(name, column):
            continue
        known = columns.recorded(column)
        family = np.take_along_axis(column, known.argmax(axis=1)[:, None], axis=1)
        counted = np.asarray(known.any(axis=1) & used.any(axis=1))
        pairs = np.triu((family == family.T) & counted & counted[:, None], 1)
        if samples.groups is not None:
            pairs &= samples.groups[:, None] != samples.groups
        if not pairs.any():
            continue
        responses = samples.background.residual(samples.y[..., None])
        if _likeness(responses, pairs, used) > _SOME and _likeness(samples.z, pairs, used) > _CLEAR:
            text = (
                f"patients with the same {name!r} are alike in their genes and in their responses, "
                "so a model may only recognise a relative. Keep them in one fold, with "
                + option(cohort, "group", name, "groups")
            )
            yield Finding("relatives", text, (name,))


def _likeness(values: np.ndarray, pairs: np.ndarray, used: np.ndarray) -> float:
    """Return as z how much more alike these `pairs` are in mean values than any two patients."""
    seen = np.flatnonzero(used.any(axis=1))
    totals = np.sum(values * used[..., None], axis=1)
    counts = used.sum(axis=1, keepdims=True).clip(1)
    means = (totals / counts)[seen]
    means -= means.mean(axis=0)
    products = means @ means.T
    own, every = products[pairs[np.ix_(seen, seen)]], products[np.triu_indices(len(means), 1)]
    return float((own.mean() - every.mean()) * np.sqrt(len(own)) / max(every.std(), 1e-12))
