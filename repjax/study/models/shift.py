"""Notice new values that are unlike a model's training values, and guess at the cause."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
from jax import Array

from repjax.core import checks
from repjax.core.names import counted
from repjax.errors import ShiftWarning
from repjax.methods import RepPlus
from repjax.methods.base import Explainable
from repjax.study.arrays import Arrays
from repjax.study.audit import signs
from repjax.study.audit.failures import wild_value_findings
from repjax.study.audit.finding import Finding, Place, some
from repjax.study.audit.overlap import is_too_near
from repjax.study.audit.scales import quantiles
from repjax.study.cohort.adjustment import DEPTH
from repjax.study.models.named import Model

_MOST_CHECKED = 200_000  # values are enough to tell
_WILD = 6  # standard deviations
_EMPTY = 100  # times smaller than expected
_FEW_READS = 500
_MUCH_WEIGHT = 0.25
_BASES = {"base 2": 2, "base e": np.e, "base 10": 10}


class _Training(NamedTuple):
    """A summary of a model's training values, in the user's units, to compare new values with.

    The methods take new values `x[patient, visit, gene]`.

    Attributes:
        expected: the expected values `[visit, gene]`.
        deviation: each gene's standard deviation.
    """

    expected: np.ndarray
    deviation: np.ndarray
    exact: bool  # false with scale=False, where a gene's level has to stand in for its deviation

    @classmethod
    def of(cls, model: Model, genes: np.ndarray) -> "_Training":
        """Read the summary from a model's completion, for the `genes` at these indices."""
        completion = model._parameters.completion
        shift, scale, mean = (np.asarray(part, float) for part in completion.scaling)
        exact = bool((scale != 1).any())
        deviation = scale if exact else np.abs(mean) / 2 + np.median(np.abs(mean)) / 2 + 1e-30
        expected = shift + scale * completion.expected()
        return cls(expected[:, genes], deviation[genes], exact)

    def misfit(self, x: np.ndarray) -> float:
        """Measure how unlike the training values `x` is. Patients of the same study stay below 1.

        Each sign is divided by what real cohorts were seen to reach, which is more for
        a few patients than for many.
        """
        seen = ~np.isnan(x)
        d = np.where(seen, (x - self.expected) / self.deviation, 0)
        values = d[seen]
        patients = seen.any(axis=(1, 2)).sum()
        genes = seen.any(axis=(0, 1)).sum()
        few = patients**-0.5
        slack = few + 1.5 * (genes * patients) ** -0.5
        excesses = [
            abs(values.clip(-_WILD, _WILD).mean()) / (0.3 + 2 * slack),
            np.median(np.abs(values)) / (1.2 + 2 * slack),
            np.mean(np.abs(values) > _WILD) / (0.02 + 0.2 * slack),
        ]
        if self.exact:  # sparse values show a missing logarithm only in each sample's largest
            low = (self.expected - 3 * self.deviation).min()
            high = (self.expected + 3 * self.deviation).max()
            peaks = np.nanmax(x[seen.any(axis=2)], axis=1)
            excesses.append(np.median(peaks - high) / (high - low) / (1 + 4 / len(peaks)))
        if self.exact and few < 0.6:
            count = np.maximum(seen.sum(axis=0), 1)
            about_own_mean = np.where(seen, d - d.sum(axis=0) / count, 0)
            spread = np.sqrt(np.sum(about_own_mean**2) / max(np.sum(count - 1), 1))
            excesses.append((0.6 - 0.7 * few) / max(spread, 1e-9) * (count.max() > 2))
        return float(max(excesses))

    def is_far(self, x: np.ndarray) -> np.ndarray:
        """Return whether each sample is beyond what sound samples of real cohorts reached."""
        d = np.moveaxis((x - self.expected) / self.deviation, 2, 0)
        count = np.sum(~np.isnan(d), axis=0)
        level = quantiles(d, 0.5)[0]
        slack = count**-0.5
        spread = quantiles(np.abs(d - level), 0.5)[0]
        wild = np.sum(np.abs(d) > _WILD, axis=0) / count
        return (np.abs(level) > 3 + 8 * slack) | (spread > 2 + 6 * slack) | (wild > 0.25 + slack)

    def is_flat(self, x: np.ndarray) -> np.ndarray:
        """Return whether each sample has one value for all genes, unless all zero is common."""
        commonness = np.sum(~np.isnan(x) * (self.expected / self.deviation) ** 2, axis=2)
        sparse = (np.fmin.reduce(x, axis=2) == 0) & (self.expected.min() > -1e-6) & (commonness < 3)
        return signs.are_flat(x) & ~sparse

    def is_faint(self, x: np.ndarray) -> np.ndarray:
        """Return whether each sample is nearly empty.

        `is_far` misses that where raw values vary much.
        """
        seen = ~np.isnan(x)
        units = np.abs(self.expected).max(axis=0) + self.deviation
        usual = signs.log_sizes(np.where(seen, self.expected, np.nan), units)
        faint = signs.shortfall(signs.log_sizes(x, units), usual) > np.log(_EMPTY)
        return faint & (seen.sum(axis=2) >= signs.MANY_GENES)

    def distance(self, x: np.ndarray) -> float:
        """Return how far `x` is from the training means and spread, to choose among causes.

        It is 0 where the genes have both.
        """
        d = ((x - self.expected) / self.deviation)[~np.isnan(x)].clip(-_WILD, _WILD)
        return float(abs(d.mean()) + abs(np.log(d.std() + 1e-9)))


