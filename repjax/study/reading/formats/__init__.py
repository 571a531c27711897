"""Each format turns a file into `Contents`. To add one, write its module and list it in FORMATS."""

import os
from typing import Any, Protocol

import pandas as pd

from repjax.errors import InputError
from repjax.study.reading.formats import (
    adat,
    biom,
    foreign,
    gct,
    geo,
    h5ad,
    parquet,
    per_sample,
    rds,
    statistical,
    text,
    workbook,
)
from repjax.study.reading.formats.contents import Contents
from repjax.study.reading.options import Options
from repjax.study.reading.raw.source import Bundle, Source, load
from repjax.study.reading.tables.table import from_frame

__all__ = ["FORMATS", "Contents", "Format", "open_tables"]


class Format(Protocol):
    """The two functions that a format's module must have."""

    def recognises(self, source: Source) -> bool:
        """Return whether the content is in this format."""

    def read(self, source: Source) -> Contents:
        """Return the file's tables."""


# The first that recognises a file reads it. Those after `foreign` look at the content as text.
FORMATS: tuple[Format, ...] = (
    workbook,
    biom,
    h5ad,
    parquet,
    rds,
    statistical,
    foreign,
    geo,
    gct,
    adat,
    text,
)


def open_tables(given: Any, title: str, options: Options) -> Contents:
    """Return the tables in a file, a folder, a DataFrame or an AnnData.

    A DataFrame goes by `title` in messages.
    """
    if isinstance(given, pd.DataFrame):
        return Contents(from_frame(given, title, options.decimal, options.as_sheet))
    if hasattr(given, "obs") and hasattr(given, "layers"):
        return h5ad.from_anndata(given, options)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"a cohort is a path, a DataFrame or an AnnData, not a {type(given).__name__}"
        )
    source = load(given, options)
    if isinstance(source, Bundle):
        if options.as_sheet:
            raise InputError(f"{source.name}: holds several files, but a sample sheet is one")
        return per_sample.read(source)
    return next(format for format in FORMATS if format.recognises(source)).read(source)
