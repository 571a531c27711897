"""Load a path as bytes, through any compression. Content tells the format, never the suffix."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from repjax.errors import InputError
from repjax.runtime.atomic import PathLike
from repjax.study.reading.options import Options
from repjax.study.reading.raw import archives, limits
from repjax.study.reading.raw.archives import Members
from repjax.study.reading.raw.decoding import as_utf8

_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_MOST_WRAPPINGS = 3
_PIECE = 2**24  # bytes that are read at once
_UNCOUNTED = 2**28  # decompressed bytes that may be kept before their total is known


@dataclass(frozen=True)
class Source:
    """A file's decompressed content, with its name for messages and the options for reading it."""

    name: str
    content: bytes
    options: Options

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8, with plain line breaks."""
        return as_utf8(self.name, self.content, self.options.encoding, self.options.note)

    def stream(self) -> io.BytesIO:
        """Return the content as a new binary file object."""
        return io.BytesIO(self.content)


@dataclass(frozen=True)
class Bundle:
    """The files of a folder or an archive, not yet read.

    Each is opened in its turn, so the limit of size is on each alone.
    """

    name: str
    members: Members
    options: Options

    def open(self, path: str) -> Source:
        """Read and decompress the member at `path`."""
        name = f"{self.name}/{path}"
        with _unpacking(self.name):
            return Source(name, _decompressed(name, self.members[path]()), self.options)


def load(path: PathLike, options: Options) -> Source | Bundle:
    """Read a file, and unwrap it down to a table's own format, or to an archive's several files."""
    name = str(path)
    if Path(path).is_dir():
        members = archives.of_folder(Path(path), _read, options.note)
        sheets = [file for file in members if Path(path, file).resolve() in options.sheet_files]
        return Bundle(name, {f: read for f, read in members.items() if f not in sheets}, options)
    content = _read(Path(path))
    for _ in range(_MOST_WRAPPINGS):
        content = _decompressed(name, content)
        with _unpacking(name):
            found = archives.of_archive(name, content)
            if found is None:
                continue
            if len(found) != 1:
                return Bundle(name, found, options)
            _, read_member = found.popitem()
            content = read_member()
    return Source(name, content, options)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    """Turn the errors of a damaged or locked archive into an `InputError`."""
    try:
        yield
    except (*_DAMAGE, RuntimeError) as error:  # a password or an unknown method is a RuntimeError
        raise InputError(
            f"{name}: is not a readable workbook, zip or tar archive ({error}); fetch it again"
        ) from None


def _read(path: Path) -> bytes:
    """Return the bytes of a file or a pipe, and refuse one that is too large or unreadable."""
    try:
        limits.check_bytes(str(path), "its size", path.stat().st_size)
        with path.open("rb") as file:
            return file.read() if path.is_file() else _read_pipe(str(path), file)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _read_pipe(name: str, file: IO[bytes]) -> bytes:
    """Read a stream of unknown length piece by piece, and refuse it once it is too large."""
    content = io.BytesIO()
    while content.write(file.read(_PIECE)):
        limits.check_bytes(name, "its size", content.tell())
    return content.getvalue()


def _decompressed(name: str, content: bytes) -> bytes:
    """Return the content with one layer of gzip, bzip2 or xz undone, if it has one."""
    for kind, (start, opener) in _COMPRESSIONS.items():
        if re.match(start, content):
            try:
                with opener(io.BytesIO(content)) as file:
                    return _read_decompressing(name, file)
            except _DAMAGE:
                problem = f"the {kind} file is cut short or damaged; fetch it again"
                raise InputError(f"{name}: {problem}") from None
    return content


def _read_decompressing(name: str, file: IO[bytes]) -> bytes:
    """Return all the bytes of a decompressing stream, and refuse it once it is too large.

    Past a modest size the bytes are counted without being kept, and then read again, so that a
    refused file never fills the memory.
    """
    kept = []
    size = 0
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
