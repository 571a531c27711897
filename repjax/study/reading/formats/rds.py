"""R's .rds and .RData: a data frame, a matrix, a list such as a DGEList, or an experiment."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from repjax.core.names import listing
from repjax.errors import InputError
from repjax.study.reading.formats.contents import Contents, chosen_layer, own_sheet, parsing
from repjax.study.reading.formats.r_objects import RValue
from repjax.study.reading.raw import limits
from repjax.study.reading.raw.source import Source
from repjax.study.reading.tables.table import Unread, from_frame, from_matrix

_WORKSPACE = re.compile(rb"RD[XAB][23]\n")
_REMEDY = "in R, save a data frame, a matrix with dimnames, or a SummarizedExperiment by saveRDS()"


def recognises(source: Source) -> bool:
    """Return whether the content is serialised by R."""
    single = re.match(rb"X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d+\r?\n", source.content)
    return bool(single or _WORKSPACE.match(source.content))


def read(source: Source) -> Contents:
    """Return the file's one table or experiment, or a list's matrix and its samples' data frame."""
    with parsing(source, "R file"):
        is_workspace = bool(_WORKSPACE.match(source.content))
        found = RValue.parse(source.content, is_workspace, source.options.encoding)
        if _is_list(found) and len(found.items()) == 1:
            ((_, found),) = found.items()
        if _is_list(found):
            return _read_list(dict(found.items()), source)
        if _is_experiment(found):
            return _read_experiment(found, source.name, source.options.layer, source)
        return Contents(_table(found, source.name, source.options.as_sheet))


def _is_list(value: RValue) -> bool:
    """Return whether a value is a list or a workspace, and no data frame."""
    return value.kind in ("VEC", "LIST") and not _is_frame(value)


def _is_frame(value: RValue) -> bool:
    """Return whether a value is a data.frame, or S4Vectors' DataFrame."""
    return bool(value.at("row.names") or (value.at("listData") and value.at("nrows")))


def _is_experiment(value: RValue) -> bool:
    """Return whether a value is a SummarizedExperiment or an ExpressionSet.

    It is told by its slots, which all subclasses have, whatever they are called.
    """
    return bool(value.at("colData") or value.at("assayData"))


def _read_list(parts: dict[str, RValue], source: Source) -> Contents:
    """Return the tables of an R list: the part that `--layer` names, or its experiment or matrix.

    A matrix's sheet is the list's one data frame that has a row for each sample, if there is one.
    """
    layer = source.options.layer
    experiments = [key for key, part in parts.items() if _is_experiment(part)]
    if layer not in parts and len(experiments) == 1:
        return _read_experiment(
            parts[experiments[0]], f"{source.name} [{experiments[0]}]", layer, source
        )
    if layer:
        chosen = [layer]
    else:
        chosen = experiments or [key for key, part in parts.items() if len(part.shape) == 2]
    if len(chosen) != 1 or chosen[0] not in parts:
        raise InputError(
            f"{source.name}: is an R list of {listing([*parts])}; choose its table with --layer"
        )
    name = f"{source.name} [{chosen[0]}]"
    if chosen[0] in experiments:
        return _read_experiment(parts[chosen[0]], name, None, source)
    table = _table(parts.pop(chosen[0]), name)
    frames = {key: _frame(part) for key, part in parts.items() if _is_frame(part)}
    sheets = [key for key, frame in frames.items() if len(frame) == len(table.header) - 1]
    if len(sheets) != 1:
        return Contents(table)
    sheet = from_frame(frames[sheets[0]], f"{source.name} [{sheets[0]}]", is_sheet=True)
    return Contents(table, sheet)


