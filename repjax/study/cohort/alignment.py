"""Bring new patients to the visits, genes, units and covariates that a model was fitted with."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from repjax.core.names import Note, counted, listing
from repjax.errors import InputError
from repjax.study.cohort import depth, normalisation
from repjax.study.cohort.arrays import BY_VISIT, Raw, as_samples
from repjax.study.cohort.columns import only_at
from repjax.study.cohort.covariates import Coding, decode_covariates, encode_covariates
from repjax.study.cohort.fields import CohortFields
from repjax.study.cohort.normalisation import Normalisation
from repjax.study.cohort.training_record import TrainingRecord
from repjax.study.timelines import moments, schedule

_VERSION = re.compile(r"^(ens[a-z]*\d{6,})\.\d+")
_MOST_ABSENT = 0.1  # of the genes; past that, a mean over the others is no longer the same depth
ANCHORS = 20  # genes beside a panel, whose median ratio is a fair size factor

Names = tuple[str, ...]
AnyCohort = TypeVar("AnyCohort", bound=CohortFields)


def align(cohort: AnyCohort, model: TrainingRecord) -> AnyCohort:
    """Return the cohort in a model's visits, genes, normalisation and covariates.

    This is all that `Cohort.aligned` does, except for taking the model's logarithm. Whatever is
    missing or left out is logged, and added to the cohort's notes.
    """
    if model.genes is None or model.visits is None:
        raise InputError("the model has no gene and visit names; save it with its cohort")
    name = cohort.source.get("name", "cohort")
    notes: list[str] = []
    try:
        _check_transforms(cohort, model)
        if model.schedule is not None and cohort.schedule is None:
            cohort = _on_schedule(cohort, model.schedule, notes.append)
        cohort = _in_visits(cohort, model.visits, notes.append)
        if model.normalisation is None:
            cohort = _in_genes(cohort, model.genes, model.panel, notes.append)
        else:
            how = model.normalisation
            cohort = _normalised(cohort, model.genes, model.panel, how, notes.append)
        cohort = _with_covariates(cohort, model.coding)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    named_notes = [f"{name}: {text}" for text in notes]
    new = [note for note in named_notes if note not in cohort.notes]
    for note in new:
        logging.getLogger("repjax").warning(note)
    return replace(cohort, notes=(*cohort.notes, *new))


def _check_transforms(cohort: CohortFields, model: TrainingRecord) -> None:
    """Refuse a cohort whose logarithm, normalisation or schedule conflicts with the model's."""
    if cohort.log_offset not in (None, model.log_offset):
        raise InputError("read it without log; the model applies its own, if any")
    if cohort.normalisation is not None and model.normalisation is None:
        raise InputError("read it without normalise, as the model's cohort was")
    if model.schedule is not None and cohort.schedule not in (None, tuple(model.schedule)):
        raise InputError(
            f"the model has the schedule {','.join(schedule.visit_names(model.schedule))}, "
            "and applies it itself; leave out --schedule"
        )


def taking_visits(cohort: AnyCohort, columns: np.ndarray, visits: tuple[str, ...]) -> AnyCohort:
    """Give each patient the old visits in `columns[patient, visit]`, where -1 is none."""

    def take(array: np.ndarray) -> np.ndarray:
        index = columns[:, None, :] if array.ndim == 3 else columns
        return np.where(index < 0, np.nan, np.take_along_axis(array, index, axis=-1))

    return replace(
        cohort,
        **{name: take(a) for name in BY_VISIT if (a := getattr(cohort, name)) is not None},  # type: ignore[arg-type]
        columns={
            name: only_at(np.take_along_axis(column, columns, axis=1), columns >= 0)
            for name, column in cohort.columns.items()
        },
        raw=cohort.raw and cohort.raw._replace(x=take(cohort.raw.x)),
        visits=visits,
    )


