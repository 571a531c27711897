"""Checks on a worksheet's XML, for what calamine does not tell about it.

It allocates the whole rectangle up to the farthest filled cell, and it gives errors and formulas
without a stored value as empty cells.
"""

import re
import zipfile
from xml.etree import ElementTree

from repjax.core.names import Note, counted
from repjax.errors import InputError
from repjax.study.reading.raw import limits
from repjax.study.reading.raw.source import Source

XLS = b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 5 * 10**7
_SMALL, _MOST_EMPTY = 10**5, 20  # a larger rectangle may have this many cells to each filled one
_FILLED = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]+)(\d+)"[^>/]*>\s*<(?!/)')
_UNCOMPUTED = re.compile(rb"(?:</f>|<f\b[^>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")


def check_worksheet(source: Source, title: str, note: Note) -> None:
    """Refuse a worksheet that is too large, and say which of its cells will be lost."""
    name = f"{source.name} [{title}]"
    if source.content.startswith(XLS):  # whose worksheets are small by their format
        return
    xml = _worksheet_xml(zipfile.ZipFile(source.stream()), title)
    _check_extent(name, xml)
    errors = xml.count(b' t="e"') + xml.count(b'value-type="error"')
    uncomputed = len(_UNCOMPUTED.findall(xml)) if b"<f" in xml else 0
    if errors:
        note(f"{name}: took {counted(errors, 'cell')} with errors such as #DIV/0! as missing")
    if uncomputed:
        note(
            f"{name}: took {counted(uncomputed, 'formula')} with no stored value as missing; "
            "open and save the workbook to compute them"
        )


def _worksheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    """Return the XML of one worksheet of an .xlsx, of all in an .ods, or b"" for a binary .xlsb."""
    if "xl/workbook.xml" not in archive.namelist():
        return archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _check_extent(name: str, xml: bytes) -> None:
    """Refuse a worksheet whose filled cells span a rectangle that is too large or nearly empty.

    The declared dimension is not used, since it counts cells that only have a format.
    """
    filled = 0
    rightmost = lowest = (b"A", b"1")  # a cell's column letters and row number
    for cell in _FILLED.finditer(xml):
        filled += 1
        lowest = (cell[1], cell[2])
        if (len(cell[1]), cell[1]) > (len(rightmost[0]), rightmost[0]):
            rightmost = lowest
    width = sum((letter - 64) * 26**place for place, letter in enumerate(rightmost[0][::-1]))
    cells = width * int(lowest[1])
    corners = " and ".join(dict.fromkeys(b"".join(cell).decode() for cell in (lowest, rightmost)))
    if cells > max(_SMALL, _MOST_EMPTY * filled):
        raise InputError(
            f"{name}: has only {filled:,} filled cells, but reaches as far as {corners}, which is "
            "past the limit; delete the stray cells"
        )
    if cells > _MOST_CELLS:
        raise InputError(
            f"{name}: reaches {corners}, past the limit of {_MOST_CELLS:,} cells; save it as CSV"
        )
    limits.check_values(name, 4 * cells)  # a cell is a Python object on its way
