"""BIOM, as HDF5 or as JSON, through biom-format."""

import json
import re
from types import ModuleType
from typing import Any

import pandas as pd

from repjax.study.reading.formats.contents import HDF5, Contents, library, own_sheet, parsing
from repjax.study.reading.raw import limits
from repjax.study.reading.raw.source import Source
from repjax.study.reading.tables.table import from_matrix

_KIND = "a BIOM table"


def recognises(source: Source) -> bool:
    """Return whether the file has the attributes that BIOM demands."""
    content = source.content
    if content.startswith(HDF5):
        return b"biom-format.org" in content[: 2**16] and b"format-url" in content[: 2**16]
    return bool(re.match(rb"(\xef\xbb\xbf)?\s*\{", content[:99])) and b'"matrix_type"' in content


def read(source: Source) -> Contents:
    """Return the matrix, and any metadata of the samples as a sheet."""
    biom = library("biom", "biom", source, _KIND)
    with parsing(source, "BIOM table"):
        table = _load(biom, source)
        limits.check_values(source.name, *table.shape)
        ids = table.ids("sample")
        metadata = table.metadata(axis="sample")
        matrix = from_matrix(
            table.matrix_data.toarray(), table.ids("observation"), ids, source.name
        )
    if metadata is None:
        return Contents(matrix)
    described = pd.DataFrame(map(dict, metadata)).map(_as_cell)
    return Contents(matrix, own_sheet(source.name, described, "#SampleID", ids))


def _load(biom: ModuleType, source: Source) -> Any:
    """Return the file as a `biom.Table`, from JSON or from HDF5."""
    if not source.content.startswith(HDF5):
        return biom.Table.from_json(json.loads(source.text))
    with library("h5py", "biom", source, _KIND).File(source.stream()) as file:
        return biom.Table.from_hdf5(file)


def _as_cell(value: object) -> object:
    """Return a scalar as it is, and anything else, such as a list, as text."""
    return value if pd.api.types.is_scalar(value) else str(value)
