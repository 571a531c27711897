"""SomaScan's ADAT: a row for each well, and a column for each aptamer, with notes on both."""

import csv
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from repjax.core.names import counted, listing, simplified
from repjax.errors import InputError
from repjax.study.reading.formats.contents import Contents
from repjax.study.reading.raw.source import Source
from repjax.study.reading.roles import columns
from repjax.study.reading.tables import delimited
from repjax.study.reading.tables.table import Table, clean, from_frame, from_matrix

_BEGIN = re.compile(rb'(?im)^"?\^TABLE_BEGIN"?(.?).*\n')
_NO_CONTROL = re.compile("(?!fc_mouse|internal use only)", re.IGNORECASE)
# What each field says of an aptamer that measures the patient.
_STUDIED = {
    "targetfullname": _NO_CONTROL,
    "target": _NO_CONTROL,
    "organism": re.compile("human|homo sapiens", re.IGNORECASE),
    "type": re.compile("protein$", re.IGNORECASE),
}


def recognises(source: Source) -> bool:
    """Return whether the text starts with ADAT's header, perhaps after a checksum."""
    return bool(re.match(rb'(?i)\s*("?!Checksum.*\s+)?"?\^HEADER', source.text[:999]))


def read(source: Source) -> Contents:
    """Return the matrix of the study's proteins and samples, with the wells' notes as a sheet."""
    name, options = source.name, source.options
    aptamers, wells, first = _parts(source)
    field = simplified(options.gene or "SeqId")
    if field not in aptamers:
        raise InputError(
            f"{name}: has no {options.gene!r}; --gene can be {listing([*aptamers], 20)}"
        )
    proteins = _human_proteins(aptamers, aptamers[field], source)
    wells = _only_samples(wells, source)
    ids = wells.labels(columns.require(wells, "sample", "SampleId")).cells()
    values = wells.numbers([first + at for at in proteins], options.note)
    matrix = from_matrix(values.T, np.array(aptamers[field])[proteins], ids, name)
    notes = {title: wells.labels(at).cells() for at, title in enumerate(wells.header[: first - 1])}
    sheet = from_frame(pd.DataFrame(notes), f"{name} (its samples)")._replace(ids="SampleId")
    return Contents(matrix, sheet, options=replace(options, gene=None))


def _parts(source: Source) -> tuple[dict[str, list[str]], Table, int]:
    """Return the aptamers' annotations by field, the wells' table, and its first value column."""
    begin = _BEGIN.search(source.text)
    if not begin:
        raise InputError(f"{source.name}: has no ^TABLE_BEGIN line; is it cut short?")
    mark = begin[1].decode() if begin[1] in (b",", b";") else "\t"
    lines = source.text[begin.end() :].split(b"\n")
    first = 0
    aptamers: dict[str, list[str]] = {}
    for top, line in enumerate(lines):
        cells = clean(next(csv.reader([line.decode()], delimiter=mark), []))
        if any(cells) and cells[0] and "seqid" in aptamers:
            header = mark.join([*cells[:first], *aptamers["seqid"]]).encode()
            before = source.text.count(b"\n", 0, begin.end()) + top
            text = b"\n".join([header, *lines[top + 1 :]])
            options = source.options
            wells = delimited.parse(
                text, source.name, any, options.decimal, options.note, before, mark
            )
            return aptamers, wells.read(range(first)), first
        if any(cells):
            first = next(at for at, cell in enumerate(cells) if cell) + 1
            aptamers[simplified(cells[first - 1])] = cells[first:]
    raise InputError(f"{source.name}: has no row of SeqId with samples below; is it cut short?")


def _human_proteins(aptamers: dict[str, list[str]], names: list[str], source: Source) -> list[int]:
    """Return the indices of the aptamers that SomaLogic advises to analyse, or `--keep` names."""
    reasons: dict[int, str] = {}
    for field, fits in _STUDIED.items():
        cells = aptamers.get(field, [])
        if any(map(fits.match, cells)):
            reasons |= {at: cell for at, cell in enumerate(cells) if cell and not fits.match(cell)}
    places = [at for at, seqid in enumerate(aptamers["seqid"]) if seqid]
    kept = [at for at in places if at not in reasons or source.options.keeps(names[at])]
    if others := [reasons[at] for at in {*places} - {*kept}]:
        source.options.note(
            f"{source.name}: left out {counted(len(others), 'aptamer')} of controls or other "
            f"species: {listing(sorted({*others}))} (see --keep)"
        )
    return kept


def _only_samples(wells: Table, source: Source) -> Table:
    """Return the wells without calibrators, buffers and quality controls.

    A sample that SomaScan flagged stays, and is named in a note.
    """
    name, note = source.name, source.options.note
    if found := columns.candidates(wells.header, "sample", "SampleType"):
        kinds = wells.labels(found[0])
        if others := [kind for kind in kinds.names if simplified(kind) != "sample"]:
            kept = kinds.each([kind not in others for kind in kinds.names])
            note(f"{name}: left out {counted(np.sum(~kept), 'well')} of {listing(others)}")
            wells = wells.rows(kept)
    if found := columns.candidates(wells.header, "sample", "RowCheck"):
        ids = wells.labels(columns.require(wells, "sample", "SampleId")).cells()
        checks = zip(ids, wells.labels(found[0]).cells(), strict=True)
        if flagged := [sample for sample, check in checks if simplified(check) == "flag"]:
            note(f"{name}: SomaScan flagged the samples {listing(flagged, 20)} (see --ignore)")
    return wells
