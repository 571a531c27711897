"""Find the columns and rows that were read as genes, and may be something else."""

import math
import re
from collections import Counter

import numpy as np

from repjax.core.names import Note, listing
from repjax.study.audit.scales import quantiles
from repjax.study.cohort import Cohort
from repjax.study.reading.roles.vocabulary import EXCEL_DATE

_FEW = 5  # columns stand out; more are a kind of gene
_GAP = 30  # times the size of the next column sets one apart
_APART = 3  # interquartile ranges beyond the quartiles: Tukey's "far out"


def note_odd_genes(cohort: Cohort, were_columns: bool, note: Note) -> None:
    """Name the genes that may be something else. Clinical data hides mostly among columns."""
    if dates := [gene for gene in cohort.genes if EXCEL_DATE.fullmatch(gene)]:
        note(f"Excel seems to have turned gene names into dates: {listing(dates)}")
    doubts = {
        "constant within each patient": _fixed_within_patients(cohort.x),
        "gives the response away alone": _separating(cohort),
    }
    if were_columns:
        samples = cohort.x.swapaxes(1, 2)[~np.isnan(cohort.x).all(axis=1)]
        samples = samples[:: len(samples) // 100 + 1]
        doubts["the same for all patients at a visit"] = _fixed_within_visits(cohort.x)
        unusual = _unusual_number_kind(samples) | _unusually_large(samples)
        doubts["unlike the other columns"] = unusual
    for doubt, found in doubts.items():
        if names := [cohort.genes[gene] for gene in np.flatnonzero(found)]:
            note(f"{doubt}, so perhaps no gene: {listing(names, 20)} (see --ignore)")


def standing_out(cohort: Cohort) -> dict[str, str]:
    """Map each gene that differs from nearly all others to how it differs.

    Most are real genes, so these get no note.
    """
    samples = cohort.x.swapaxes(0, 1).reshape(len(cohort.genes), -1).T
    samples = samples[~np.isnan(samples).all(axis=1)]
    low, level, high = quantiles(samples[:: len(samples) // 200 + 1], 0.25, 0.5, 0.75)
    ways = {
        "named otherwise": _unusual_names(cohort.genes),
        "another kind of number": _unusual_number_kind(samples),
        "far higher": _far_above(np.arcsinh(level)),
        "far lower": _far_above(-np.arcsinh(level)),
        "far more varied": _far_above(np.arcsinh(high - low)),
        "constant": np.fmax.reduce(samples) == np.fmin.reduce(samples),
        "mostly missing": np.isnan(samples).mean(axis=0) > 0.5,
    }
    odd: dict[str, str] = {}
    for way, found in ways.items():
        if found.sum() <= _FEW:
            odd = {cohort.genes[gene]: way for gene in np.flatnonzero(found)} | odd
    return odd


def _far_above(values: np.ndarray) -> np.ndarray:
    """Return a mask of the values that lie far above the upper quartile, by Tukey's rule."""
    low, high = np.quantile(np.nan_to_num(values), [0.25, 0.75])
    return (values > high + _APART * (high - low)) & (high > low)


def _unusual_names(genes: tuple[str, ...]) -> np.ndarray:
    """Return a mask of the genes whose names depart from the form of nine in ten.

    Such a form is one prefix and a number, as ids have.
    """
    forms = [re.sub(r"\d[\d.]*", "0", gene) for gene in genes]
    ((usual, count),) = Counter(forms).most_common(1)
    return (np.array(forms) != usual) & (count >= 0.9 * len(genes))


def _fixed_within_patients(x: np.ndarray) -> np.ndarray:
    """Return a mask of the genes that differ between patients, and never within one."""
    return _fixed_along(x.transpose(2, 0, 1))


def _fixed_within_visits(x: np.ndarray) -> np.ndarray:
    """Return a mask of the few genes that differ between visits, and never within one."""
    fixed = _fixed_along(x.transpose(0, 2, 1))
    return fixed & (len(x) > 2) & (fixed.sum() <= _FEW)


def _fixed_along(x: np.ndarray) -> np.ndarray:
    """Return a mask of the genes of `x[repeat, unit, gene]` that differ only between units."""
    # The first units rule out nearly every gene, which saves a pass over all of the data.
    suspect = ~(np.fmax.reduce(x[:, :2]) > np.fmin.reduce(x[:, :2])).any(axis=0)
    x = x[:, :, suspect]
    high, low = np.fmax.reduce(x), np.fmin.reduce(x)
    repeated = (~np.isnan(x)).sum(axis=0).max(axis=0) > 1
    differs = np.fmax.reduce(high) > np.fmin.reduce(low)
    suspect[suspect] = repeated & differs & ~(high > low).any(axis=0)
    return suspect


def _separating(cohort: Cohort) -> np.ndarray:
    """Return a mask of the few genes that part all good from all poor samples, beyond chance."""
    good, poor = (cohort.x.swapaxes(1, 2)[rows] for rows in (cohort.y > 0, cohort.y < 0))
    if not (len(good) and len(poor)):
        return np.zeros(len(cohort.genes), bool)
    above = np.fmin.reduce(good) > np.fmax.reduce(poor)
    found = above | (np.fmax.reduce(good) < np.fmin.reduce(poor))
    for gene in np.flatnonzero(found):
        goods, poors = (int(np.sum(~np.isnan(side[:, gene]))) for side in (good, poor))
        found[gene] = math.comb(goods + poors, goods) > 40 * len(found)  # a chance below 5%
    return found & (found.sum() <= _FEW)


def _unusual_number_kind(samples: np.ndarray) -> np.ndarray:
    """Return a mask of the few columns of whole numbers among fractions, or the reverse."""
    fractional = (np.abs(samples - np.rint(samples)) > 0).any(axis=0)
    dense = (np.abs(samples) > 0).sum(axis=0) >= max(len(samples) / 4, 4)
    whole, fractional = dense & ~fractional, dense & fractional
    fewer, more = sorted((whole, fractional), key=np.sum)
    return fewer & (fewer.sum() <= min(_FEW, more.sum() / 2)) & (more.sum() >= 4)


def _unusually_large(samples: np.ndarray) -> np.ndarray:
    """Return a mask of the few columns far larger than all others, or that are the others' sum."""
    sizes = np.nansum(np.abs(samples), axis=0)
    found = np.zeros(len(sizes), bool)
    if len(sizes) < 4:
        return found
    order = np.argsort(-sizes)[: min(_FEW, len(sizes) // 3) + 1]
    for place in np.flatnonzero(sizes[order[:-1]] > _GAP * sizes[order[1:]]):
        found[order[: place + 1]] = True
    found[order[0]] |= np.allclose(2 * samples[:, order[0]], np.nansum(samples, axis=1))
    return found
