"""Find the samples that have failed, by the measure of the other samples."""

from collections.abc import Iterator

import numpy as np

from repjax.study.audit import signs
from repjax.study.audit.finding import Place
from repjax.study.audit.scales import quantiles
from repjax.study.cohort import Cohort

FEWEST_SAMPLES = 8
_SUMMED = 1000  # genes are enough to tell a sample's size
_CHANCE = 0.002  # that a cohort with an exponential tail of distances has an outlier
_FAR = 2.2  # times the median distance, however alike the samples' distances are
_CAP = 12.0  # deviations, so that a single wild value does not make an outlier


def failures(cohort: Cohort, values: np.ndarray, gaps: np.ndarray) -> dict[Place, str]:
    """Return what is wrong with each failed sample, by its indices `(patient, visit)`.

    `values` is `[patient, visit, gene]`, and `gaps[patient, visit]` the share that is missing.
    """
    found: dict[Place, str] = {}
    if np.sum(~np.isnan(gaps)) < FEWEST_SAMPLES:
        return found
    for p, v in np.argwhere(_flat(values)).tolist():
        found[p, v] = "all values alike"
    for place, cause in _size_outliers(cohort):
        found.setdefault(place, cause)
    if len(cohort.genes) >= signs.MANY_GENES:
        for p, v in np.argwhere(1 - gaps < _median(1 - gaps) / 5).tolist():
            found.setdefault((p, v), f"{gaps[p, v]:.0%} of genes missing")
    if found:
        values = values.copy()
        values[tuple(np.transpose(list(found)))] = np.nan
    for p, v in np.argwhere(_scrambled(values)).tolist():
        found[p, v] = "its genes are not in the usual order of size"
    for p, v in np.argwhere(_far(values, cohort.y)).tolist():
        found.setdefault((p, v), "far from all others")
    return dict(sorted(found.items()))


def _median(values: np.ndarray) -> float:
    return float(quantiles(values.ravel(), 0.5)[0])


def _flat(values: np.ndarray) -> np.ndarray:
    """Return the mask of the samples with one value for all genes.

    It is empty if so few genes differ in other samples that this may be chance.
    """
    varying = np.sum(values > np.fmin.reduce(values, axis=2)[..., None], axis=2)
    rarely = quantiles(varying[varying > 0], 0.05)[0] if varying.any() else 0
    return signs.are_flat(values) & (rarely >= signs.FEWEST_GENES - 1)


def _size_outliers(cohort: Cohort) -> Iterator[tuple[Place, str]]:
    """Yield the place of each sample that is far smaller or larger than usual, and by how much.

    It must be so by every measure: one gene that blooms or is lost is no failure.
    """
    x = cohort.raw.x if cohort.raw else cohort.x
    x = np.abs(x[:, :: x.shape[1] // _SUMMED + 1]).swapaxes(1, 2)
    if cohort.log_offset is not None and cohort.depth is not None:
        x = np.round(np.exp(x) - cohort.log_offset, 6)
    positive = x > 0
    sizes = signs.log_sizes(x, units=quantiles(x.reshape(-1, x.shape[2]), 0.9)[0])
    sizes[:, ~positive.any(axis=2)] = np.nan
    usual = np.reshape([_median(size) for size in sizes], (2, 1, 1))
    total = sizes[0] - usual[0]
    typical = np.log(np.where(positive, x, 1)).sum(axis=2) / positive.sum(axis=2).clip(1)
    typical[np.isnan(total)] = np.nan
    limit = max(np.log(signs.OTHER_SIZE), 7 * _median(np.abs(total)))  # wider if all differ much
    smaller = "{} times fewer reads" if cohort.depth is not None else "values {} times smaller"
    excesses = {
        smaller: signs.shortfall(sizes, usual),
        "values {} times larger": np.minimum(total, typical - _median(typical)),
    }
    for words, excess in excesses.items():
        for p, v in np.argwhere(excess > limit).tolist():
            yield (p, v), words.format(f"{np.exp(excess[p, v]):,.0f}") + " than usual"


def _scrambled(values: np.ndarray) -> np.ndarray:
    """Return the mask of the samples that hardly correlate with the genes' usual levels.

    It is empty unless the other samples do correlate with them.
    """
    rows = values.reshape(-1, values.shape[2])
    seen = ~np.isnan(rows)
    levels = np.nan_to_num(quantiles(rows[:: len(rows) // 100 | 1], 0.5))
    own, usual = _centred(rows, seen), _centred(levels, seen)
    spread = np.linalg.norm(own, axis=1)
    lengths = spread * np.linalg.norm(usual, axis=1)
    judged = (seen.sum(axis=1) >= signs.MANY_GENES) & (lengths > 0)
    correlation = np.vecdot(own, usual) / np.where(judged, lengths, np.nan)
    middle, low = quantiles(correlation, 0.5, 0.1)
    if not low > 0.5:
        return np.zeros(values.shape[:2], bool)
    apart = correlation < min(middle / 3, middle - 5 * (middle - low))
    faint = spread < 0.6 * _median(spread[judged])  # which leaves a sound sample mostly noise
    return (apart & ~faint).reshape(values.shape[:2])


def _centred(rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Subtract from each row the mean of its `seen` values, and put 0 elsewhere."""
    known = np.where(seen, rows, 0)
    mean = known.sum(axis=1) / seen.sum(axis=1, dtype=known.dtype).clip(1)
    return (known - mean[:, None]) * seen


def _far(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the mask of the samples far from their visit's medians, and not just by response."""
    centre = quantiles(values, 0.5)[0]
    few = np.sum(~np.isnan(values).all(axis=2), axis=0) < 5
    if few.any():
        centre[few] = quantiles(values.reshape(y.size, -1), 0.5)[0]
    deviations = values - centre
    spread = quantiles(np.abs(deviations).reshape(y.size, -1), 0.8)[0] / 1.28  # a normal's SD
    if not (spread > 0).any():
        return np.zeros(y.shape, bool)
    deviations, spread = deviations[..., spread > 0], spread[spread > 0]
    distance = _distances(deviations, spread)
    fence = _fence(distance)
    far = distance > fence
    for side in y > 0, y < 0:
        if (far & side).any() and side.any(axis=1).sum() >= 3:
            alike = quantiles(deviations[side], 0.5)
            far[far & side] = _distances(deviations[far & side] - alike, spread) > fence
    return far


def _distances(deviations: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return each sample's root mean square deviation over the genes, in units of `spread`.

    Each deviation is capped. A sample that has few of the genes gets NaN.
    """
    squares = (np.minimum(np.abs(deviations), _CAP * spread) / spread) ** 2
    count = np.sum(~np.isnan(squares), axis=-1)
    enough = count >= max(count.max() / 3, 1)
    return np.sqrt(np.nansum(squares, axis=-1) / np.where(enough, count, np.nan))


def _fence(distance: np.ndarray) -> float:
    """Return the distance past which a sample is an outlier.

    It is beyond the reach of the distances' own tail, which is long where genes move together.
    """
    known = distance[~np.isnan(distance)]
    if len(known) < FEWEST_SAMPLES:
        return np.inf
    median, high = np.quantile(known, [0.5, 0.8])
    rate = (high - median) / np.log(0.5 / 0.2)
    reach = max(median + rate * np.log(0.5 * len(known) / _CHANCE), _FAR * median)
    return float(min(reach, 0.8 * _CAP))
