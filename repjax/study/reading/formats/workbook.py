"""Excel and OpenDocument workbooks, through calamine: which worksheets hold the cohort."""

import csv
import io
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from repjax.core.names import cell_text, listing
from repjax.errors import InputError
from repjax.study.reading.formats.contents import Contents, parsing
from repjax.study.reading.formats.workbook_checks import XLS, check_worksheet
from repjax.study.reading.options import Options
from repjax.study.reading.raw.archives import ZIP
from repjax.study.reading.raw.source import Source
from repjax.study.reading.roles import columns, layouts
from repjax.study.reading.roles.vocabulary import is_clinical
from repjax.study.reading.tables import delimited
from repjax.study.reading.tables.numbers import guess_decimal, readings
from repjax.study.reading.tables.table import Unread


class _Worksheet(NamedTuple):
    """A worksheet's table, and the notes that apply if it is used."""

    table: Unread
    notes: list[str]


def recognises(source: Source) -> bool:
    """Return whether the file is an .xls, or a zip archive that `load` left as a workbook."""
    return source.content.startswith((ZIP, XLS))


def read(source: Source) -> Contents:
    """Return the worksheet of expression, and any worksheet that describes its samples."""
    worksheets = _worksheets(source)
    tables = {title: worksheet.table for title, worksheet in worksheets.items()}
    used = _choose(source.name, tables, replace(source.options, note=lambda _: None))
    if source.options.worksheet is None and len(tables) > 1:
        sheet = f", with {used[1]!r} as its sample sheet," if len(used) > 1 else ""
        source.options.note(
            f"{source.name}: read the worksheet {used[0]!r}{sheet} of {listing([*tables])}"
        )
    for title in used:
        for note in worksheets[title].notes:
            source.options.note(note)
    return Contents(tables[used[0]], tables[used[1]] if len(used) > 1 else None)


def _worksheets(source: Source) -> dict[str, _Worksheet]:
    """Return the worksheets, by title, that hold a table and are visible or were asked for."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    wanted = source.options.worksheet
    with parsing(source, "workbook"):
        book = CalamineWorkbook.from_filelike(source.stream())
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible or s.name == wanted]
    if wanted is not None and wanted not in titles:
        raise InputError(f"{source.name}: has no {wanted!r}; --worksheet can be {listing(titles)}")
    found = {}
    refusals = []
    for title in titles:
        notes: list[str] = []
        try:
            with parsing(source, "workbook"):
                check_worksheet(source, title, notes.append)
                rows = _unmerged(book.get_sheet_by_name(title))
        except InputError:
            if wanted in (None, title):
                raise
            continue
        try:
            found[title] = _Worksheet(
                _table(rows, f"{source.name} [{title}]", source, notes), notes
            )
        except InputError as error:
            if title == wanted:
                raise
            refusals.append(error)
    if not found:
        raise refusals[0] if refusals else InputError(f"{source.name}: has no visible worksheet")
    return found


def _unmerged(worksheet: Any) -> list[list[Any]]:
    """Return a worksheet's rows, with a merged cell's value in every row that it covers.

    Across columns that holds only in a row such as `patient`, since otherwise it is a title.
    """
    rows = worksheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in worksheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            across = left > 0 and is_clinical(cell_text(rows[top][0]))
            width = len(rows[top][left : right + 1]) if across else 1
            for row in rows[top : bottom + 1]:
                row[left : left + width] = [rows[top][left]] * width
    return rows


def _table(rows: list, name: str, source: Source, notes: list[str]) -> Unread:
    """Return a worksheet's rows as a table, by writing them as delimited text and parsing that.

    Cells that are numbers are written with the decimal mark of those that were typed as text.
    """
    is_header = partial(columns.is_header, options=source.options)
    typed = (cell for row in rows for cell in row if isinstance(cell, str))
    decimal = source.options.decimal or guess_decimal(typed) or ""
    delimiter = ";" if decimal == "," else ","
    as_text = _with_decimal_comma if decimal == "," else cell_text
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(as_text, row) for row in rows)
    content = text.getvalue().replace("\r", "").encode()
    return delimited.parse(content, name, is_header, decimal, notes.append, delimiter=delimiter)


def _with_decimal_comma(cell: object) -> str:
    """Return a cell as text, with a decimal comma if it is a float."""
    return cell_text(cell).replace(".", ",") if isinstance(cell, float) else cell_text(cell)


def _choose(name: str, tables: dict[str, Unread], options: Options) -> list[str]:
    """Return the title of the worksheet to read, followed by its sample sheet's if it has one.

    The choice is a matrix and its sheet; or else the only worksheet with patients and visits; or
    else the only worksheet.
    """
    headed = [title for title, table in tables.items() if columns.is_header(table.header, options)]
    others = [title for title in tables if title not in headed]
    if options.as_sheet:
        return _only_choice(
            name, [[title] for title in headed or others], "save the sample sheet alone"
        )
    if options.worksheet is not None:
        others = [title for title in others if title == options.worksheet]
    pairs = [
        [matrix, sheet]
        for matrix in others
        for sheet in headed
        if _is_sheet_of(tables[sheet], tables[matrix], options)
    ]
    if options.worksheet is not None:
        return pairs[0] if len(pairs) == 1 else [options.worksheet]
    choices = pairs or [[title] for title in headed or others]
    return _only_choice(name, choices, "choose the expression with --worksheet")


def _only_choice(name: str, choices: list[list[str]], remedy: str) -> list[str]:
    """Return the one choice of worksheets, and refuse several."""
    if len(choices) > 1:
        titles = dict.fromkeys(title for choice in choices for title in choice)
        raise InputError(f"{name}: has tables in the worksheets [{listing([*titles])}]; {remedy}")
    return choices[0]


def _is_sheet_of(sheet: Unread, matrix: Unread, options: Options) -> bool:
    """Return whether `sheet` lists the matrix's samples, and is not itself the larger table."""
    with suppress(InputError):
        larger = options.worksheet is not None or _count_measurements(matrix) > _count_measurements(
            sheet
        )
        return larger and layouts.describes(sheet, matrix, options)
    return False


def _count_measurements(table: Unread) -> int:
    """Return roughly how many numbers a table has that could be expression."""
    numeric = sum(
        any(map(readings, cells)) and not is_clinical(title)
        for title, cells in zip(table.header, table.preview, strict=False)
    )
    return (numeric + len(table.header) - len(table.preview)) * len(table.read(()).frame)
