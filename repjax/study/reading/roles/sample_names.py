"""Take the patient and the visit from sample names such as `P01_week4`, given the patients."""

import re
from collections.abc import Sequence

import pandas as pd

from repjax.core.names import counted, listing, shared_ending
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns
from repjax.study.reading.roles.ids import TOKEN
from repjax.study.reading.tables.table import Unread, from_frame

_SEPARATORS = " _.-/:"
# A folder; and what R, GEO and MaxQuant put before a name.
_PREFIX = re.compile(
    r"^.*[/\\](?=[^/\\]*\.[a-z]+$)|^X(?=\d)|^GSM\d+[_-]|^((LFQ.)?intensity|iBAQ)[ ._]",
    re.IGNORECASE,
)
_SEQUENCER = re.compile(r"(?<=\w)_S\d+(_L\d{3})?(_R\d)?(_001)?$")  # Illumina numbers each sample
_IDS = "sample name"


def sheet_of_samples(source: Unread, patients: Unread, options: Options) -> Unread | None:
    """Return a sheet with a row for each sample, made from its name and the sheet of `patients`.

    The result is None if the names do not tell the patients.
    """
    table = patients.as_text()
    column = columns.require(patients, "patient", options.patient)
    listed = table.labels(column).cells()
    titles = [title for title in source.header[1:] if not options.ignores(title)]
    found = _split(titles, listed, source.name)
    if not found:  # the samples may be rows
        found = _split(source.read({0}).labels(0).names, listed, source.name)
    if not found:
        return None
    facts = [each for each in range(len(table.header)) if each != column]
    row_of = table.first_rows(listed, {patient for patient, _ in found.values()}, column, facts)
    rows = [row_of[patient] for patient, _ in found.values()]
    visits = _without_ending([visit for _, visit in found.values()])
    example = f"{next(iter(found))!r} is {listed[rows[0]]!r} at {visits[0]!r}"
    names = counted(len(found), "name")
    options.note(f"{source.name}: took the patient and the visit from {names}: {example}")
    cells = table.frame.iloc[rows, : len(table.header)].to_numpy(object)
    frame = pd.DataFrame(cells, columns=table.header)
    frame = frame.assign(**{_IDS: list(found), options.visit or "visit": visits})
    return from_frame(frame, patients.name, table.marks.decimal)._replace(ids=_IDS)


def _split(names: Sequence[str], patients: Sequence[str], table: str) -> dict[str, tuple[str, str]]:
    """Map each name that holds a patient to that patient and the rest of the name.

    All names must have their patient at the same end. `table` is the file's name, for messages.
    """
    known = {_words(patient): patient for patient in patients if patient}
    ends = [
        {name: pair for name in names if (pair := _at_an_end(name, known, first))}
        for first in (True, False)
    ]
    fewer, more = sorted(ends, key=len)
    if fewer and len(fewer) == len(more) and fewer != more:
        raise InputError(
            f"{table}: in {listing([*more], 3)} the patient could come first or last; give "
            "--samples a row for each sample, with its patient and visit"
        )
    return more if len(more) > 1 or len(names) == 1 else {}


def _words(text: str) -> tuple[str, ...]:
    """Return a name's runs of letters and of digits, in lower case and without leading zeros."""
    return tuple(word.casefold().lstrip("0") for word in TOKEN.findall(text))


def _at_an_end(name: str, known: dict[tuple[str, ...], str], first: bool) -> tuple[str, str] | None:
    """Return the longest `known` patient at one end of a name, and the rest of it; or None.

    That end is the start if `first` is set.
    """
    name = _PREFIX.sub("", name)
    tokens = list(TOKEN.finditer(name))
    if first:
        cuts = [token.end() for token in tokens[-2::-1]]
    else:
        cuts = [token.start() for token in tokens[1:]]
    for cut in cuts:
        head, tail = name[:cut], name[cut:]
        patient, rest = (head, tail) if first else (tail, head)
        if _words(patient) in known:
            is_minus = first and re.match(r"[ _.:/]-\d", rest)
            return known[_words(patient)], rest[1:] if is_minus else rest.strip(_SEPARATORS)
    return None


def _without_ending(visits: list[str]) -> list[str]:
    """Return the visits without an ending that all have, such as `.bam`, `_counts` or `_S12`."""
    if ending := re.search(r"[._ -]\D{3,}$", shared_ending(visits)):
        visits = [visit.removesuffix(ending[0]) for visit in visits]
    if all(map(_SEQUENCER.search, visits)):
        return [_SEQUENCER.sub("", visit) for visit in visits]
    return visits
