"""Turn a text file into UTF-8 with plain line breaks."""

import codecs
import re

from repjax.core.names import Note
from repjax.errors import InputError

UNREADABLE = "\ufffd"
# How "surrogateescape" marks each byte that is not UTF-8, and what Windows-1252 means by it.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(name: str, content: bytes, encoding: str | None, note: Note) -> bytes:
    """Return a text file's content as UTF-8 with plain line breaks, and refuse a binary file.

    A byte-order mark overrules `encoding`.
    """
    if content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
        encoding = None
    else:
        encoding = _encoding_from_bom(content) or encoding or _unmarked_utf16(content)
    if encoding is not None:
        try:
            content = content.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{name}: is not {encoding} ({error}); check --encoding") from None
    if b"\0" in content:
        raise InputError(
            f"{name}: is not text, gzip or Excel, nor another known format; save it as CSV"
        )
    if not content.isascii():
        content = _decoded(name, content, note).replace("\ufeff", "").encode()
    if b"\r" in content:
        if b"\r\r\n" in content[:9999]:
            content = re.sub(b"\r+\n?", b"\n", content)
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")


def _encoding_from_bom(content: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that a byte-order mark declares, or None."""
    return next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )


def _unmarked_utf16(content: bytes) -> str | None:
    """Return the encoding of UTF-16 text that has no byte-order mark, or None for other text.

    In UTF-16, every other byte of a table is zero.
    """
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if max(even, odd) <= 4 * min(even, odd) + 2:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decoded(name: str, content: bytes, note: Note) -> str:
    """Return UTF-8 as text, with any byte that is no part of it read as Windows-1252."""
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    note(f"{name}, line {line}: not UTF-8, so read as Windows-1252; for odd names, use --encoding")
    return content.decode(errors="surrogateescape").translate(_WINDOWS_1252)
