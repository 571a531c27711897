"""The checks for a patient or a sample that is there twice."""

from collections.abc import Iterator

import numpy as np

from repjax.core.names import counted
from repjax.study.audit.finding import MOST_NAMED, Finding, leaving_out, option, some
from repjax.study.audit.neighbours import neighbours
from repjax.study.audit.scales import centred_by_visit
from repjax.study.audit.views import CohortViews
from repjax.study.cohort import Cohort
from repjax.study.cohort.cohort import MANY_GROUPS

COPIES = "copies"  # as a group, keeps each patient with their copies
_FIRST, _FURTHER = 0.002, 0.1  # false discovery rates: for any copy, and for more once one is sure
_SAME = 0.15  # of the usual distance between a patient's visits
_FEWEST = 5  # patients, or pairs of visits, to tell what is usual

Pair = tuple[int, int]


def copied_patients(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding if a patient, or a sample of theirs, is there again under another id.

    One copy trains the model that the other then tests.
    """
    cohort, groups = samples.cohort, samples.groups
    pairs = _copies(samples)
    if groups is not None and groups.max() + 1 >= MANY_GROUPS:
        pairs = {pair: at for pair, at in pairs.items() if groups[pair[0]] != groups[pair[1]]}
    if not pairs:
        return
    named = [_names(cohort, pair, visits) for pair, visits in pairs.items()]
    remedy = "leave one of each out"
    if cohort.source:
        seconds = list(dict.fromkeys(second for _, second in named))[:MOST_NAMED]
        remedy += f", as in {option(cohort, 'ignore', ','.join(seconds))}"
    if groups is None:
        remedy = f"keep them together with {option(cohort, 'group', COPIES, 'groups')}, or {remedy}"
    text = (
        f"the same patient or sample seems to be there twice, in {counted(len(named), 'pair')}: "
        f"{some([' = '.join(names) for names in named])}. A model that has seen one copy predicts "
        f"the other, so {remedy}"
    )
    yield Finding("copies", text, tuple(name for names in named for name in names))


def repeated_samples(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding if one sample stands for two visits of a patient.

    A patient's visits are rightly alike, but no two are far more so than all others are.
    """
    cohort = samples.cohort
    found = np.argwhere(_repeats(samples)).tolist()
    if not found:
        return
    named = [(cohort.name_of(p, first), cohort.name_of(p, second)) for p, first, second in found]
    later = sorted({(p, second) for p, _, second in found})
    text = (
        f"one sample seems to stand for two visits: {some([' = '.join(n) for n in named])}. "
        f"Keep it where it belongs; {leaving_out(cohort, later)} leaves out the later"
    )
    yield Finding("repeat", text, tuple(name for names in named for name in names))


def copy_groups(cohort: Cohort) -> tuple[str, ...]:
    """Return a group label for each patient, which they share with their copies.

    It is the first name among the copies', which may be the patient's own.
    """
    first = np.arange(len(cohort))
    for pair in _copies(CohortViews(cohort)):
        low, high = sorted(first[list(pair)])
        first[first == high] = low
    names = np.array(cohort.patients, object)
    return tuple(min(names[first == each]) for each in first)


def _names(cohort: Cohort, pair: Pair, visits: Pair | None) -> tuple[str, str]:
    """Return the names of a pair of patients, or of their samples if `visits` are given."""
    if visits is None:
        return cohort.patients[pair[0]], cohort.patients[pair[1]]
    return cohort.name_of(pair[0], visits[0]), cohort.name_of(pair[1], visits[1])


def _copies(samples: CohortViews) -> dict[Pair, Pair | None]:
    """Return the pairs of copied patients, each with the two visits if only one sample is shared.

    Whole courses show a copy that noise hides in each sample. Means show a patient who was sampled
    anew under another id.
    """
    sound, telling = samples.sound, samples.distinctive
    if sound.any(axis=1).sum() < _FEWEST:
        return {}
    pairs: dict[Pair, Pair | None] = {}
    for (one, first), (other, second) in _close_pairs(samples.details, sound, telling):
        pairs[one, other] = None if (one, other) in pairs else (first, second)

    deviations = centred_by_visit(samples.details, sound)
    count = sound.sum(axis=1, dtype=deviations.dtype).clip(1)
    mean = deviations.sum(axis=1, keepdims=True) / count[:, None, None]
    courses = np.where(sound[..., None], deviations, mean).reshape(len(sound), 1, -1)
    by_patient = [np.any(mask, axis=1, keepdims=True) for mask in (sound, telling)]
    for points in courses, mean:
        pairs |= {(one, other): None for (one, _), (other, _) in _close_pairs(points, *by_patient)}
    return dict(sorted(pairs.items()))


def _close_pairs(points: np.ndarray, present: np.ndarray, telling: np.ndarray) -> list[list[Pair]]:
    """Return the pairs of `(patient, place)` whose `points[patient, place, gene]` are too close.

    Benjamini and Hochberg's rule chooses among the nearest neighbours. Only a point in the mask
    `telling` can start a pair.
    """
    nearest, chance = neighbours(points, present)
    chance = np.where(telling.ravel(), np.maximum(chance, chance[nearest]), 1)
    order = np.argsort(chance)
    rates = chance[order] * present.sum() / np.arange(1, len(order) + 1)
    count = np.flatnonzero(rates < _FURTHER).max() + 1 if rates.min() < _FIRST else 0
    pairs = np.unique(np.sort([order[:count], nearest[order[:count]]], axis=0).T, axis=0)
    return np.stack(np.divmod(pairs, present.shape[1]), axis=2).tolist()


def _repeats(samples: CohortViews) -> np.ndarray:
    """Return whether each `[patient, earlier visit, later visit]` has one sample twice."""
    z, sound = samples.details, samples.sound
    pairs = np.triu(sound[:, :, None] & sound[:, None], 1)
    if pairs.sum() < _FEWEST:
        return np.zeros_like(pairs)
    products = z @ z.mT
    lengths = np.einsum("pvv->pv", products)
    squares = lengths[:, :, None] + lengths[:, None] - 2 * products
    usual = np.quantile(squares[pairs], 0.25)
    if usual <= 1e-4 * lengths.mean():  # one profile stands for all visits, by design
        return np.zeros_like(pairs)
    own = np.max(squares, axis=(1, 2), where=pairs, initial=0)  # some patients hardly change
    own = np.where(pairs.sum(axis=(1, 2)) > 1, own.clip(usual / 100, usual), usual)
    share = min(_SAME, (_FIRST / pairs.sum()) ** (2 / z.shape[2]))  # few genes agree by chance
    return pairs & samples.distinctive[..., None] & (squares < share**2 * own[:, None, None])