def _on_schedule(cohort: AnyCohort, planned: schedule.Schedule, note: Note) -> AnyCohort:
    """Move each sample to the nearest `planned` time, and record its lateness."""
    measured = ~np.isnan(cohort.x).all(axis=1)
    patient, visit = np.nonzero(measured | ~np.isnan(cohort.y))
    if cohort.days is None:
        time = np.array(moments.elapsed(cohort.visits))[visit]
    else:
        time = schedule.from_first_sample(cohort.days[patient, visit], planned)
    placed = schedule.place(patient, time, measured[patient, visit], planned)
    note(placed.summary)
    kept = placed.visit >= 0
    columns = np.full((len(cohort), len(planned)), -1)
    columns[patient[kept], placed.visit[kept]] = visit[kept]
    moved = taking_visits(cohort, columns, schedule.visit_names(planned))
    lateness = np.full(columns.shape, np.nan)
    sampled = kept & measured[patient, visit]
    at = placed.visit[sampled]
    lateness[patient[sampled], at] = time[sampled] - np.take(planned, at)
    return replace(moved, schedule=tuple(planned), lateness=lateness)


def _in_visits(cohort: AnyCohort, visits: tuple[str, ...], note: Note) -> AnyCohort:
    """Return the cohort with the model's `visits`, of which any that it lacks are missing."""
    if cohort.visits == visits:
        return cohort
    found = _match("visits", cohort.visits, visits, [_casefolded, moments.identities])
    _note_differences("visits", cohort.visits, visits, found, note)
    return taking_visits(cohort, np.tile(found, (len(cohort), 1)), visits)


def _in_genes(cohort: AnyCohort, genes: Names, panel: Names | None, note: Note) -> AnyCohort:
    """Return the cohort with the `genes` of a model that does not normalise.

    Genes that it lacks are missing. Its depth is measured anew, on the model's genes.
    """
    found = _match("genes", cohort.genes, genes, _LOOSER_GENES)
    if panel is None:
        _note_differences("genes", cohort.genes, genes, found, note)
    else:
        _note_panel(cohort.genes, panel, note)
    x = np.where(found[:, None] < 0, np.nan, cohort.x[:, found])
    # One new sample cannot show that depths are uneven, so any counts get their depth.
    values = x if cohort.log_offset is None else np.exp(x) - cohort.log_offset
    absent = np.isnan(x).all(axis=(0, 2)).mean()
    comparable = absent <= _MOST_ABSENT and depth.are_counts(values, genes)
    return replace(cohort, x=x, genes=genes, depth=depth.mean_log(values) if comparable else None)


def _note_panel(ours: Names, panel: Names, note: Note) -> None:
    """Note which genes of the model's panel the cohort lacks. Others may be there or not."""
    _note_differences("panel genes", (), panel, _match("genes", ours, panel, _LOOSER_GENES), note)


def _normalised(
    cohort: AnyCohort, genes: Names, panel: Names | None, how: Normalisation, note: Note
) -> AnyCohort:
    """Return the cohort with the model's `genes`, normalised from its raw values by `how`."""
    raw = cohort.raw or Raw(cohort.x, cohort.genes)
    found = _match("genes", raw.genes, genes, _LOOSER_GENES)
    samples = as_samples(raw.x[:, found])
    own = (
        how
        if panel is None
        else _normalisation_for_panel(how, np.isin(genes, panel), found >= 0, note)
    )
    if how.kind == "clr":
        # Profilers list only the taxa that they saw, so a taxon that the file lacks had no reads.
        _note_differences("genes", raw.genes, genes, found, note, absent_is="zero")
        samples[:, found < 0] = np.nan
        samples[np.ix_(~np.isnan(samples).all(axis=1), found < 0)] = 0
    else:
        if panel is None:  # genes that the model lacks are expected: they were too low to measure
            _note_differences("genes", (), genes, found, note)
        else:
            _note_panel(raw.genes, panel, note)
        samples[:, found < 0] = np.nan
    normalisation.check(samples, how.kind)
    if how.kind == "clr" and not how.shares and not normalisation.are_whole(samples):
        raise InputError("the model was fitted to whole counts, but these values are fractions")
    values, depths = normalisation.apply(samples, own)
    if lost := np.count_nonzero(np.isnan(values).all(axis=1) & ~np.isnan(samples).all(axis=1)):
        note(f"took {counted(lost, 'sample')} with no reads as missing")
    return cohort.with_samples(values, depths, genes, how, raw._replace(aligned=True))


