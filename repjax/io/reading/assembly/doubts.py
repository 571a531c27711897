"""Look a cohort over for what was read correctly, and may still not be what the user meant."""

import math
from collections.abc import Sequence

import numpy as np

from repjax.cohort import Cohort
from repjax.cohort.depth import survey
from repjax.core.names import Note, counted, listing
from repjax.io.reading.roles.vocabulary import EXCEL_DATE

_FEW = 5  # columns stand out; more are a kind of gene
_GAP = 30  # times the size of the next column sets one apart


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
        doubts["unlike the other columns"] = _other_kind(samples) | _other_size(samples)
    for doubt, found in doubts.items():
        if names := [cohort.genes[gene] for gene in np.flatnonzero(found)]:
            note(f"{doubt}, so perhaps no gene: {listing(names, 20)} (see --ignore)")


def _fixed_within_patients(x: np.ndarray) -> np.ndarray:
    return _fixed_along(x.transpose(2, 0, 1))


def _fixed_within_visits(x: np.ndarray) -> np.ndarray:
    fixed = _fixed_along(x.transpose(0, 2, 1))
    return fixed & (len(x) > 2) & (fixed.sum() <= _FEW)


def _fixed_along(x: np.ndarray) -> np.ndarray:
    """The genes of `x[repeat, unit, gene]` that differ between units, and never within one."""
    # The first units rule out nearly every gene, which saves a pass over all of the data.
    suspect = ~(np.fmax.reduce(x[:, :2]) > np.fmin.reduce(x[:, :2])).any(axis=0)
    x = x[:, :, suspect]
    high, low = np.fmax.reduce(x), np.fmin.reduce(x)
    repeated = (~np.isnan(x)).sum(axis=0).max(axis=0) > 1
    differs = np.fmax.reduce(high) > np.fmin.reduce(low)
    suspect[suspect] = repeated & differs & ~(high > low).any(axis=0)
    return suspect


def _separating(cohort: Cohort) -> np.ndarray:
    """The few genes that part all good from all poor samples, where chance would not."""
    good, poor = (cohort.x.swapaxes(1, 2)[rows] for rows in (cohort.y > 0, cohort.y < 0))
    if not (len(good) and len(poor)):
        return np.zeros(len(cohort.genes), bool)
    above = np.fmin.reduce(good) > np.fmax.reduce(poor)
    found = above | (np.fmax.reduce(good) < np.fmin.reduce(poor))
    for gene in np.flatnonzero(found):
        goods, poors = (int(np.sum(~np.isnan(side[:, gene]))) for side in (good, poor))
        found[gene] = math.comb(goods + poors, goods) > 40 * len(found)  # a chance below 5%
    return found & (found.sum() <= _FEW)


def _other_kind(samples: np.ndarray) -> np.ndarray:
    """The few columns of whole numbers among fractions, or of fractions among whole numbers."""
    fractional = (np.abs(samples - np.rint(samples)) > 0).any(axis=0)
    dense = (np.abs(samples) > 0).sum(axis=0) >= max(len(samples) / 4, 4)
    whole, fractional = dense & ~fractional, dense & fractional
    fewer, more = sorted((whole, fractional), key=np.sum)
    return fewer & (fewer.sum() <= min(_FEW, more.sum() / 2)) & (more.sum() >= 4)


def _other_size(samples: np.ndarray) -> np.ndarray:
    """The few columns that are far larger than all others, and one that is the others' sum."""
    sizes = np.nansum(np.abs(samples), axis=0)
    found = np.zeros(len(sizes), bool)
    if len(sizes) < 4:
        return found
    order = np.argsort(-sizes)[: min(_FEW, len(sizes) // 3) + 1]
    for place in np.flatnonzero(sizes[order[:-1]] > _GAP * sizes[order[1:]]):
        found[order[: place + 1]] = True
    found[order[0]] |= np.allclose(2 * samples[:, order[0]], np.nansum(samples, axis=1))
    return found


def note_lone_responses(cohort: Cohort, note: Note) -> None:
    """A trial database has an overall outcome on one of a patient's rows, and not on each."""
    known, sampled = ~np.isnan(cohort.y), ~np.isnan(cohort.x).all(axis=1)
    if known.sum(axis=1).max() == 1 and known.sum() > 2 and sampled.sum() >= 1.5 * len(cohort):
        note(
            "no patient has a response at more than one visit, so the others are unknown; if it "
            "is an overall outcome, repeat it in each row, or give --samples a row per patient"
        )


def note_raw_values(cohort: Cohort, log: bool | None, note: Note) -> None:
    """Suggest the transformation that values which are not normalised call for."""
    remedy = "--normalise counts for RNA-seq, or --normalise clr for a microbiome"
    if cohort.depth is not None and log:
        note(f"sequencing depths are uneven, and --log leaves that in every gene; use {remedy}")
    elif cohort.depth is not None and log is None:
        note(f"the values look like counts at uneven depths, which --log keeps; consider {remedy}")
    elif log is None and _looks_raw(survey(cohort.x)):
        note("the values look like raw counts or intensities; consider --log, or --normalise")


def _looks_raw(values: np.ndarray) -> bool:
    positive = values[values > 0]
    if not positive.size or (values < 0).any():
        return False
    return bool(positive.max() > 500 or positive.mean() > 4 * np.median(positive))


def note_normalisation(before: Cohort, after: Cohort, note: Note) -> None:
    """Say what normalising left out."""
    if dropped := len(before.genes) - len(after.genes):
        note(f"left out {dropped:,} of {len(before.genes):,} genes, as too low to measure")
    had, has = (~np.isnan(cohort.x).all(axis=1) for cohort in (before, after))
    if empty := _samples(after, np.argwhere(had & ~has)):
        note(f"took {counted(len(empty), 'sample')} with no reads as missing: {listing(empty)}")


def _samples(cohort: Cohort, places: np.ndarray) -> Sequence[str]:
    return [f"{cohort.patients[patient]} at {cohort.visits[visit]}" for patient, visit in places]


def note_depth_by_response(cohort: Cohort, note: Note) -> None:
    """Compare the patients' mean depths at good and at poor visits, by Welch's t."""
    if cohort.depth is None:
        return
    sides = []
    for visits in (cohort.y > 0, cohort.y < 0):
        known = visits & ~np.isnan(cohort.depth)
        counts = known.sum(axis=1)
        sides.append(np.where(known, cohort.depth, 0).sum(axis=1)[counts > 0] / counts[counts > 0])
    good, poor = sides
    if min(len(good), len(poor)) < 2:
        return
    difference = good.mean() - poor.mean()
    error = np.sqrt(good.var(ddof=1) / len(good) + poor.var(ddof=1) / len(poor))
    if abs(difference) > max(2.2 * error, np.log(1.1)):
        note(
            f"sequencing depth differs between responders: {'good' if difference > 0 else 'poor'} "
            f"responses were sequenced about {np.exp(abs(difference)):.1f} times as deeply; what "
            "depth predicts is not credited to the genes"
        )
