"""A GEO series matrix: a genes × samples table, below the samples' characteristics."""

import csv
import re
from collections.abc import Iterator

import pandas as pd

from repjax.errors import InputError
from repjax.study.reading.formats.contents import Contents
from repjax.study.reading.raw.source import Source
from repjax.study.reading.tables import delimited
from repjax.study.reading.tables.table import Unread, clean, from_frame

_BEGIN, _END = b"!series_matrix_table_begin", b"!series_matrix_table_end"
_NAMING_FIELDS = ("title", "source_name_ch1", "description")
# Older series pack several pairs in one cell. A separator counts only if a key follows it.
_NEXT_PAIR = re.compile(r"[;,|]\s*(?=[^\W\d](?:[^;,|:()]|\([^():]*\)){0,40}:(?!//))")


def recognises(source: Source) -> bool:
    """Return whether the text starts with GEO's metadata."""
    return source.text[:99].lstrip(b' \n"').lower().startswith((b"!series_", b"!sample_"))


def read(source: Source) -> Contents:
    """Return the matrix and the sample sheet. A sequencing study has only the sheet."""
    name, options = source.name, source.options
    metadata, _, rest = source.text.partition(_BEGIN)
    table, closed, _ = rest.partition(b"\n")[2].partition(_END)
    if b"\n" not in table.strip(b' \t\n"'):
        return Contents(None, _sheet(name, metadata, []))
    if not closed:
        raise InputError(f"{name}: has no {_END.decode()} line, so it is cut short; fetch it again")
    before = metadata.count(b"\n") + 1
    matrix = delimited.parse(table.rstrip(b'"'), name, any, options.decimal, options.note, before)
    return Contents(matrix, _sheet(name, metadata, matrix.header[1:]))


def _sheet(name: str, metadata: bytes, ids: list[str]) -> Unread:
    """Return the sample sheet that the metadata's `!Sample_` lines make up.

    It has a column for each characteristic's key, and for each field that may name a sample. `ids`
    are the samples' names if no line gives their accessions.
    """
    lines = [line for line in metadata.decode().split("\n") if re.match('"?!Sample_', line)]
    rows = list(csv.reader(lines, delimiter="\t"))
    accessions = next((row[1:] for row in rows if row[0] == "!Sample_geo_accession"), ids)
    samples = [{"sample": sample} for sample in clean(accessions)]
    for field, *cells in rows:
        for sample, cell in zip(samples, clean(cells), strict=False):
            for key, value in _facts(field.removeprefix("!Sample_"), cell):
                if sample.setdefault(key, value) != value:
                    sample[key] += f"; {value}"
    return from_frame(pd.DataFrame(samples), f"{name} (its samples)")


def _facts(field: str, cell: str) -> Iterator[tuple[str, str]]:
    """Yield the sheet's (column, value) pairs in one sample's cell of a metadata field."""
    if field in _NAMING_FIELDS:
        yield field, cell
    if not field.startswith("characteristics"):
        return
    # A sample that lacks one characteristic shifts its others up, so go by the key.
    channel = " (ch2)" if field.endswith("ch2") else ""
    first_key, colon, rest = cell.partition(":")
    value, *pairs = _NEXT_PAIR.split(rest)
    for pair in first_key + colon + value, *pairs:
        key, colon, value = clean(pair.partition(":"))
        if colon:
            yield ("sample name" if key == "sample" else key) + channel, value.rstrip(";")
