"""Delimited text, which is what a file is if it is nothing else."""

from functools import partial

from repjax.io.reading import columns, delimited
from repjax.io.reading.formats.contents import Contents
from repjax.io.reading.source import Source


def recognises(source: Source) -> bool:
    """Any file."""
    return True


def read(source: Source) -> Contents:
    """Its one table."""
    options = source.options
    is_header = partial(columns.is_header, options=options)
    table = delimited.parse(source.text, source.name, is_header, options.decimal, options.note)
    return Contents(table)
