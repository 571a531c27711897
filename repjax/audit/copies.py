"""The checks for a patient or a sample that is there twice."""

from collections.abc import Iterator

import numpy as np

from repjax.audit.finding import Finding, leaving_out, option, some
from repjax.audit.neighbours import neighbours
from repjax.audit.samples import MANY_GROUPS, Samples
from repjax.audit.scales import centred_by_visit, levelled
from repjax.cohort import Cohort
from repjax.cohort.names import counted

COPIES = "copies"  # as a group, keeps each patient with their copies
_FIRST, _FURTHER = 0.002, 0.1  # false discovery rates: for any copy, and for more once one is sure
_SAME = 0.15  # of the usual distance between a patient's visits
_RICH = 6  # values above a sample's lowest
_FEWEST = 5  # patients, or pairs of visits, to tell what is usual

Pair = tuple[int, int]


def copied_patients(samples: Samples) -> Iterator[Finding]:
    """One copy trains the model that the other then tests."""
    cohort, groups, pairs = samples.cohort, samples.groups, _copies(samples)
    if groups is not None and groups.max() + 1 >= MANY_GROUPS:
        pairs = {pair: at for pair, at in pairs.items() if groups[pair[0]] != groups[pair[1]]}
    if not pairs:
        return
    named = [_names(cohort, pair, visits) for pair, visits in pairs.items()]
    seconds = ",".join(dict.fromkeys(second for _, second in named))
    remedy = "leave one of each out"
    remedy += f", as in {option(cohort, 'ignore', seconds)}" * (
        bool(cohort.source) and len(named) < 9
    )
    if groups is None:
        remedy = f"keep them together with {option(cohort, 'group', COPIES, 'groups')}, or {remedy}"
    text = (
        f"the same patient or sample seems to be there twice, in {counted(len(named), 'pair')}: "
        f"{some([' = '.join(names) for names in named])}. A model that has seen one copy predicts "
        f"the other, so {remedy}"
    )
    yield Finding("copies", text, tuple(name for names in named for name in names))


def repeated_samples(samples: Samples) -> Iterator[Finding]:
    """A patient's visits are rightly alike, but no two are far more so than all others are."""
    cohort, z, sound = samples.cohort, samples.z, samples.sound
    products = z @ z.mT
    lengths = np.einsum("pvv->pv", products)
    squares = lengths[:, :, None] + lengths[:, None] - 2 * products
    pairs = np.triu(sound[:, :, None] & sound[:, None], 1)
    if pairs.sum() < _FEWEST or (usual := np.quantile(squares[pairs], 0.25)) < 1e-4 * z.shape[2]:
        return
    share = min(_SAME, (_FIRST / pairs.sum()) ** (2 / z.shape[2]))  # few genes agree by chance
    near = np.argwhere(pairs & (squares < share**2 * usual))
    found = near[_are_distinctive(samples, near[:, 0], near[:, 1])].tolist()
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
    """For each patient, the name of the first of their copies, which may be their own."""
    first = np.arange(len(cohort))
    for pair in _copies(Samples(cohort)):
        low, high = sorted(first[list(pair)])
        first[first == high] = low
    return tuple(cohort.patients[patient] for patient in first)


def _names(cohort: Cohort, pair: Pair, visits: Pair | None) -> tuple[str, str]:
    if visits is None:
        return cohort.patients[pair[0]], cohort.patients[pair[1]]
    return cohort.name_of(pair[0], visits[0]), cohort.name_of(pair[1], visits[1])


def _copies(samples: Samples) -> dict[Pair, Pair | None]:
    """Pairs of patients, each with the two visits if only one sample is shared."""
    sound, z = samples.sound, samples.z
    if sound.any(axis=1).sum() < _FEWEST:
        return {}
    # Sharing the few strong patterns is nothing special, so those count no more than others.
    axes, sizes = samples.axes
    strong = 1 + min(z.shape[2] // 2, sound.any(axis=1).sum() // 3)
    z = levelled(z, axes[:, :strong], sizes[:strong])

    visits, count = sound.shape[1], np.maximum(sound.sum(axis=1), 1).astype(z.dtype)
    deviations = centred_by_visit(z, sound)
    mean = deviations.sum(axis=1, keepdims=True) / count[:, None, None]
    courses = np.where(sound[..., None], deviations, mean).reshape(len(z), 1, -1)
    anyone = np.any(sound, axis=1, keepdims=True)

    by_sample = _close_pairs(z, sound)
    by_sample = by_sample[_are_distinctive(samples, *np.divmod(by_sample[:, 0], visits))]
    pairs: dict[Pair, Pair | None] = {}
    for (one, first), (other, second) in np.stack(np.divmod(by_sample, visits), 2).tolist():
        pairs[one, other] = None if (one, other) in pairs else (first, second)
    whole = np.vstack([_close_pairs(points, anyone) for points in (courses, mean)])
    row, visit = np.nonzero(sound[whole[:, 0]])
    for one, other in whole[row[_are_distinctive(samples, whole[row, 0], visit)]].tolist():
        pairs[one, other] = None
    return dict(sorted(pairs.items()))


def _close_pairs(points: np.ndarray, present: np.ndarray) -> np.ndarray:
    """`[pair, 2]`, flat over the points, by Benjamini and Hochberg's rule."""
    nearest, chance = neighbours(points, present)
    chance = np.maximum(chance, chance[nearest])
    order = np.argsort(chance)
    rates = chance[order] * present.sum() / np.arange(1, len(order) + 1)
    count = np.flatnonzero(rates < _FURTHER).max() + 1 if rates.min() < _FIRST else 0
    return np.unique(np.sort([order[:count], nearest[order[:count]]], axis=0).T, axis=0)


def _are_distinctive(samples: Samples, patient: np.ndarray, visit: np.ndarray) -> np.ndarray:
    """Whether no other sample would have these values by chance, as with a few taxa and zeros."""
    own = samples.values[patient, visit]
    rich = np.sum(own > np.fmin.reduce(own, axis=1)[:, None], axis=1) >= min(
        _RICH, own.shape[1] / 2
    )
    if not rich.any():
        return rich
    others = samples.values[samples.sound]
    surprise, needed = np.zeros(len(own)), np.log(len(others) ** 2 / _FIRST)
    for gene, values in zip(others.T, own.T, strict=True):
        ordered = np.sort(gene)
        ties = np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values)
        surprise += np.where(np.isnan(values), 0, np.log(len(others) / ties))
        if surprise[rich].min() > needed:
            break
    return rich & (surprise > needed)