def warn_if_shifted(model: Model, arrays: Arrays, stacklevel: int = 3) -> list[Finding]:
    """Warn of new values that are unlike the training values, and return the findings.

    Each gives a `ShiftWarning`. Traced values are not checked.
    """
    if checks.is_traced((model, arrays.x, arrays.clinical)):
        return []
    found = [*_expression_findings(model, arrays), *_absent_gene_findings(model, arrays)]
    for name in _shifted_covariates(model, arrays):
        text = f"the covariate {name!r} is far from its training values, perhaps in other units"
        found.append(Finding("shift", text, (name,)))
    for finding in found:
        warnings.warn(
            f"{finding.text}. The predictions may be meaningless.", ShiftWarning, stacklevel
        )
    return found


def warn_if_filled_wildly(model: Model, arrays: Arrays, filled: Array, stacklevel: int) -> None:
    """Give a `ShiftWarning` if `filled[patient, gene, visit]` is wild where a visit has no sample.

    Patients whose own values are as far out have had their warning, if they needed one.
    """
    if checks.is_traced((model, arrays.x, filled)):
        return
    genes = _genes_to_check(arrays.x, 1000)
    if not len(genes):
        return
    training = _Training.of(model, genes)
    values = np.asarray(filled)[:, genes].mT
    distance = np.abs(values - training.expected) / training.deviation
    is_measured = ~np.isnan(arrays.x[..., genes])
    own = np.where(is_measured, distance, 0).max(axis=(1, 2))[:, None]
    farthest = np.where(is_measured.any(axis=2), 0, distance.max(axis=2))
    is_wild = farthest > 2 * np.maximum(own, _WILD)
    if is_wild.any():
        names = arrays.matcher.names("patient") or [f"patient {i}" for i in range(len(values))]
        patients = [str(names[index]) for index in np.flatnonzero(is_wild.any(axis=1))]
        text = (
            f"the genes forecast for {some(patients)} lie up to {farthest[is_wild].max():,.0f} "
            "standard deviations from the training values, so those visits' predictions may be "
            "meaningless. Fit with a lower rank, or use rep-plus"
        )
        warnings.warn(text, ShiftWarning, stacklevel)