def _normalisation_for_panel(
    how: Normalisation, in_panel: np.ndarray, there: np.ndarray, note: Note
) -> Normalisation:
    """Return the normalisation for a file that may have little more than a model's panel.

    The masks are over the model's genes: `there` marks those that the file has.

    A panel's genes follow the response, so they cannot say how deep a sample was sequenced.
    """
    if how.kind == "clr":
        if not there[~in_panel].any():
            raise InputError(
                "has only the model's panel, but --normalise clr measures each feature against "
                "all the others; give the whole table"
            )
        return how
    others = (np.array(how.reference) > 0) & ~in_panel
    count = np.count_nonzero(others & there)
    if count >= others.sum() / 2:
        return how
    if count < ANCHORS:
        raise InputError(
            f"has {count} of the model's reference genes besides its panel, but the size factors "
            f"of --normalise counts need {ANCHORS}; add the counts of well-expressed genes of the "
            "training file, or fit the panel to values that are normalised already"
        )
    note(f"took the size factors from its {count:,} reference genes that are not in the panel")
    return how._replace(reference=tuple(np.where(others, how.reference, 0).tolist()))


def _with_covariates(cohort: AnyCohort, coding: Coding) -> AnyCohort:
    """Return the cohort with the covariates that the model needs, encoded by its `coding`."""
    if not coding:
        return replace(cohort, covariates=None, coding=())
    if cohort.covariates is not None and cohort.coding in ((), coding):
        columns: object = cohort.covariates
    else:
        known = dict(cohort.annotations)
        if cohort.covariates is not None:
            known |= decode_covariates(cohort.covariates, cohort.coding)
        titles = {title.casefold() for title in known}
        if absent := [each.name for each in coding if each.name.casefold() not in titles]:
            raise InputError(
                f"lacks the model's covariates {listing(absent)}; "
                "add their columns, and read it with covariates="
            )
        columns = known
    return replace(cohort, covariates=encode_covariates(columns, coding)[0], coding=coding)


def _casefolded(names: Sequence[str]) -> list[object]:
    return [name.casefold() for name in names]


def _unversioned(names: Sequence[str]) -> list[object]:
    """Return the names in lower case, and Ensembl ids without their version.

    Ensembl numbers each revision of a gene's model, which stays the same gene.
    """
    return [_VERSION.sub(r"\1", name.casefold()) for name in names]


_LOOSER_GENES = _casefolded, _unversioned


def _match(
    what: str,
    ours: Sequence[str],
    theirs: Sequence[str],
    looser: Sequence[Callable[[Sequence[str]], list[object]]],
) -> np.ndarray:
    """Return the index in `ours` of each of the model's names `theirs`, or -1 if it has none.

    Exact names are matched first, and then the keys that each function in `looser` gives. If
    nothing matches, the cohort is refused.
    """
    exact = {name: index for index, name in enumerate(ours)}
    found = [exact.get(name, -1) for name in theirs]
    for keys_of in looser:
        if min(found) >= 0:
            break
        taken = set(found)
        free = {key: index for index, key in enumerate(keys_of(ours)) if index not in taken}
        for place, key in enumerate(keys_of(theirs)):
            if found[place] < 0:
                found[place] = free.pop(key, -1)
    if max(found) < 0:
        raise InputError(
            f"none of its {what} ({listing(ours, 3)}) is the model's "
            f"({listing(theirs, 3)}); name them as in the training file"
        )
    return np.array(found)


def _note_differences(
    what: str,
    ours: Sequence[str],
    theirs: Sequence[str],
    found: np.ndarray,
    note: Note,
    absent_is: str = "missing",
) -> None:
    """Note the model's names that `_match` has not `found`, and our names that are left out."""
    if absent := [name for name, index in zip(theirs, found, strict=True) if index < 0]:
        note(
            f"lacks {len(absent)} of the model's {len(theirs)} {what}, "
            f"taken as {absent_is}: {listing(absent)}"
        )
    if extra := [ours[index] for index in sorted({*range(len(ours))} - {*found})]:
        unknown = counted(len(extra), what.removesuffix("s"))
        note(f"left out {unknown} that the model lacks: {listing(extra)}")
