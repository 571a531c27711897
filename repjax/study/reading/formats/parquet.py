"""Parquet, through pyarrow."""

from repjax.study.reading.formats.contents import Contents, library, parsing
from repjax.study.reading.raw import limits
from repjax.study.reading.raw.source import Source
from repjax.study.reading.tables.table import from_frame


def recognises(source: Source) -> bool:
    """Return whether the file starts as Parquet does, and not merely with a gene called PAR1."""
    return source.content.startswith((b"PAR1\x15", b"PAR1\x00"))


def read(source: Source) -> Contents:
    """Return the file's one table."""
    parquet = library("pyarrow.parquet", "parquet", source, "a Parquet file")
    with parsing(source, "Parquet file"):
        file = parquet.ParquetFile(source.stream())
        limits.check_values(source.name, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read(use_threads=False).to_pandas(
            strings_to_categorical=True, use_threads=False
        )
    options = source.options
    return Contents(from_frame(frame, source.name, options.decimal, options.as_sheet))
