"""A GEO series matrix: a genes × samples table, below the samples' characteristics."""

import csv

import pandas as pd

from repjax.errors import InputError
from repjax.io import delimited
from repjax.io.source import Note
from repjax.io.table import Unread, clean, from_frame

_BEGIN, _END = b"!series_matrix_table_begin", b"!series_matrix_table_end"


def is_series_matrix(text: bytes) -> bool:
    """Whether the text starts with GEO's metadata."""
    return text[:99].lstrip(b' \n"').lower().startswith((b"!series_", b"!sample_"))


def split(text: bytes, name: str, decimal: str | None, note: Note) -> tuple[Unread, Unread]:
    """The matrix, and a sample sheet with a column for each characteristic's key."""
    metadata, _, rest = text.partition(_BEGIN)
    table, closed, _ = rest.partition(b"\n")[2].partition(_END)
    if b"\n" not in table.strip():
        raise InputError(
            f"{name}: has no expression values; for sequencing studies GEO keeps them in a "
            "supplementary file, which you can pass with a sample sheet (--samples)"
        )
    if not closed:
        raise InputError(f"{name}: has no {_END.decode()} line, so it is cut short; fetch it again")
    before = metadata.count(b"\n") + 1
    matrix = delimited.parse(table.rstrip(b'"'), name, lambda row: any(row), decimal, note, before)

    samples: list[dict[str, str]] = [{"sample": sample} for sample in matrix.header[1:]]
    lines = [
        line for line in metadata.decode().split("\n") if line.lstrip('"').startswith("!Sample_")
    ]
    for field, *cells in csv.reader(lines, delimiter="\t"):
        field = field.removeprefix("!Sample_")
        for sample, cell in zip(samples, map(clean, cells), strict=False):
            # A sample that lacks one characteristic shifts its others up, so go by the key.
            if field.startswith("characteristics") and ":" in cell:
                key, _, value = map(clean, cell.partition(":"))
                if sample.setdefault(key, value) != value and key != "sample":
                    sample[key] += f"; {value}"
            elif field == "geo_accession":
                sample["sample"] = cell
            elif field in ("title", "source_name_ch1"):
                sample[field] = cell
    return matrix, from_frame(pd.DataFrame(samples), f"{name} (its samples)")
