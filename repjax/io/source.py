"""From a file to UTF-8 text, whatever it was saved as. Formats are told apart by content."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from datetime import datetime, time
from pathlib import Path
from typing import Any

from repjax.errors import InputError
from repjax.io.atomic import PathLike

MAX_BYTES = 2**31  # of a file, also once it is decompressed
MAX_VALUES = 5 * 10**8  # of a table or a cohort
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
Note = Callable[[str], None]


def texts_of(path: PathLike, encoding: str | None, note: Note) -> dict[str, bytes]:
    """Each worksheet of a workbook as CSV, or else the file's text under the name ""."""
    content = _content(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _worksheets(path, content, note)
    text = _as_utf8(path, content, encoding, note)
    if b"\r" in text:
        text = re.sub(b"\r+\n?", b"\n", text) if b"\r\r\n" in text[:9999] else text
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return {"": text.removesuffix(b"\x1a")}


def _too_large(path: PathLike, what: str) -> InputError:
    return InputError(
        f"{path}: {what} is past the limit of {MAX_BYTES / 2**30:g} GiB; keep fewer genes"
    )


def _content(path: PathLike) -> bytes:
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise _too_large(path, "its size")
        with Path(path).open("rb") as file:
            content = _read_bounded(path, file)
        if content.startswith(b"\x1f\x8b"):
            # Counting first keeps a file that is too large out of memory.
            with gzip.open(io.BytesIO(content)) as file:
                if len(content) * 1032 > MAX_BYTES and file.seek(MAX_BYTES + 1) > MAX_BYTES:
                    raise _too_large(path, "its decompressed size")
            content = gzip.decompress(content)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is cut short or damaged; fetch it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return content


def _read_bounded(path: PathLike, file: io.BufferedReader) -> bytes:
    parts: list[bytes] = []
    while part := file.read(2**24):
        parts.append(part)
        if sum(map(len, parts)) > MAX_BYTES:
            raise _too_large(path, "its size")
    return b"".join(parts)


def _as_utf8(path: PathLike, content: bytes, encoding: str | None, note: Note) -> bytes:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if encoding is None and max(even, odd) > 4 * min(even, odd) + 2:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is not None or not content.isascii():
        try:
            content = content.decode(encoding or "utf-8").replace("\ufeff", "").encode()
        except (UnicodeError, LookupError) as error:
            if encoding is not None:
                raise InputError(f"{path}: is not {encoding} ({error}); check --encoding") from None
            if b"\0" not in content:
                note(f"{path}: not UTF-8, so read as Windows-1252; for odd names, use --encoding")
            content = content.decode("cp1252", "backslashreplace").encode()
    if b"\0" in content:
        raise InputError(f"{path}: is not text, gzip or Excel; save it as CSV")
    return content


def _worksheets(path: PathLike, content: bytes, note: Note) -> dict[str, bytes]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_archive(path, zipfile.ZipFile(io.BytesIO(content)), note)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: is not a readable workbook ({error}); save it as CSV") from None
    texts = {}
    for name, sheet in sheets.items():
        text = io.StringIO()
        rows = sheet.to_python(skip_empty_area=False)
        csv.writer(text, lineterminator="\n").writerows(map(cell_text, row) for row in rows)
        texts[name] = text.getvalue().encode()
    return texts


def _check_archive(path: PathLike, archive: zipfile.ZipFile, note: Note) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise _too_large(path, "its decompressed size")
    for name in archive.namelist():
        xml = archive.read(name)
        if errors := xml.count(b' t="e"'):
            note(f"{path}: took {errors} cells with errors such as #DIV/0! as missing")
        corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml[:4096])
        if corner:
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
            if columns * int(corner[2]) > MAX_VALUES // 10:
                raise InputError(
                    f"{path}: a worksheet reaches cell {(corner[1] + corner[2]).decode()}, past "
                    f"the limit of {MAX_VALUES // 10:,} cells; delete stray cells, or save as CSV"
                )


def cell_text(cell: Any) -> str:
    """A typed cell as a person would have written it."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell)
