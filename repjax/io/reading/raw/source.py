"""From a path to bytes, through any compression. All is told by content, and nothing by suffix."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from repjax.core.names import listing
from repjax.errors import InputError
from repjax.io.atomic import PathLike
from repjax.io.reading.options import Options
from repjax.io.reading.raw import limits
from repjax.io.reading.raw.decoding import as_utf8

ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MOST_WRAPPINGS = 3
_PIECE, _UNCOUNTED = 2**24, 2**28
# What travels with a table in an archive, QIIME 2's bookkeeping included.
_CLUTTER = re.compile(
    r"(^|/)(\.|__macosx/|provenance/|readme|licen[cs]e|version$|checksums?\.|metadata\.yaml$)|/$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Source:
    """A file's content, decompressed."""

    name: str
    content: bytes
    options: Options

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8, with plain line breaks."""
        return as_utf8(self.name, self.content, self.options.encoding, self.options.note)

    def stream(self) -> io.BytesIO:
        return io.BytesIO(self.content)


def load(path: PathLike, options: Options) -> Source:
    """Read a file, and unwrap it down to a table's own format."""
    name = str(path)
    try:
        limits.check_bytes(name, "its size", Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            content = _read_pipe(name, file) if not Path(path).is_file() else file.read()
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    for _ in range(_MOST_WRAPPINGS):
        content = _unzipped(name, _decompressed(name, content))
    return Source(name, content, options)


def _read_pipe(name: str, file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while content.write(file.read(_PIECE)):
        limits.check_bytes(name, "its size", content.tell())
    return content.getvalue()


def _decompressed(name: str, content: bytes) -> bytes:
    for kind, (start, opener) in _COMPRESSIONS.items():
        if re.match(start, content):
            try:
                with opener(io.BytesIO(content)) as file:
                    return _expand(name, file)
            except _DAMAGE:
                problem = f"the {kind} file is cut short or damaged; fetch it again"
                raise InputError(f"{name}: {problem}") from None
    return content


def _expand(name: str, file: IO[bytes]) -> bytes:
    """Past a modest size, count without keeping, so that a refused file never fills the memory."""
    kept, size = [], 0
    while piece := file.read(_PIECE):
        size += len(piece)
        limits.check_bytes(name, "its decompressed size", size)
        if size <= _UNCOUNTED:
            kept.append(piece)
    if size <= _UNCOUNTED:
        return b"".join(kept)
    kept.clear()
    file.seek(0)
    return file.read(size)


def _unzipped(name: str, content: bytes) -> bytes:
    """The one table in a zip archive. A workbook, which is an archive too, stays as it is."""
    if not content.startswith(ZIP):
        return content
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(name, "its decompressed size", size)
        members = archive.namelist()
        if "content.xml" in members or any(m.startswith("xl/workbook.") for m in members):
            return content
        return archive.read(_only_table(name, members))
    except (*_DAMAGE, RuntimeError) as error:  # a password or an unknown method is a RuntimeError
        raise InputError(
            f"{name}: is not a readable workbook or zip archive ({error}); fetch it again"
        ) from None


def _only_table(name: str, members: list[str]) -> str:
    if "model.json" in members:
        raise InputError(
            f"{name}: this is a model, not a cohort; apply it with `repjax predict MODEL FILE`"
        )
    if "word/document.xml" in members:
        raise InputError(f"{name}: is a Word document; save its table as CSV")
    tables = [member for member in members if not _CLUTTER.search(member)]
    if len(tables) != 1:
        raise InputError(
            f"{name}: is a zip archive of {len(tables)} files ({listing(tables)}), "
            "not of one table; unpack it, and name the table"
        )
    return tables[0]
