"""Delimited text, which is what a file is if it is nothing else."""

import re
from collections.abc import Callable
from functools import partial

from repjax.study.reading.formats.contents import Contents, chosen_layer
from repjax.study.reading.raw.source import Source
from repjax.study.reading.roles import columns
from repjax.study.reading.tables import delimited
from repjax.study.reading.tables.numbers import readings

_LARGEST_EXPORT = 2**21  # bytes, of an instrument's file with several tables
_TOP = 8  # lines below a caption, among which the header and the first sample are
_GAP, _CELL = rb'[,;\t" ]*+', rb'[^,;\t"\n]++'
# After an empty line, a line of one or two cells. The last of them names the table below.
_CAPTION = re.compile(
    rb"(?:\A|\n%b\n)%b(?:%b%b)?(%b)%b(?=\n|\Z)" % (_GAP, _GAP, _CELL, _GAP, _CELL, _GAP)
)


def recognises(source: Source) -> bool:
    """Return True, since any file that no other format took is read as text."""
    return True


def read(source: Source) -> Contents:
    """Return the file's one table, or the chosen one of those that are stacked in it."""
    name, options, text = source.name, source.options, source.text
    before = 0
    is_header = partial(columns.is_header, options=options)
    if tables := _stacked_tables(text, is_header):
        caption = chosen_layer(name, tables, options.layer, next(iter(tables)), options.note)
        text = tables[caption]
        before = source.text.count(b"\n", 0, source.text.index(text))
    return Contents(delimited.parse(text, name, is_header, options.decimal, options.note, before))


def _stacked_tables(text: bytes, is_header: Callable[[list[str]], bool]) -> dict[str, bytes]:
    """Return an instrument's stacked tables by their captions; empty if there are not several.

    They list the same samples, and there is one for each statistic. Tables that name patients and
    visits are parts of one table instead.
    """
    alike: dict[str, dict[str, bytes]] = {}
    _, *parts = _CAPTION.split(text if len(text) < _LARGEST_EXPORT else b"")
    for caption, table in zip(parts[::2], parts[1::2], strict=True):
        lines = (re.findall(r'\w[^,;\t"]*', line) for line in table.decode().split("\n")[:_TOP])
        rows = [cells for cells in lines if len(cells) > 2]
        if len(rows) > 1 and any(map(readings, rows[1])) and not is_header(rows[0]):
            alike.setdefault(rows[1][0], {}).setdefault(caption.decode().strip(), table)
    return next((tables for tables in alike.values() if len(tables) > 1), {})
