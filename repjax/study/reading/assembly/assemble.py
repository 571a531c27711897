"""Build a cohort from a table of samples and their expression."""

from dataclasses import replace

import numpy as np

from repjax.core.names import counted
from repjax.errors import InputError
from repjax.study.cohort import Cohort, encode_covariates
from repjax.study.cohort.columns import changes
from repjax.study.cohort.endpoint import Endpoint, Kind
from repjax.study.reading.assembly import left_out, timing, visits
from repjax.study.reading.assembly.codes import without_codes
from repjax.study.reading.assembly.graded import unit_of_times
from repjax.study.reading.assembly.patients import first_values, read_groups, read_patients
from repjax.study.reading.assembly.responses import read_responses
from repjax.study.reading.assembly.slots import SampleSlots
from repjax.study.reading.assembly.visits import Visits
from repjax.study.reading.options import Options
from repjax.study.reading.raw import limits
from repjax.study.reading.roles.genes import with_unique_names
from repjax.study.reading.roles.layouts.profiles import Expression, Profiles
from repjax.study.reading.tables.table import Labels

_MOST_ANNOTATIONS = 100


def assemble(name: str, profiles: Profiles, options: Options) -> Cohort:
    """Return the cohort that the profiles describe. `name` is the expression's file.

    Patients keep the file's order, and visits are in time order.
    """
    table, keys = profiles.table, profiles.keys
    genes, values = _expression(name, profiles, options)
    measured = np.isnan(values).sum(axis=1) < len(genes)
    patients = read_patients(table, keys.patient)
    noting_table = replace(options, note=lambda text: options.note(f"{table.name}: {text}"))
    with table.in_column(keys.visit):
        when = visits.read_visits(table, keys.visit, patients.codes, measured, noting_table)
    responses = read_responses(table, keys, patients, options)

    shape = len(patients.names), len(genes), len(when.names)
    limits.check_values(table.name, *shape, remedy="check the visits, and see --schedule")
    slots = SampleSlots(table, patients, when, keys)
    x = slots.spread(values, genes, options.replicates)
    y = slots.spread_one(responses.labels, "response")
    if slots.repeats:
        how = f"by their {options.replicates}" if options.replicates else "without a conflict"
        options.note(f"{table.name}: merged {counted(slots.repeats, 'repeated row')} {how}")
    cohort = Cohort(
        x,
        y,
        tuple(patients.names),
        tuple(genes),
        tuple(when.names),
        scores=None if responses.scores is None else slots.spread_one(responses.scores, "response"),
        groups=None if keys.group is None else read_groups(table, keys.group, patients),
        schedule=when.schedule,
        days=None if when.days is None else slots.spread_one(when.days, "date"),
        columns=left_out.sample_columns(profiles, genes, slots, options),
        good=responses.good,
        source={"name": name} | _source_titles(profiles),
        events=None if responses.events is None else slots.spread_one(responses.events, "response"),
        lateness=None if when.lateness is None else slots.spread_one(when.lateness, "date"),
    )
    cohort = _with_clinical_data(cohort, profiles, patients, when, options)
    return _with_endpoint(cohort, profiles, patients, options)


def _with_endpoint(
    cohort: Cohort, profiles: Profiles, patients: Labels, options: Options
) -> Cohort:
    """Return the cohort with its `Endpoint`, and only the samples that may predict it.

    A graded response also gets its standings among the patients, as `y`. A binary response without
    `--known-at` needs none of this.
    """
    if not (options.is_graded or options.known_at):
        return cohort
    table, keys = profiles.table, profiles.keys
    kind: Kind
    if not options.is_graded or len(options.grades) == 2:
        kind = "binary"
    elif options.event:
        kind = "time"
    elif len(options.grades) > 2:
        kind = "grade"
    else:
        kind = "score"
    event = "=".join(filter(None, [options.event, ",".join(options.event_is)]))
    is_timed = bool(options.known_at or options.event)
    pending = is_timed or _has_one_score_per_patient(cohort.scores, options)
    endpoint = Endpoint(
        kind,
        options.better or "higher",
        options.grades,
        cohort.source.get("response", options.response or ""),
        event,
        options.known_at or "",
        pending=pending,
    )
    known = None
    if keys.known_at is not None:
        known = timing.known_times(table, keys.known_at, patients, options)
    cohort = replace(cohort, endpoint=endpoint)
    visit_unit = visits.clock(table, keys.visit)
    response_unit = None
    if kind == "time" and keys.response is not None:
        response_unit = unit_of_times(table, keys.response)
    cohort = timing.before_endpoint(
        cohort,
        visit_unit,
        response_unit,
        known,
        options,
        lambda text: options.note(f"{table.name}: {text}"),
    )
    if kind == "binary" or cohort.scores is None:
        return cohort
    return cohort._with_graded(cohort.endpoint, cohort.scores, cohort.events)


def _has_one_score_per_patient(scores: np.ndarray | None, options: Options) -> bool:
    """Return whether each patient has one score for all visits.

    A few new patients could not show that, so their model's endpoint decides.
    """
    if options.model is not None:
        return options.model.endpoint.pending
    if scores is None or not options.is_graded:
        return False
    return bool(not changes(scores) and np.sum(~np.isnan(scores), axis=1).max() > 1)


def _expression(name: str, profiles: Profiles, options: Options) -> Expression:
    """Return the genes' unique names and `values[sample, gene]`, with missing codes as NaN.

    A file with no value at all is refused.
    """
    if count := len(profiles.table.frame):
        genes, values = profiles.measure(np.ones(count, bool))
        if not np.isnan(values).all():
            return with_unique_names(name, genes, options), without_codes(values, genes, options)
    raise InputError(f"{name}: has no expression values with a patient and a visit")


def _source_titles(profiles: Profiles) -> dict[str, str]:
    """Return the layout, and the title of the column that was used for each role."""
    keys, header = profiles.keys, profiles.table.header
    roles = {
        "patient": keys.patient,
        "visit": keys.visit,
        "response": keys.response,
        "event": keys.event,
        "group": keys.group,
    }
    used = {role: header[column] for role, column in roles.items() if column is not None}
    return {"layout": profiles.layout} | used


def _with_clinical_data(
    cohort: Cohort, profiles: Profiles, patients: Labels, when: Visits, options: Options
) -> Cohort:
    """Return the cohort with its covariates, and the other columns as annotations.

    Each patient has the values of their first visit.
    """
    table, keys = profiles.table, profiles.keys
    covariates = {
        table.header[column]: first_values(table, column, patients, when.codes, options)
        for column in keys.covariates
    }
    roles = {keys.patient, keys.visit, keys.response, keys.event, *keys.covariates}
    others = [column for column in table.present_columns() if column not in roles]
    annotations = {
        table.header[column]: first_values(table, column, patients, when.codes)
        for column in others[:_MOST_ANNOTATIONS]
    }
    if options.model is not None:  # which brings its own coding, and perhaps its own spelling
        covariates = dict(zip(options.covariates, covariates.values(), strict=False))
    cohort = replace(cohort, annotations=annotations | covariates)
    if not covariates or options.model is not None:
        return cohort
    try:
        encoded, coding = encode_covariates(covariates)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    return replace(cohort, covariates=encoded, coding=coding)
