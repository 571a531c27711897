"""From a table of samples to the patient × gene × visit tensor."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from repjax.cohort import Cohort
from repjax.errors import InputError
from repjax.io import visits
from repjax.io.layouts import Profiles, check_size
from repjax.io.numbers import MISSING
from repjax.io.responses import read_responses
from repjax.io.source import Note
from repjax.io.table import Table, listing


def assemble(
    profiles: Profiles, good: Sequence[str], order: Sequence[str] | None, note: Note
) -> Cohort:
    """Patients keep the file's order, and visits take time's."""
    table, values = _identified(profiles, note)
    keys, genes = profiles.keys, profiles.genes
    if np.isnan(values).all():
        raise InputError(
            f"{table.name}: has no expression values with a patient and a visit; check its columns"
        )
    patient, patients = table.labels(keys.patient)
    spellings: dict[str, int] = {}
    for code, name in enumerate(patients):
        if (other := spellings.setdefault(name.casefold(), code)) != code:
            problem = (
                f"{name!r} and {patients[other]!r} differ only in case; spell a patient one way"
            )
            raise table.error(int(np.argmax(patient == code)), keys.patient, problem)
    visit, names = _visits(table, keys.visit, patient, order, note)
    responses = read_responses(table, keys.response, good, note)

    check_size(table.name, len(patients), len(genes), len(names))
    samples = np.full((len(patients), len(names), len(genes) + 1), np.nan)
    first: dict[tuple[int, int], int] = {}
    for row, place in enumerate(zip(patient, visit, strict=True)):
        held, new = samples[place], np.append(values[row], responses[row])
        if (clash := np.abs(held - new) > 0).any():
            raise InputError(
                f"{table.name}, {table.line(first[place])} and {table.line(row)}: patient "
                f"{patients[place[0]]!r} has visit {names[place[1]]!r} twice, and they differ in "
                f"{[*genes, 'response'][clash.argmax()]!r}; keep one, or average them"
            )
        samples[place] = np.where(np.isnan(held), new, held)
        first.setdefault(place, row)
    if repeats := len(patient) - len(first):
        note(f"{table.name}: merged {repeats} rows that repeat a sample without contradicting it")
    x, y = np.ascontiguousarray(samples[..., :-1].swapaxes(1, 2)), samples[..., -1].copy()
    return Cohort(x, y, tuple(patients), tuple(genes), tuple(names))


def _identified(profiles: Profiles, note: Note) -> tuple[Table, np.ndarray]:
    """The rows that have a patient and a visit. A patient may be called NA, but not a visit."""
    table, values = profiles.table, profiles.values
    patient, visit = (table.labels(column) for column in profiles.keys[:2])
    has_patient = np.array([bool(name) for name in patient.names])[patient.codes]
    has_visit = np.array([name.casefold() not in MISSING for name in visit.names])[visit.codes]
    usable = has_patient & has_visit
    if usable.all():
        return table, values
    lost = np.flatnonzero(~usable & (has_patient | has_visit | ~np.isnan(values).all(axis=1)))
    if len(lost):
        what = "samples" if profiles.layout == "long" else "rows"
        note(
            f"{table.name}: left out {len(lost)} {what} with no patient or no visit, "
            f"the first on {table.line(lost[0])}"
        )
    return table.rows(usable), values[usable]


def _visits(
    table: Table, column: int, patient: np.ndarray, order: Sequence[str] | None, note: Note
) -> tuple[np.ndarray, list[str]]:
    labels = table.labels(column)
    try:
        times, dated = visits.positions(labels.names, order)
    except visits.UnknownOrderError as error:
        raise InputError(f"{table.name}, column {table.header[column]!r}: {error}") from error
    _, spelling, position = np.unique(times, return_index=True, return_inverse=True)
    visit, names = position[labels.codes], [labels.names[code] for code in spelling]
    if len(names) < len(labels.names):
        merged = [
            f"{name} = {names[at]}"
            for name, at in zip(labels.names, position, strict=True)
            if name != names[at]
        ]
        note(f"{table.name}: took as the same visit: {listing(merged)}")

    nth = pd.Series(visit).groupby(patient).rank(method="dense").to_numpy(int)
    if dated and len(names) > nth.max():
        note(
            f"{table.name}: patients have their own dates, so visits are numbered within each "
            "patient; a missed visit shifts the later ones, which a column of visit names avoids"
        )
        return nth - 1, [str(number) for number in range(1, nth.max() + 1)]
    if len(names) > 2 * nth.max():
        note(
            f"{table.name}: has {len(names)} visits, but no patient more than {nth.max()}; "
            "planned times work better than actual ones"
        )
    return visit, names
