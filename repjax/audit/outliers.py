"""Which samples have failed, by the measure of the other samples."""

import numpy as np

from repjax.audit.scales import quantiles
from repjax.cohort import Cohort

_FEWEST_SAMPLES = 8
_MANY_GENES = 20
_FEWEST_VARYING = 5  # genes, of which a sound sample never has all alike
_OTHER_SIZE = 30  # times more or fewer reads than the median sample has
_SUMMED = 1000  # genes are enough to tell that
_CHANCE = 0.002  # that a cohort with an exponential tail of distances has an outlier
_FAR = 2.2  # times the median distance, however alike the samples' distances are
_CAP = 12.0  # deviations, so that a single wild value does not make an outlier


def failures(cohort: Cohort, values: np.ndarray, gaps: np.ndarray) -> dict[tuple[int, int], str]:
    """What is wrong with each. `values` is `[patient, visit, gene]`, and `gaps` their share."""
    found: dict[tuple[int, int], str] = {}
    if np.sum(~np.isnan(gaps)) < _FEWEST_SAMPLES:
        return found
    for p, v in np.argwhere(_flat(values)).tolist():
        found[p, v] = "all values alike"
    size = _relative_sizes(cohort)
    for p, v in np.argwhere(np.abs(np.log(size)) > _size_limit(size)).tolist():
        found.setdefault((p, v), _size_in_words(size[p, v], are_reads=cohort.depth is not None))
    if len(cohort.genes) >= _MANY_GENES:
        for p, v in np.argwhere(1 - gaps < _median(1 - gaps) / 5).tolist():
            found.setdefault((p, v), f"{gaps[p, v]:.0%} of genes missing")
    if found:
        values = values.copy()
        values[tuple(np.transpose(list(found)))] = np.nan
    for p, v in np.argwhere(_scrambled(values)).tolist():
        found[p, v] = "its genes are not in the usual order of size"
    distance = _distances(values)
    for p, v in np.argwhere(distance > _fence(distance)).tolist():
        found.setdefault((p, v), "far from all others")
    return dict(sorted(found.items()))


def _median(values: np.ndarray) -> float:
    return float(quantiles(values.ravel(), 0.5)[0])


def _flat(values: np.ndarray) -> np.ndarray:
    """The samples with one value for all genes, unless so few differ that this may be chance."""
    low = np.fmin.reduce(values, axis=2)
    varying = np.where(np.isnan(low), np.nan, np.sum(values > low[..., None], axis=2))
    flat = (varying == 0) & (np.sum(~np.isnan(values), axis=2) >= _FEWEST_VARYING)
    rarely = quantiles(varying[varying > 0], 0.05)[0] if (varying > 0).any() else 0
    return flat & (rarely >= _FEWEST_VARYING - 1)


def _relative_sizes(cohort: Cohort) -> np.ndarray:
    """Each sample's reads, or the size of its values, over the median sample's."""
    x = cohort.raw.x if cohort.raw else cohort.x
    x = x[:, :: x.shape[1] // _SUMMED + 1]
    if cohort.log_offset is not None and cohort.depth is not None:
        x = np.exp(x) - cohort.log_offset
    count = np.sum(~np.isnan(x), axis=1)
    size = np.nansum(np.abs(x), axis=1) / np.where(count >= _FEWEST_VARYING, count, np.nan)
    size[size == 0] = np.nan
    return size / _median(size)


def _size_limit(size: np.ndarray) -> float:
    """As a logarithm. It is wider in a study whose samples all differ much."""
    return max(np.log(_OTHER_SIZE), 7 * _median(np.abs(np.log(size))))


def _size_in_words(size: float, are_reads: bool) -> str:
    times = f"{max(size, 1 / size):,.0f} times"
    if are_reads:
        return f"{times} {'more' if size > 1 else 'fewer'} reads than usual"
    return f"values {times} {'larger' if size > 1 else 'smaller'} than usual"


def _scrambled(values: np.ndarray) -> np.ndarray:
    """The samples that hardly correlate with the genes' usual levels, while all others do."""
    rows = values.reshape(-1, values.shape[2])
    seen, levels = ~np.isnan(rows), np.nan_to_num(quantiles(rows[:: len(rows) // 100 | 1], 0.5))
    own, usual = _centred(rows, seen), _centred(levels, seen)
    lengths = np.linalg.norm(own, axis=1) * np.linalg.norm(usual, axis=1)
    judged = (seen.sum(axis=1) >= _MANY_GENES) & (lengths > 0)
    correlation = np.vecdot(own, usual) / np.where(judged, lengths, np.nan)
    middle, low = quantiles(correlation, 0.5, 0.1)
    limit = min(middle / 2, middle - 5 * (middle - low)) if low > 0.5 else -np.inf
    return correlation.reshape(values.shape[:2]) < limit


def _centred(rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
    known = np.where(seen, rows, 0)
    return (
        known - (known.sum(axis=1) / seen.sum(axis=1, dtype=known.dtype).clip(1))[:, None]
    ) * seen


def _distances(values: np.ndarray) -> np.ndarray:
    """Each sample's root mean square from its visit's medians, in spreads that outliers spare."""
    rows = values.reshape(-1, values.shape[2])
    centre = quantiles(values, 0.5)[0]
    if (few := np.sum(~np.isnan(values).all(axis=2), axis=0) < 5).any():
        centre[few] = quantiles(rows, 0.5)[0]
    deviations = np.abs(values - centre).reshape(rows.shape)
    spread = quantiles(deviations, 0.8)[0] / 1.28
    usable = spread > 0
    if not usable.any():
        return np.full(values.shape[:2], np.nan)
    with np.errstate(over="ignore"):
        squares = np.minimum(deviations[:, usable] / spread[usable], _CAP) ** 2
    count = np.sum(~np.isnan(squares), axis=1)
    enough = count >= max(np.median(count[count > 0]) / 2, 1)
    mean = np.nansum(squares, axis=1) / np.where(enough, count, np.nan)
    return np.sqrt(mean).reshape(values.shape[:2])


def _fence(distance: np.ndarray) -> float:
    """Beyond the reach of the distances' own tail, which is long where genes move together."""
    known = distance[~np.isnan(distance)]
    if len(known) < _FEWEST_SAMPLES:
        return np.inf
    median, high = np.quantile(known, [0.5, 0.8])
    rate = (high - median) / np.log(0.5 / 0.2)
    reach = max(median + rate * np.log(0.5 * len(known) / _CHANCE), _FAR * median)
    return float(min(reach, 0.8 * _CAP))
