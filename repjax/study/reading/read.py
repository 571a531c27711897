"""Read a cohort from whatever a researcher has."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from repjax.core.names import Note, cell_text, listing
from repjax.errors import InputError
from repjax.study.audit.copies import COPIES, copy_groups
from repjax.study.cohort import Cohort, depth
from repjax.study.cohort.endpoint import Better, Endpoint
from repjax.study.cohort.normalisation import Kind, check_kind
from repjax.study.cohort.training_record import TrainingRecord
from repjax.study.reading.assembly import doubts, left_out, selection
from repjax.study.reading.assembly.assemble import assemble
from repjax.study.reading.assembly.odd_genes import note_odd_genes
from repjax.study.reading.formats import open_tables
from repjax.study.reading.options import Options, Replicates
from repjax.study.reading.roles import columns, joining, layouts, tools
from repjax.study.reading.roles.by_visit import with_one_response
from repjax.study.reading.roles.layouts.profiles import BY_SAMPLE, BY_SAMPLE_WITH_SHEET, Profiles
from repjax.study.reading.roles.suggestions import suggesting_options
from repjax.study.reading.roles.where import Where, endpoints_where
from repjax.study.reading.roles.where import parse as parse_where
from repjax.study.reading.tables.table import Unread
from repjax.study.timelines.schedule import as_schedule

Names = str | Sequence[str]


def read_cohort(
    path: Any,
    *,
    samples: Any = None,
    patient: str | None = None,
    visit: str | None = None,
    response: str | None = None,
    gene: str | None = None,
    value: str | None = None,
    sample: str | None = None,
    good: Names = (),
    better: Better | None = None,
    grades: Names = (),
    event: str | None = None,
    known_at: str | float | None = None,
    covariates: Names | None = None,
    adjust: Names = (),
    group: str | None = None,
    visit_order: Names = (),
    ignore_visit: Names = (),
    schedule: str | Sequence[float] | None = None,
    where: Where | None = None,
    replicates: Replicates | None = None,
    ignore: Names = (),
    keep: Names = (),
    log: bool | None = None,
    normalise: Kind | None = None,
    worksheet: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    model: TrainingRecord | None = None,
) -> Cohort:
    """Read a cohort from a file, a DataFrame or an AnnData.

    A file may be text, Excel, GEO, GCT, ADAT, .h5ad, Parquet, .rds, BIOM, SAS, Stata or SPSS.

    What was left out or assumed is in the cohort's `notes`, and is logged as a warning. Lists can
    also be text with commas, as on the command line.

    Args:
        path: a table with a row per sample, a long table, or a genes × samples matrix; or a folder
            or an archive with a file for each sample.
        samples: the table's sample sheet, as a path or a DataFrame. A list of several, such as a
            sheet and a table of patients, is joined by sample or patient.
        patient, visit, response: these columns' names, where they are not the usual ones.
        gene, value: the names of these columns, in a long table or a matrix.
        sample: the sheet's column of sample ids; by default the one that matches the table.
        good: the good responses, all others being poor; or a threshold such as "<=250".
        better: "lower" or "higher": the response is a score, which is used whole.
        grades: the response's ordered categories, from worst to best.
        event: the response is a time, which is censored where this column is false; or where it
            has other values than those after an =, as in "status=2". Longer is better, unless
            `better` is "lower". Only the samples from before that time are kept.
        known_at: when the endpoint became known: a visit, or a column of times. Only earlier
            samples are kept. If the response changes, the endpoint is that of this visit.
        covariates: columns of clinical variables. Each is taken at the patient's first visit.
        adjust: columns such as a batch or RNA quality, which evaluations adjust each sample for;
            "gaps" is a sample's share of missing genes. See `Cohort.adjusted`.
        group: the column of each patient's site or family; or "copies", for the patients whom
            their genes show to be there twice.
        visit_order: the visits in time order.
        ignore_visit: visits to leave out; `*` stands for any text.
        schedule: planned times, onto which actual days or dates are moved.
        where: the samples to keep, such as "tissue=blood", "arm!=placebo" or {"dose": [10, 20]}.
        replicates: "sum" or "mean", to merge the samples of one patient and visit.
        ignore: columns, genes, patients or samples to leave out. A sample is named by its id, or
            as `patient@visit`.
        keep: columns or rows that are genes, although their names suggest otherwise; and numbers
            such as 999 that are no codes for missing.
        log: whether to take logarithms; see `Cohort.logged`. None does not, but may suggest it.
        normalise: "counts" for RNA-seq, or "clr" for a microbiome; see `Cohort.normalised`.
        worksheet: which worksheet of a workbook `path` holds the expression.
        layer: what holds the expression: a layer of an AnnData, an assay, an element of an R list,
            or one of an instrument's stacked tables.
        encoding: the encoding of a text file that has no byte-order mark and is not UTF-8.
        decimal: "." or ",", where the file leaves it unclear.
        model: read new patients as this saved model's own were read, and align them to it.

    Returns:
        The cohort, with the values of each patient's genes at each visit, and any responses.

    Raises:
        InputError: if a file cannot be read, is too large or could be read in two ways, or if the
            options contradict each other.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"Subject": "007", "Time": ["week 2", "day 3"], "MX1": [4.0, 2.5]})
    >>> rj.read_cohort(table).visits
    ('day 3', 'week 2')
    """
    notes: list[str] = []
    if samples is None:
        samples = []
    elif not isinstance(samples, list | tuple):
        samples = [samples]
    options = Options(
        note=notes.append,
        patient=patient,
        visit=visit,
        response=response,
        gene=gene,
        value=value,
        sample=sample,
        group=group,
        covariates=_names(covariates),
        adjust=_names(adjust),
        where=parse_where(where),
        replicates=replicates,
        sheet_files=tuple(Path(s).resolve() for s in samples if isinstance(s, str | os.PathLike)),
        good=_names(good),
        better=better,
        grades=_names(grades),
        **_event_options(event),
        known_at=None if known_at is None else cell_text(known_at).strip(),
        visit_order=_names(visit_order),
        ignore_visit=_names(ignore_visit),
        schedule=None if schedule is None else as_schedule(_names(schedule)),
        ignore=_casefolded(_names(ignore)),
        keep=_casefolded(_names(keep)),
        worksheet=worksheet,
        layer=layer,
        encoding=encoding,
        decimal=decimal,
    )
    _check_options(options, log, normalise)
    if model is not None:
        options = _options_for_model(model, options, log, normalise)
    try:
        cohort = _read(path, samples, options)
        if model is None:
            cohort = _transformed(cohort, log, normalise, _with_file_name(cohort, notes.append))
    except MemoryError:
        name = type(path).__name__ if hasattr(path, "shape") else path
        raise InputError(
            f"{name}: is past the limit of the free memory; keep fewer genes"
        ) from None
    if group == COPIES and cohort.groups is None:
        cohort = _with_copies_together(cohort, _with_file_name(cohort, notes.append))
    for note in notes:
        logging.getLogger("repjax").warning(note)
    cohort = replace(cohort, notes=tuple(notes))
    return cohort if model is None else cohort.aligned(model)


def _names(names: Any) -> tuple[str, ...]:
    """Return an option's items as stripped texts, from a list, one value, or text with commas."""
    if names is None:
        return ()
    parts = names.split(",") if isinstance(names, str) else np.atleast_1d(names).tolist()
    return tuple(str(part).strip() for part in parts if str(part).strip())


