"""Find the records in delimited text without parsing them, so that each row knows its line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from repjax.errors import InputError
from repjax.study.reading.tables.table import LITERAL_QUOTE

_BREAK, _QUOTE = ord("\n"), ord('"')
_PIECE = 2**20  # bytes that are scanned at once, so that the masks stay in the cache


class Records(NamedTuple):
    """The positions of the records (rows) in delimited text, as arrays with an entry for each.

    Attributes:
        end: the offset of the line break that ends it, or of the text's end.
        width: its number of cells.
        line: the line on which it starts, from 1.
    """

    end: np.ndarray
    width: np.ndarray
    line: np.ndarray

    def start(self, row: int) -> int:
        """Return the offset of a record's first byte."""
        return int(self.end[row - 1]) + 1 if row else 0


def scan(text: bytes, delimiter: str) -> Records:
    """Return the end, the number of cells and the first line of every record in the text.

    Between quotes, neither a delimiter nor a line break counts.
    """
    ends, cells_before, inner_breaks = [], [], []
    cells = 0
    for start, piece, quoted in _pieces(text):
        is_break = piece == _BREAK
        closes_cell = is_break | (piece == ord(delimiter))
        if quoted is not None:
            inner_breaks.append(start + np.flatnonzero(is_break & quoted))
            closes_cell &= ~quoted
        places = np.flatnonzero(closes_cell)
        last_cells = np.flatnonzero(is_break[places])
        ends.append(start + places[last_cells])
        cells_before.append(cells + last_cells + 1)
        cells += len(places)
    end = np.concatenate([*ends, [len(text)]])
    width = np.diff(np.concatenate([[0], *cells_before, [cells + 1]]))
    line = np.arange(1, len(end) + 1)
    if any(map(len, inner_breaks)):
        line[1:] += np.searchsorted(np.concatenate(inner_breaks), end[:-1])
    return Records(end, width, line)


def _pieces(text: bytes) -> Iterator[tuple[int, np.ndarray, np.ndarray | None]]:
    """Yield the text in pieces: each one's offset, its bytes, and a mask of those between quotes.

    The mask is None for a piece that has nothing quoted.
    """
    data = np.frombuffer(text, np.uint8)
    inside = False
    for start in range(0, len(data), _PIECE):
        piece = data[start : start + _PIECE]
        quoted = None
        if inside or text.find(b'"', start, start + _PIECE) >= 0:
            quoted = np.logical_xor.accumulate(piece == _QUOTE) ^ inside
            inside = bool(quoted[-1])
        yield start, piece, quoted


def protect_literal_quotes(text: bytes, name: str, delimiter: str, lines_before: int) -> bytes:
    """Hide each quote that does not enclose a cell, such as the mark in `subunit B" alpha`."""
    if b'"' not in text or _quotes_enclose_cells(text, delimiter):
        return text
    edge = re.escape(delimiter).encode() + rb"\n"
    # Tables with tabs are seldom quoted, so there a quote never reaches across one.
    within = rb'[^"\t]' if delimiter == "\t" else rb'[^"]'
    quoted_cell = re.compile(rb'"%b*+(?:""%b*+)*+" *(?![^%b])' % (within, within, edge))
    closed_on_line = re.compile(rb'"[^"\n]*"')
    protected = bytearray(text)
    place = 0
    while (place := text.find(b'"', place)) >= 0:
        opens = text[max(place - 20, 0) : place].rstrip(b" ")[-1:] in (delimiter + "\n").encode()
        if opens and (cell := quoted_cell.match(text, place)):
            place = cell.end()
            continue
        if opens and delimiter != "\t" and not closed_on_line.match(text, place):
            line = lines_before + text.count(b"\n", 0, place) + 1
            raise InputError(
                f'{name}, line {line}: a quote (") is never closed; close or remove it'
            )
        protected[place] = ord(LITERAL_QUOTE)
        place += 1
    return bytes(protected)


def _quotes_enclose_cells(text: bytes, delimiter: str) -> bool:
    """Return whether every opening quote starts a cell, and is closed.

    This is the quick test that nearly all files pass.
    """
    may_precede = np.zeros(256, bool)
    may_precede[[_BREAK, _QUOTE, ord(delimiter)]] = True
    data = np.frombuffer(text, np.uint8)
    quoted = None
    for start, piece, quoted in _pieces(text):
        if quoted is None:
            continue
        opening = start + np.flatnonzero((piece == _QUOTE) & quoted)
        if not may_precede[data[opening[opening > 0] - 1]].all():
            return False
        if delimiter == "\t" and (quoted & (piece == ord("\t"))).any():
            return False
    return quoted is None or not quoted[-1]