def _read_experiment(value: RValue, name: str, layer: str | None, source: Source) -> Contents:
    """Return the chosen assay and the sheet of a SummarizedExperiment or an ExpressionSet.

    `--gene` may name a column about the genes, which then gives their names.
    """
    if value.at("assayData"):
        assays = dict(value.attributes["assayData"].items())
        usual = "exprs"
        samples, genes = value.at("phenoData", "data"), value.at("featureData", "data")
    else:
        assays = _assays(value.attributes["assays"])
        samples = value.at("colData")
        # Counts go before the first assay, since tximport puts its abundances first.
        usual = "counts" if "counts" in assays else next(iter(assays), "")
        ranges = value.at("rowRanges", "elementMetadata")
        genes = ranges or value.at("elementMetadata")
    assay = assays[chosen_layer(name, assays, layer, usual, source.options.note)]
    if len(assay.shape) != 2:
        raise InputError(
            f"{name}: its assay is a {assay.classes or 'vector'}; use as.matrix() in R"
        )
    limits.check_values(name, *assay.shape)
    sheet, about = (_frame(frame) if frame else pd.DataFrame() for frame in (samples, genes))
    numbered = [str(place) for place in range(1, 1 + assay.shape[1])]
    ids = assay.names_along(1) or (numbered if sheet.index.dtype.kind == "i" else list(sheet.index))
    if len({*ids}) < len(ids):  # R allows it, as the sheet goes with the assay by position
        ids = [f"{title} ({place})" for place, title in enumerate(ids, 1)]
    by_column = source.options.gene in about.columns
    names = about[source.options.gene].fillna("") if by_column else _gene_names(value, assay)
    if names is None:
        raise InputError(
            f"{name}: its genes have no names; --gene can be {listing([*about.columns])}"
        )
    corner = source.options.gene if by_column else "rownames"
    table = from_matrix(assay.matrix(), names, ids, name, corner)
    sheet = sheet.reset_index(drop=True)
    return Contents(table, own_sheet(name, sheet, "colnames", ids), value.classes[0])


def _assays(holder: RValue) -> dict[str, RValue]:
    """Return a SummarizedExperiment's assays by name, from its slot `assays`.

    Before 2019 they were kept in a reference class, whose fields are an environment.
    """
    fields = holder.attributes if holder.at("data") else dict(holder.items())
    data = fields.get("data") or fields[".->data"]
    return dict(data.attributes["listData"].items())


def _gene_names(experiment: RValue, assay: RValue) -> list[str] | None:
    """Return the genes' names from the experiment's slots or the assay's rows, or else None."""
    places = ("NAMES",), ("rowRanges", "ranges", "NAMES"), ("rowRanges", "partitioning", "NAMES")
    for place in places:
        if names := experiment.at(*place):
            return names.texts()
    return assay.names_along(0)


def _table(value: RValue, name: str, is_sheet: bool = False) -> Unread:
    """Return a data frame, or a matrix with row and column names, as a table; refuse all else."""
    if _is_frame(value):
        return from_frame(_frame(value), name, is_sheet=is_sheet)
    if len(value.shape) == 2:
        limits.check_values(name, *value.shape)
        if (rows := value.names_along(0)) and (columns := value.names_along(1)):
            return from_matrix(value.matrix(), rows, columns, name, corner="")
        kind = "matrix without row and column names"
    else:
        kind = "vector or array" if value.vector() is not None else [*value.classes, "object"][0]
    raise InputError(f"{name}: holds an R {kind}; {_REMEDY}")


def _frame(value: RValue) -> pd.DataFrame:
    """Convert a data.frame, or S4Vectors' DataFrame, to pandas. Two columns may have one name."""
    columns = list(_columns(value.at("listData") or value))
    frame = pd.DataFrame({place: column for place, (_, column) in enumerate(columns)})
    frame.columns = pd.Index([title for title, _ in columns], object)
    names = value.at("row.names") or value.at("rownames")
    if names and not np.ma.is_masked(names.node.value if names.kind == "INT" else 0):
        index = pd.Index(names.texts() if names.kind == "STR" else np.asarray(names.node.value))
        frame = frame.set_axis(index) if columns else pd.DataFrame(index=index)
    return frame


def _columns(frame: RValue) -> Iterator[tuple[str, Any]]:
    """Yield the title and the values of each column of a data frame.

    A column that is a matrix, as `scale` makes one, gives each of its columns. A list is left out.
    """
    for title, column in frame.items():
        if len(column.shape) == 2 and column.kind != "S4":
            width = column.shape[1]
            names = column.names_along(1) or [f"{title}.{place + 1}" for place in range(width)]
            yield from zip([title] if width == 1 else names, column.matrix().T, strict=True)
        elif (vector := column.vector()) is not None:
            yield title, vector