def _event_options(event: str | None) -> dict[str, Any]:
    """Split `--event` into the options `event`, its column, and `event_is`, the values after =."""
    column, _, values = str(event or "").partition("=")
    return {"event": column.strip() or None, "event_is": _names(values)}


def _casefolded(names: Sequence[str]) -> frozenset[str]:
    return frozenset(name.casefold() for name in names)


def _with_file_name(cohort: Cohort, note: Note) -> Note:
    """Return a `note` function that puts the name of the cohort's file before each text."""
    return lambda text: note(f"{cohort.source['name']}: {text}")


def _check_options(options: Options, log: bool | None, normalise: Kind | None) -> None:
    """Refuse options that have an unknown value, or that contradict each other."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options.decimal!r}")
    if options.replicates not in (None, "sum", "mean"):
        raise InputError(f"--replicates must be sum or mean, not {options.replicates!r}")
    _check_endpoint(options)
    if normalise is not None:
        check_kind(normalise)
    if log and normalise:
        raise InputError("--normalise takes logarithms itself, so leave out --log")
    if options.schedule and options.visit_order:
        raise InputError("--schedule gives the visits' order itself, so leave out --visit-order")


def _check_endpoint(options: Options) -> None:
    """Refuse values of `--good`, `--better`, `--grades` and `--event` that are invalid or clash."""
    if options.better not in (None, "lower", "higher"):
        raise InputError(f"--better must be lower or higher, not {options.better!r}")
    if options.good and options.is_graded:
        raise InputError(
            "--good cuts the response in two, while --better, --grades and --event use it whole; "
            "give one or the other"
        )
    if options.grades and (options.better or options.event):
        raise InputError("--grades runs from worst to best, so leave out --better and --event")
    if options.grades and len(_casefolded(options.grades)) < max(len(options.grades), 2):
        raise InputError(
            "--grades takes two or more different grades from worst to best, such as PD,SD,PR,CR; "
            f"not {','.join(options.grades)!r}"
        )


def _with_endpoint_of(endpoint: Endpoint, options: Options) -> Options:
    """Return options that read the response as a model's was, and refuse any that would not.

    The user may only give its columns other names.
    """
    implied: dict[str, Any] = {"known_at": endpoint.known_at}
    if endpoint.is_graded or (endpoint.grades and not options.good):
        better = None if endpoint.grades else endpoint.better
        if (
            options.good
            or options.better not in (None, better)
            or options.grades not in ((), endpoint.grades)
            or (options.event and not endpoint.event)
        ):
            raise InputError(
                "the model reads the response as it was fitted, so leave out --good, --better, "
                "--grades and --event"
            )
        options = replace(options, better=better, grades=endpoint.grades)
        implied["response"] = endpoint.response
        if not options.event:
            implied |= _event_options(endpoint.event)
    elif options.is_graded and len(options.grades) != 2:
        raise InputError(
            "the model predicts good and poor responses: say which are good with --good"
        )
    implied = {
        name: value for name, value in implied.items() if value and not getattr(options, name)
    }
    return replace(options, **implied, implied=frozenset(implied))


def _options_for_model(
    model: TrainingRecord, options: Options, log: bool | None, normalise: Kind | None
) -> Options:
    """Add what a model knows of how to read a file, and refuse what contradicts it."""
    if log and model.log_offset is None:
        raise InputError(
            "the model was fitted without --log, so leave it out here too; "
            "if its training file held logarithms, this file must hold the same ones"
        )
    if normalise and normalise != (model.normalisation and model.normalisation.kind):
        raise InputError(
            f"the model was fitted without --normalise {normalise}, so leave it out here too"
        )
    covariates = tuple(covariate.name for covariate in model.coding)
    if unknown := _casefolded(options.covariates) - _casefolded(covariates):
        raise InputError(
            f"the model was fitted without the covariates {listing(sorted(unknown))}, "
            "so leave them out here too"
        )
    keep = options.keep | _casefolded(model.genes or ())
    options = _with_endpoint_of(model.endpoint, options)
    return replace(options, model=model, covariates=covariates, keep=keep)


def _read(path: Any, samples: Sequence[Any], options: Options) -> Cohort:
    """Read the files into a cohort that is not yet logged or normalised, and note oddities."""
    name, profiles, options = _profiles(path, samples, options)
    profiles = with_one_response(selection.selected(profiles, options), options)
    cohort = assemble(name, profiles, options)
    cohort = selection.without_samples(cohort, profiles.unmatched, options)
    if options.adjust:
        cohort = left_out.adjusted(cohort, options, _with_file_name(cohort, options.note))
    if options.model is None:  # a model has chosen its genes already
        were_columns = profiles.layout in (BY_SAMPLE, BY_SAMPLE_WITH_SHEET)
        note_odd_genes(cohort, were_columns, _with_file_name(cohort, options.note))
        doubts.note_lone_responses(cohort, _with_file_name(cohort, options.note))
    return cohort


def _profiles(path: Any, samples: Sequence[Any], options: Options) -> tuple[str, Profiles, Options]:
    """Return the table's name, its samples, and the options as its format and tool leave them."""
    table, own, layout, rest = open_tables(path, "DataFrame", options)
    if table is None:
        raise InputError(
            f"{path}: has no expression values; for sequencing studies GEO keeps them in a "
            "supplementary file, so read that one, with this file as its --samples"
        )
    options = rest or options
    sheets = _opened_sheets(samples, options)
    with suggesting_options(table, [*sheets, *filter(None, [own])], options):
        given, options = _as_one_sheet(table, sheets, own, options)
        sheet = given or own
        listed = {cell for column in (sheet.preview if sheet else ()) for cell in column}
        table, options = tools.apply_tool_conventions(table, listed, options)
        if sheet:
            profiles = layouts.with_sheet(table, sheet, options, given and own)
        else:
            profiles = layouts.without_sheet(table, options)
    return table.name, profiles._replace(layout=layout or profiles.layout), options


