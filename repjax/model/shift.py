"""Notice new values that are unlike a model's training values, and guess at the cause."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from repjax import checks
from repjax.errors import ShiftWarning
from repjax.methods import RepPlus
from repjax.model.fitted import Model
from repjax.model.study import Study

_SURVEYED = 200_000  # values are enough to tell
_WILD = 6  # standard deviations


class _Training(NamedTuple):
    """In the user's units: each visit's expected values, and each gene's standard deviation."""

    expected: np.ndarray
    deviation: np.ndarray
    exact: bool  # false with scale=False, where a gene's level has to stand in for its deviation

    def misfit(self, x: np.ndarray) -> float:
        """How unlike them `x` is. Patients of the same study stay below 1.

        Each sign is divided by what real cohorts were seen to reach, which is more for
        a few patients than for many.
        """
        seen = ~np.isnan(x)
        d = np.where(seen, (x - self.expected) / self.deviation, 0)
        few, values = seen.any(axis=(1, 2)).sum() ** -0.5, d[seen]
        slack = few + 1.5 * (seen.any(axis=(0, 1)).sum() * seen.any(axis=(1, 2)).sum()) ** -0.5
        signs = [
            abs(values.clip(-_WILD, _WILD).mean()) / (0.3 + 2 * slack),
            np.median(np.abs(values)) / (1.2 + 2 * slack),
            np.mean(np.abs(values) > _WILD) / (0.02 + 0.2 * slack),
        ]
        if self.exact:  # sparse values show a missing logarithm only in each sample's largest
            low = (self.expected - 3 * self.deviation).min()
            high = (self.expected + 3 * self.deviation).max()
            peaks = np.nanmax(x[seen.any(axis=2)], axis=1)
            signs.append(np.median(peaks - high) / (high - low) / (1 + 4 / len(peaks)))
        if self.exact and few < 0.6:
            count = np.maximum(seen.sum(axis=0), 1)
            about_own_mean = np.where(seen, d - d.sum(axis=0) / count, 0)
            spread = np.sqrt(np.sum(about_own_mean**2) / max(np.sum(count - 1), 1))
            signs.append((0.6 - 0.7 * few) / max(spread, 1e-9) * (count.max() > 2))
        return float(max(signs))

    def distance(self, x: np.ndarray) -> float:
        """0 where the genes have the training means and spread; for choosing among causes."""
        d = ((x - self.expected) / self.deviation)[~np.isnan(x)].clip(-_WILD, _WILD)
        return float(abs(d.mean()) + abs(np.log(d.std() + 1e-9)))


def warn_if_shifted(model: Model, study: Study) -> list[str]:
    """Give a `ShiftWarning` for each of the returned sentences. Traced values are not checked."""
    if checks.is_traced((model, study.x, study.clinical)):
        return []
    texts = [
        f"the new values are unlike those that the model was trained on: {cause}."
        for cause in _of_genes(model, study.x)
    ]
    texts += [
        f"{name} is far from its training values: is it in other units?"
        for name in _of_covariates(model, study)
    ]
    for text in texts:
        warnings.warn(f"{text} The predictions may be meaningless.", ShiftWarning, stacklevel=3)
    return texts


def has_training_means(model: Model, x: np.ndarray) -> bool:
    """As only the training patients would, unless each cohort was z-scored on its own."""
    shift, scale, mean = map(np.asarray, model._parameters.completion.scaling)
    seen = ~np.isnan(x)
    own = np.nansum(x, axis=(0, 1), dtype=float) / seen.sum(axis=(0, 1)).clip(1)
    same = np.median(np.abs((own - shift) / scale - mean)) < 1e-4
    return bool(same and (scale != 1).any() and not _is_standardised(x))


def _of_covariates(model: Model, study: Study) -> Iterator[str]:
    plus, column = model._parameters.classifier, 0
    if not isinstance(plus, RepPlus):
        return
    for covariate in model.coding:
        mean, deviation = (np.asarray(part)[column] for part in plus.background.standardiser)
        given = np.asarray(study.clinical.covariates)[:, 0, column]
        known, column = given[~np.isnan(given)], column + len(covariate.columns)
        if covariate.levels or not known.size:
            continue
        if abs(np.median(known) - mean) > (2 + 8 / known.size) * deviation:
            yield f"the covariate {covariate.name!r}"


def _of_genes(model: Model, x: np.ndarray) -> list[str]:
    completion = model._parameters.completion
    shift, scale, mean = (np.asarray(part, float) for part in completion.scaling)
    exact = bool((scale != 1).any())
    deviation = scale if exact else np.abs(mean) / 2 + np.median(np.abs(mean)) / 2 + 1e-30
    genes = slice(None, None, x.size // _SURVEYED + 1) if x.shape[2] > 1000 else slice(None)
    expected = shift + scale * completion.expected()
    training, values = _Training(expected[:, genes], deviation[genes], exact), x[..., genes]
    with np.errstate(all="ignore"):
        if np.isnan(values).all() or training.misfit(values) < 1:
            return []
        return [_cause(training, values.astype(float))]


def _cause(training: _Training, x: np.ndarray) -> str:
    """That whose undoing makes the values most like the training values, if any does."""
    if len(x) > 2 and _is_standardised(x):
        return "they look z-scored, which the training values were not"
    mended = {
        training.distance(undone): cause
        for cause, undone in _undoings(training, x)
        if np.array_equal(np.isfinite(undone), np.isfinite(x)) and training.misfit(undone) < 1
    }
    other = "they may be from another platform or batch, or normalised in another way"
    return mended[min(mended)] if mended else other


def _undoings(training: _Training, x: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    seen = ~np.isnan(x)
    expected = np.broadcast_to(training.expected, x.shape)[seen]
    deviation = np.broadcast_to(training.deviation, x.shape)[seen]
    offset = np.mean(x[seen] - expected)
    yield f"they look shifted by about {offset:+.2g}", x - offset
    factor = np.sqrt(np.sum(x[seen] ** 2) / np.sum(expected**2 + training.exact * deviation**2))
    yield f"they look to be in other units, about {factor:.2g} times as large", x / factor
    for base, pseudocount in np.ndindex(3, 2):
        unit = np.log([2, np.e, 10][base])
        yield "they look not logged, while the training values were", np.log(x + pseudocount) / unit
        yield "they look logged, while the training values were not", np.exp(x * unit) - pseudocount


def _is_standardised(x: np.ndarray) -> bool:
    samples = x.reshape(-1, x.shape[2])[:, ~np.isnan(x).all(axis=(0, 1))]
    mean, deviation = np.nanmean(samples, axis=0), np.nanstd(samples, axis=0)
    return bool(np.median(np.abs(mean)) < 0.01 and abs(np.median(deviation) - 1) < 0.1)