def doubtful_samples(model: Model, arrays: Arrays) -> dict[Place, str]:
    """Return what is wrong with each sample that is unlike the training samples, by its place.

    Each sample is judged on its own.
    """
    genes = _genes_to_check(arrays.x, 1000)
    if not len(genes):
        return {}
    training, x = _Training.of(model, genes), arrays.x[..., genes]
    with np.errstate(all="ignore"):
        doubts = {
            "far from the training values": training.is_far(x),
            "nearly empty": training.is_faint(x),
            "few reads": _has_few_reads(model, arrays),
            "all values alike": training.is_flat(x),
        }
    places = ((np.argwhere(found).tolist(), doubt) for doubt, found in doubts.items())
    return dict(sorted({(p, v): doubt for found, doubt in places for p, v in found}.items()))


def has_training_patients(model: Model, x: np.ndarray) -> bool:
    """Return whether `x[patient, visit, gene]` seems to include the model's training patients.

    It does if its means are the training means, or nearer to them than other patients' would be.
    Nothing can be told if each cohort was z-scored.
    """
    genes = _genes_to_check(x, 4000)
    if not len(genes):
        return False
    scaling = model._parameters.completion.scaling
    shift, scale, mean = (np.asarray(part, float)[genes] for part in scaling)
    x = x[..., genes]
    mean = shift + scale * mean
    if np.median(np.abs(mean)) < 0.01 and _is_standardised(x):
        return False
    z = (x - mean) / scale
    same = np.median(np.abs(np.nanmean(z, axis=(0, 1)))) < 1e-4 and (scale != 1).any()
    return bool(same or is_too_near(z, model._parameters.completion.most_patients()))


