"""Look a cohort over for what was read correctly, and may still not be what the user meant."""

from collections.abc import Sequence

import numpy as np

from repjax.core.names import Note, counted, listing
from repjax.study.cohort import Cohort
from repjax.study.cohort.depth import subsample


def note_lone_responses(cohort: Cohort, note: Note) -> None:
    """Add a note if patients have several samples, but none has more than one response.

    A trial database has an overall outcome on one of a patient's rows, and not on each.
    """
    known = ~np.isnan(cohort.y)
    sampled = ~np.isnan(cohort.x).all(axis=1)
    if (
        not cohort.endpoint.pending
        and known.sum(axis=1).max() == 1
        and known.sum() > 2
        and sampled.sum() >= 1.5 * len(cohort)
    ):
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
    elif log is None and _looks_raw(subsample(cohort.x)):
        note("the values look like raw counts or intensities; consider --log, or --normalise")


def _looks_raw(values: np.ndarray) -> bool:
    """Return whether values look unlogged: never negative, and large or skewed to the right."""
    positive = np.sort(values[values > 0])[:-1]  # the largest may be mistyped
    if not positive.size or (values < 0).any():
        return False
    return bool(positive.max() > 500 or positive.mean() > 4 * np.median(positive))


def note_normalisation(before: Cohort, after: Cohort, note: Note) -> None:
    """Say what normalising left out."""
    if dropped := len(before.genes) - len(after.genes):
        note(f"left out {dropped:,} of {len(before.genes):,} genes, as too low to measure")
    had, has = (~np.isnan(cohort.x).all(axis=1) for cohort in (before, after))
    if empty := _sample_names(after, np.argwhere(had & ~has)):
        note(f"took {counted(len(empty), 'sample')} with no reads as missing: {listing(empty)}")


def _sample_names(cohort: Cohort, places: np.ndarray) -> Sequence[str]:
    """Return a name such as `P01 at week 4` for each pair of a patient's and a visit's index."""
    return [f"{cohort.patients[patient]} at {cohort.visits[visit]}" for patient, visit in places]


def note_depth_by_response(cohort: Cohort, note: Note) -> None:
    """Add a note if sequencing depth differs between good and poor responses.

    The patients' mean depths at good and at poor visits are compared by Welch's t.
    """
    if cohort.depth is None:
        return
    sides = []
    for visits in (cohort.y > 0, cohort.y < 0):
        known = visits & ~np.isnan(cohort.depth)
        counts = known.sum(axis=1)
        totals = np.where(known, cohort.depth, 0).sum(axis=1)
        sides.append(totals[counts > 0] / counts[counts > 0])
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
