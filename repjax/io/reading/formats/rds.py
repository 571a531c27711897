"""R's .rds and .RData, through rdata: a data frame, a matrix, or a list such as edgeR's DGEList."""

import re
from typing import Any

import numpy as np
import pandas as pd

from repjax.core.names import listing
from repjax.errors import InputError
from repjax.io.reading.formats.contents import Contents, parsing
from repjax.io.reading.raw.source import Source
from repjax.io.reading.tables.table import Unread, from_frame, from_matrix

_WORKSPACE = re.compile(rb"RD[XAB][23]\n")
_REMEDY = "in R, save a data frame, or a matrix with dimnames, by saveRDS()"


def recognises(source: Source) -> bool:
    """Whether the content is serialised by R."""
    single = re.match(rb"X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d+\r?\n", source.content)
    return bool(single or _WORKSPACE.match(source.content))


def read(source: Source) -> Contents:
    """The one table; or of a list, its one matrix with the data frame of its samples."""
    with parsing(source, "R file"):
        found = _load(source)
    if isinstance(found, dict) and len(found) == 1:
        (found,) = found.values()
    if not isinstance(found, dict):
        return Contents(_table(found, source.name))
    parts = {str(key): part for key, part in found.items()}
    matrices = [key for key, part in parts.items() if hasattr(part, "coords") and part.ndim == 2]
    chosen = [source.options.layer] if source.options.layer else matrices
    if len(chosen) != 1 or chosen[0] not in parts:
        raise InputError(
            f"{source.name}: is an R list of {listing([*parts])}; choose its table with --layer"
        )
    table = _table(parts[chosen[0]], f"{source.name} [{chosen[0]}]")
    sheets = [
        key
        for key, part in parts.items()
        if key != chosen[0]
        and isinstance(part, pd.DataFrame)
        and len(part) == len(table.header) - 1
    ]
    if len(sheets) != 1:
        return Contents(table)
    return Contents(table, _table(parts[sheets[0]], f"{source.name} [{sheets[0]}]"))


def _load(source: Source) -> Any:
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.ma.filled(seconds * 1.0, np.nan), unit="s"),
    }
    extension = ".rda" if _WORKSPACE.match(source.content) else ".rds"
    parsed = rdata.parser.parse_data(source.content, extension=extension)
    encoding = source.options.encoding or parsed.extra.encoding or "utf-8"
    return rdata.conversion.convert(parsed, classes, default_encoding=encoding)


def _table(found: Any, name: str) -> Unread:
    if isinstance(found, pd.DataFrame):
        return from_frame(found, name)
    if hasattr(found, "coords") and found.ndim == len(found.coords) == 2:
        rows, columns = (found.coords[axis].values.tolist() for axis in found.dims)
        return from_matrix(found.values, rows, columns, name, corner="")
    if hasattr(found, "ndim"):
        kind = "matrix without row and column names" if found.ndim == 2 else "vector or array"
    else:
        kind = str(np.ravel(getattr(found, "class", "object"))[0])
    raise InputError(f"{name}: holds an R {kind}; {_REMEDY}")