def _genes_to_check(x: np.ndarray, most: int) -> np.ndarray:
    """Return the indices of at most about `most` genes, evenly spaced among the measured ones."""
    measured = np.flatnonzero(~np.isnan(x).all(axis=(0, 1)))
    return measured[:: len(measured) // (most + 1) + 1]


def _has_few_reads(model: Model, arrays: Arrays) -> np.ndarray:
    """Return whether each sample was sequenced too shallowly, which its normalised values hide."""
    how, depth = model.normalisation, arrays.adjusted.get(DEPTH)
    if how is None or depth is None:
        return np.zeros(arrays.x.shape[:2], bool)
    if how.kind == "counts":
        return depth < -np.log(signs.OTHER_SIZE)
    return depth < np.log(_FEW_READS)  # a model of log ratios keeps no depth to compare with


def _absent_gene_findings(model: Model, arrays: Arrays) -> Iterator[Finding]:
    """Yield a finding if much of the model's weight is on genes that the new patients lack.

    They are filled in from the others, which cannot stand in for much of the weight.
    """
    absent = np.isnan(arrays.x).all(axis=(0, 1))
    if not absent.any() or absent.all() or not issubclass(model._kind, Explainable):
        return
    weights = np.abs(np.asarray(model.weights))
    share = weights[absent].sum() / max(weights.sum(), 1e-30)
    if share > _MUCH_WEIGHT:
        heaviest = np.argsort(-weights)
        lacking = heaviest[(absent & (weights > 0))[heaviest]]
        names = tuple(map(model._gene_name, lacking.tolist()))
        text = f"{share:.0%} of the model's weight is on genes that the new patients lack: "
        yield Finding("absent", text + some(names), names)


def _shifted_covariates(model: Model, arrays: Arrays) -> Iterator[str]:
    """Yield the name of each numeric covariate whose median is far from its training mean."""
    plus = model._parameters.classifier
    if not isinstance(plus, RepPlus):
        return
    column = 0
    for covariate in model.coding:
        mean, deviation = (np.asarray(part)[column] for part in plus.background.standardiser[:2])
        given = np.asarray(arrays.clinical.covariates)[:, 0, column]
        known = given[~np.isnan(given)]
        column += len(covariate.columns)
        if covariate.levels or not known.size:
            continue
        if abs(np.median(known) - mean) > (2 + 8 / known.size) * deviation:
            yield covariate.name


def _expression_findings(model: Model, arrays: Arrays) -> list[Finding]:
    """Return the findings about the new expression: a shift, failed samples or mistyped values.

    A few doubtful samples are named, and the rest judged without them.
    """
    doubts = doubtful_samples(model, arrays)
    sampled = ~np.isnan(arrays.x).all(axis=2)
    genes = _genes_to_check(arrays.x, max(_MOST_CHECKED // sampled.size, 1000))
    training, x = _Training.of(model, genes), arrays.x[..., genes].astype(float)
    few = 2 * len(doubts) <= sampled.sum()
    if few:
        for place in doubts:
            x[place] = np.nan
    found = []
    with np.errstate(all="ignore"):
        if not np.isnan(x).all():
            base = _other_log_base(training, x)
            if base or training.misfit(x) >= 1:
                text = "the new values are unlike those that the model was trained on"
                found.append(Finding("shift", f"{text}: {base or _cause(training, x)}"))
    is_shifted = bool(found)
    if doubts and (few or not is_shifted):
        cohort = arrays.as_cohort()
        causes = {cohort.name_of(*place): doubt for place, doubt in doubts.items()}
        named = some([f"{name} ({doubt})" for name, doubt in causes.items()])
        text = f"{counted(len(causes), 'sample')} may have failed: {named}"
        found.append(Finding("shift", text, tuple(causes)))
    return found if is_shifted else [*found, *_wild_value_findings(model, arrays, doubts)]


def _wild_value_findings(
    model: Model, arrays: Arrays, doubts: Iterable[Place]
) -> Iterator[Finding]:
    """Yield a finding for mistyped values, among all genes of the samples that are not doubtful."""
    training = _Training.of(model, np.arange(arrays.x.shape[2]))
    wild = signs.wild_values(np.asarray(arrays.x), training.expected, training.deviation)
    for place in doubts:
        wild[place] = False
    if wild.any():
        yield from wild_value_findings(arrays.as_cohort(), wild)


def _other_log_base(training: _Training, x: np.ndarray) -> str:
    """Say if the values look like logarithms to another base than the training values; else "".

    Such logarithms are a fixed multiple, which no single noisy gene shows. The genes' mean level
    shows it, and so does the slope of their levels on the training ones. Both move with the
    patients' own state, so from ten patients on, the genes' spread counts too.
    """
    seen = ~np.isnan(x)
    genes = seen.any(axis=(0, 1))
    x, seen = x[..., genes], seen[..., genes]
    new = np.mean(x, (0, 1), where=seen)
    old = np.mean(np.broadcast_to(training.expected[:, genes], x.shape), (0, 1), where=seen)
    if (
        len(new) < signs.MANY_GENES
        or not np.corrcoef(new, old)[0, 1] > 0.9
        or not 0 < old.mean() < 40
    ):
        return ""
    level, slope = np.log([new.mean() / old.mean(), np.polyfit(old, new, 1)[0]])
    spread = np.log(np.median(np.std(x, (0, 1), where=seen) / training.deviation[genes]))
    has_spread = training.exact and seen.any(axis=(1, 2)).sum() >= 10
    for (theirs, base), (ours, other) in permutations(_BASES.items(), 2):
        off = np.abs(np.array([level, slope, spread]) - np.log(np.log(other) / np.log(base)))
        fits = (off[2] < 0.18 and off.max() < 0.3) if has_spread else off[:2].max() < 0.12
        if fits:
            return f"they look like logarithms to {theirs}, and the training values to {ours}"
    return ""


def _cause(training: _Training, x: np.ndarray) -> str:
    """Return the likeliest cause of a shift, as a clause.

    It is the one whose undoing makes the values most like the training values, if any does.
    """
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
    """Yield each possible cause of a shift, with the values that undoing it would give."""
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
    """Return whether the genes look z-scored: typically of mean 0 and standard deviation 1."""
    samples = x.reshape(-1, x.shape[2])[:, ~np.isnan(x).all(axis=(0, 1))]
    mean, deviation = np.nanmean(samples, axis=0), np.nanstd(samples, axis=0)
    return bool(np.median(np.abs(mean)) < 0.01 and abs(np.median(deviation) - 1) < 0.1)