def _opened_sheets(samples: Sequence[Any], options: Options) -> list[Unread]:
    """Return the tables of `samples`."""
    as_sheet = replace(options, worksheet=None, layer=None, as_sheet=True)
    sheets = []
    for place, given in enumerate(samples):
        title = f"samples[{place}]" if len(samples) > 1 else "samples"
        contents = open_tables(given, title, as_sheet)
        if sheet := contents.sheet or contents.table:
            sheets.append(sheet._replace(ids=None))  # those are of its own file's expression
    return sheets


def _as_one_sheet(
    table: Unread, sheets: Sequence[Unread], own: Unread | None, options: Options
) -> tuple[Unread | None, Options]:
    """Join the sheets of a `table`, and return the options that are left to apply."""
    names_its_samples = any(columns.is_header(t.header, options) for t in (table, own) if t)
    chosen = []
    for sheet in sheets:
        if names_its_samples or not columns.has_visits(sheet.header, options):
            sheet, options = endpoints_where(sheet, options)
        chosen.append(sheet)
    if len(chosen) < 2:
        return next(iter(chosen), None), options
    return joining.one_sheet([sheet.as_text() for sheet in chosen], options).unread(), options


def _with_copies_together(cohort: Cohort, note: Note) -> Cohort:
    """Return the cohort with one group for the patients who are copies of each other."""
    groups = copy_groups(cohort)
    pairs = zip(groups, cohort.patients, strict=True)
    copies = [f"{first} = {patient}" for first, patient in pairs if first != patient]
    note(f"grouped as copies: {listing(copies, 12) or 'nobody'}")
    return replace(cohort, groups=groups)


def _transformed(cohort: Cohort, log: bool | None, normalise: Kind | None, note: Note) -> Cohort:
    """Return the cohort normalised or logged as asked, and note doubts about its values.

    Counts of uneven sequencing depth that are not normalised have their depth recorded.
    """
    if normalise:
        result = cohort.normalised(normalise)
        doubts.note_normalisation(cohort, result, note)
    else:
        if depth.are_counts(cohort.x, cohort.genes) and depth.is_uneven(cohort.x):
            cohort = replace(cohort, depth=depth.mean_log(cohort.x))
        doubts.note_raw_values(cohort, log, note)
        result = cohort.logged() if log else cohort
    doubts.note_depth_by_response(result, note)
    return result
