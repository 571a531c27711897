"""Take sequencing depth out of counts. Every array here is `[sample, gene]`.

What `learn` takes from the training samples is a few plain numbers. Given those, `apply` treats
each sample on its own, so that it makes no difference which others come with it.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from repjax.errors import InputError

Kind = Literal["counts", "clr"]
KINDS: tuple[Kind, ...] = get_args(Kind)

# A gene can be measured if it has this many reads in this share of the samples.
MIN_READS, MIN_SHARE = 10, 0.1
# With fewer genes than this share free of zeros, a median over those alone would be noise.
_MIN_COMPLETE = 0.1
_LARGEST_LOGARITHM = 25
_ALL_PERCENT = 105  # rounded percentages may sum to a little over 100


class Normalisation(NamedTuple):
    """A normalisation as learnt from the training samples, in values that JSON can hold.

    Attributes:
        kind: "counts" is log(count / size factor + offset), with DESeq2's median of ratios as the
            size factor. "clr" is log(value + offset), less its mean over the sample.
        reference: for "counts", each gene's geometric mean, or 0 where it has no say in the median.
        offset: what is added before the logarithm.
        shares: for "clr", whether each sample is first divided by its total.
    """

    kind: Kind
    reference: tuple[float, ...] = ()
    offset: float = 1.0
    shares: bool = False

    @classmethod
    def from_json(cls, fields: Any) -> "Normalisation":
        """Rebuild a normalisation from what `_asdict` gave, and check every field."""
        if not isinstance(fields, Mapping) or set(fields) != set(cls._fields):
            raise InputError(f"a normalisation has the fields {', '.join(cls._fields)}")
        kind, reference, offset, shares = (fields[name] for name in cls._fields)
        if kind not in KINDS or not isinstance(shares, bool):
            raise InputError(f"the normalisation {kind!r}, with shares={shares!r}, is unknown")
        if not (_is_size(offset) and offset > 0):
            raise InputError(f"the normalisation's offset must be positive, not {offset!r}")
        if not isinstance(reference, list | tuple) or not all(map(_is_size, reference)):
            raise InputError("the normalisation's reference must be a list of sizes")
        if any(reference) != (kind == "counts"):
            raise InputError("a normalisation has a reference if, and only if, it is of counts")
        return cls(kind, tuple(map(float, reference)), float(offset), shares)


def _is_size(value: object) -> bool:
    """Return whether a value is a finite number that is not negative."""
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e300


def are_whole(values: np.ndarray) -> bool:
    """Return whether all known values are whole numbers."""
    return not (values != np.rint(values))[~np.isnan(values)].any()


def check_kind(kind: str) -> None:
    """Refuse a kind of normalisation other than "counts" and "clr"."""
    if kind not in KINDS:
        raise InputError(f"--normalise is counts or clr, not {kind!r}")


def check(values: np.ndarray, kind: Kind) -> None:
    """Refuse values that have been transformed already. Genes are on the second axis."""
    if (values < 0).any():
        raise InputError(
            f"--normalise {kind} needs raw values, but some are negative; are they logged already?"
        )
    if (values > _LARGEST_LOGARITHM).any() or are_whole(values):
        return
    could_be_shares = np.nansum(values, axis=1).max() <= _ALL_PERCENT
    if kind == "counts" or not could_be_shares:
        raise InputError(
            f"--normalise {kind} needs raw values, but these are small fractions; "
            "are they logged or normalised already?"
        )


def could_be_kept(values: np.ndarray, kind: Kind) -> np.ndarray:
    """Return the mask of the genes that `learn` keeps for at least one choice of samples."""
    if kind == "clr":
        return np.ones(values.shape[1], bool)
    return np.count_nonzero(values >= MIN_READS, axis=0) > 0


def learn(values: np.ndarray, kind: Kind, shares: bool) -> tuple[np.ndarray, Normalisation]:
    """Return the mask of the genes to keep, and the normalisation of those.

    `shares` matters only to "clr".
    """
    values = values[(values > 0).any(axis=1)]
    if not len(values):
        raise InputError(f"--normalise {kind} found no sample with a value above zero")
    if kind == "counts":
        kept = _measurable(values)
        return kept, Normalisation(kind, tuple(_reference(values[:, kept]).tolist()))
    # Half of the least that can be seen: one read, or the smallest share.
    least = _as_shares(values)[values > 0].min() if shares else 1
    return np.ones(values.shape[1], bool), Normalisation(kind, (), float(least / 2), shares)


def _measurable(counts: np.ndarray) -> np.ndarray:
    """Return the mask of the genes with enough reads in enough samples, or refuse if none has."""
    enough = (counts >= MIN_READS).sum(axis=0)
    measured = (~np.isnan(counts)).sum(axis=0)
    kept = enough >= np.maximum(MIN_SHARE * measured, 1)
    if not kept.any():
        raise InputError(
            f"no gene has {MIN_READS} reads in {MIN_SHARE:.0%} of the samples; "
            "--normalise counts needs raw counts"
        )
    return kept


def _reference(counts: np.ndarray) -> np.ndarray:
    """Return each gene's geometric mean, the reference for the size factors.

    As in DESeq2 a gene with a zero gets 0, and so has no say, unless nearly all have a zero.
    """
    positive = counts > 0
    means = np.exp(np.log(np.where(positive, counts, 1)).sum(axis=0) / positive.sum(axis=0))
    complete = ~(counts == 0).any(axis=0)
    return means * complete if complete.mean() >= _MIN_COMPLETE else means


def _as_shares(values: np.ndarray) -> np.ndarray:
    return values / np.nansum(values, axis=1, keepdims=True)


def apply(values: np.ndarray, how: Normalisation) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the normalised values, and each sample's log depth, which is None for shares.

    A sample with no reads is missing.
    """
    if how.kind == "counts":
        factors = size_factors(values, np.array(how.reference))
        return np.log(values / factors[:, None] + how.offset), np.log(factors)
    totals = np.nansum(values, axis=1, keepdims=True)
    totals[totals == 0] = np.nan
    logs = np.log(values / totals + (how.offset if how.shares else how.offset / totals))
    measured = np.maximum((~np.isnan(logs)).sum(axis=1, keepdims=True), 1)
    centred = logs - np.nansum(logs, axis=1, keepdims=True) / measured
    return centred, None if how.shares else np.log(totals[:, 0])


def size_factors(counts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return each sample's median ratio to the reference, over the genes that both have."""
    ratios = counts[:, reference > 0] / reference[reference > 0]
    factors = np.full(len(counts), np.nan)
    for sample, row in enumerate(ratios):
        if (seen := row[row > 0]).size:
            factors[sample] = np.exp(np.median(np.log(seen)))
    return factors
