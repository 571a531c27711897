"""GCT 1.2 and 1.3: a matrix whose second line says how much of it is annotation."""

import re

from repjax.errors import InputError
from repjax.study.reading.formats.contents import Contents, own_sheet
from repjax.study.reading.raw.source import Source
from repjax.study.reading.tables import delimited

_MISSING_FACT = r"^\s*-666\s*$"


def recognises(source: Source) -> bool:
    """Return whether the first line is a version of GCT."""
    return bool(re.match(rb'\s*"?#1\.[23]\W*\n', source.text[: 2**16]))


def read(source: Source) -> Contents:
    """Return the matrix, and any rows that describe its samples as a sheet."""
    name, options = source.name, source.options
    text = source.text.lstrip()
    _, sizes, header, rest = (*text.split(b"\n", 3), b"", b"")[:4]
    counts = [int(count) for count in re.findall(rb"\d{1,12}", sizes)]
    if len(counts) not in (2, 4):
        raise InputError(f"{name}, line 2: a GCT file has its numbers of genes and samples here")
    genes, samples = counts[:2]
    facts = counts[3] if len(counts) == 4 else 0  # rows that describe the samples, in GCT 1.3
    *fact_lines, body = rest.split(b"\n", facts)
    # Empty lines stand in for the facts, so that each gene keeps its line's number.
    table = b"\n".join([header, *[b""] * len(fact_lines), body])
    before = 2 + source.text.count(b"\n", 0, len(source.text) - len(text))
    matrix = delimited.parse(table, name, any, options.decimal, options.note, before)
    gene_lines = body.count(b"\n") + (0 if body.endswith(b"\n") else 1)
    if len(matrix.header) <= samples or gene_lines < genes:
        raise InputError(
            f"{name}: has fewer than the {genes:,} genes and {samples:,} samples that its second "
            "line says; is it cut short?"
        )
    if not facts:
        return Contents(matrix)
    lines = b"\n".join([header, *fact_lines])
    described = delimited.parse(lines, name, any, None, options.note).as_text()
    turned = described.transposed(0, range(len(described.header))[-samples:])
    cells = turned.frame.replace(_MISSING_FACT, "", regex=True).set_axis(turned.header, axis=1)
    return Contents(matrix, own_sheet(name, cells, "id", described.header[-samples:]))
