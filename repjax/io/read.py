"""Read a cohort from whatever a researcher has."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from repjax.cohort import Cohort
from repjax.errors import InputError
from repjax.io import columns, delimited, geo, layouts
from repjax.io.assemble import assemble
from repjax.io.source import Note, texts_of
from repjax.io.table import Unread, from_frame, listing

Names = str | Sequence[str]


def read_cohort(
    path: Any,
    *,
    samples: Any = None,
    patient: str | None = None,
    visit: str | None = None,
    response: str | None = None,
    gene: str | None = None,
    value: str | None = None,
    sample: str | None = None,
    good: Names = (),
    visit_order: Names = (),
    ignore: Names = (),
    keep: Names = (),
    log: bool | None = None,
    worksheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Cohort:
    """Read delimited text, gzip, Excel, a GEO series matrix, a DataFrame or an AnnData.

    What was left out or assumed is in the cohort's `notes`, and is logged as a warning. Lists can
    also be text with commas, as on the command line.

    Args:
        path: a table with a row per sample, a long table, or a genes × samples matrix.
        samples: the matrix's sample sheet, as a path or a DataFrame.
        patient, visit, response: these columns' names, where they are not the usual ones.
        gene, value: the same, for a long table.
        sample: the sheet's column of sample ids; by default the one that matches the matrix.
        good: the good responses, all others being poor; or a threshold such as "<=250".
        visit_order: the visits in time order.
        ignore: columns to leave out.
        keep: columns that are genes, although their names suggest otherwise.
        log: whether to take logarithms; see `Cohort.logged`. None does not, but may suggest it.
        worksheet: which worksheet of a workbook `path` holds the expression.
        encoding: of a text file that has no byte-order mark and is not UTF-8.
        decimal: "." or ",", where the file leaves it unclear.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"Subject": "007", "Time": ["week 2", "day 3"], "MX1": [4.0, 2.5]})
    >>> rj.read_cohort(table).visits
    ('day 3', 'week 2')
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    notes: list[str] = []
    given = {"patient": patient, "visit": visit, "response": response}
    given |= {"gene": gene, "value": value, "sample": sample}
    choices = layouts.Choices(given, _names(ignore), _names(keep))
    opened = partial(_open, given=given, encoding=encoding, decimal=decimal, note=notes.append)

    if hasattr(path, "obs") and hasattr(path, "to_df"):
        profiles, name = layouts.annotated(path, choices), "AnnData"
    else:
        table, sheet = opened(path, "DataFrame", worksheet)
        sheet, name = sheet if samples is None else opened(samples, "samples", None)[0], table.name
        if sheet is None:
            profiles = layouts.one_table(table, choices, notes.append)
        else:
            profiles = layouts.matrix_and_sheet(table, sheet, choices, notes.append)
    cohort = assemble(profiles, _names(good), _names(visit_order) or None, notes.append)

    used = zip(profiles.keys._fields, profiles.keys, strict=True)
    found = {role: profiles.table.header[column] for role, column in used if column is not None}
    columns.note_dates(name, cohort.genes, notes.append)
    _note_doubts(cohort, name, log, notes.append)
    for note in notes:
        logging.getLogger("repjax").warning(note)
    cohort = replace(
        cohort, notes=tuple(notes), source={"name": name, "layout": profiles.layout} | found
    )
    return cohort.logged() if log else cohort


def _names(names: Any) -> list[str]:
    parts = names.split(",") if isinstance(names, str) else np.atleast_1d(names).tolist()
    return [str(part).strip() for part in parts if str(part).strip()]


def _open(
    source: Any,
    title: str,
    worksheet: str | None,
    *,
    given: columns.Given,
    encoding: str | None,
    decimal: str | None,
    note: Note,
) -> tuple[Unread, Unread | None]:
    """A table, and the sample sheet that came inside it, if any."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source, title, decimal), None
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a cohort is a path, a DataFrame or an AnnData, not a {type(source).__name__}"
        )
    texts, name = texts_of(source, encoding, note), str(source)
    is_header = partial(columns.is_header, given=given)
    if "" not in texts:
        worksheet = _choose(name, texts, worksheet, is_header, note)
        name, decimal = f"{name} [{worksheet}]", decimal or ""
    text = texts.get("", texts.get(worksheet or "", b""))
    if geo.is_series_matrix(text):
        return geo.split(text, name, decimal, note)
    return delimited.parse(text, name, is_header, decimal, note), None


def _choose(
    name: str, texts: dict[str, bytes], wanted: str | None, is_header: Any, note: Note
) -> str:
    """The worksheet asked for, or the only one, or the only one with patients and visits."""
    filled = [title for title, text in texts.items() if text.strip(b', \n"')]
    headed = [
        title
        for title in filled
        if any(is_header(line.decode().split(",")) for line in texts[title].split(b"\n", 60)[:60])
    ]
    found = [wanted] if wanted is not None else filled if len(filled) == 1 else headed
    if len(found) != 1 or found[0] not in filled:
        raise InputError(
            f"{name}: has tables in the worksheets [{listing(filled)}]; choose one with --worksheet"
        )
    if wanted is None and len(filled) > 1:
        note(f"{name}: read only the worksheet {found[0]!r} of {listing(filled)}")
    return found[0]


def _note_doubts(cohort: Cohort, name: str, log: bool | None, note: Note) -> None:
    x = cohort.x
    high, low = np.fmax.reduce(x, axis=2), np.fmin.reduce(x, axis=2)
    repeated = (~np.isnan(x)).sum(axis=2).max(axis=0) > 1
    fixed = repeated & ~(high > low).any(axis=0) & (np.fmax.reduce(high) > np.fmin.reduce(low))
    if names := [cohort.genes[gene] for gene in np.flatnonzero(fixed)]:
        note(f"{name}: {listing(names, 20)} never change within a patient; genes? See --ignore")
    some = x.ravel()[:: x.size // 10**6 + 1]
    positive = some[some > 0]
    if log is not None or not positive.size or (low < 0).any():
        return
    if positive.max() > 500 or positive.mean() > 4 * np.median(positive):
        note(f"{name}: the values look like raw counts or intensities; consider --log")
