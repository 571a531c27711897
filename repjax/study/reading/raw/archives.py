"""The files of a folder, a tar or a zip archive. Nothing is unpacked to disk."""

import io
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from repjax.core.names import Note
from repjax.errors import InputError
from repjax.study.reading.raw import limits

Members = dict[str, Callable[[], bytes]]  # each file's path within, and how to read it

ZIP = b"PK\x03\x04"
_MOST_FILES = 200_000
# What travels with tables, QIIME 2's bookkeeping included.
_CLUTTER = re.compile(
    r"(^|/)(\.|__macosx/|provenance/|readme|licen[cs]e|version$|checksums?\.|metadata\.yaml$"
    r"|md5sums?\b|filelist\.txt$|thumbs\.db$|desktop\.ini$)|/$",
    re.IGNORECASE,
)


def of_folder(folder: Path, read: Callable[[Path], bytes], note: Note) -> Members:
    """Return a folder's files by relative path, each with a function that reads it.

    Files are found at any depth, and through links, as workflow managers publish their results.
    """
    members: Members = {}
    for path in _files(folder, frozenset(), note):
        members[path.relative_to(folder).as_posix()] = partial(read, path)
        if len(members) > _MOST_FILES:
            raise InputError(
                f"{folder}: has over {_MOST_FILES:,} files; name the samples' own folder"
            )
    return _without_clutter(members)


def _files(folder: Path, above: frozenset[Path], note: Note) -> Iterator[Path]:
    """Yield every file under a folder, and note broken links and unreadable folders.

    A link back to a folder `above` this one, or to a parent of those, is not followed.
    """
    above |= {folder.resolve(), *folder.resolve().parents}
    try:
        for path in folder.iterdir():
            if path.is_file():
                yield path
            elif not path.exists():
                note(f"{path}: left out, as it is a link to nothing")
            elif path.is_dir() and path.resolve() not in above:
                yield from _files(path, above, note)
    except OSError as error:
        note(f"{folder}: left out, as it cannot be read: {error.strerror}")


def of_archive(name: str, content: bytes) -> Members | None:
    """Return the files of a tar or zip archive, or None for a workbook or what is no archive.

    A saved model and a Word document are zip archives too, and are refused.
    """
    if content[257:262] == b"ustar":
        return _without_clutter(_tar_members(name, content))
    if not content.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    paths = archive.namelist()
    sizes = [member.file_size for member in archive.infolist()]
    is_workbook = "content.xml" in paths or any(path.startswith("xl/workbook.") for path in paths)
    limits.check_bytes(
        name, "its decompressed size", sum(sizes) if is_workbook else max([0, *sizes])
    )
    if is_workbook:
        return None
    if "model.json" in paths:
        raise InputError(
            f"{name}: this is a model, not a cohort; apply it with `repjax predict MODEL FILE`"
        )
    if "word/document.xml" in paths:
        raise InputError(f"{name}: is a Word document; save its table as CSV")
    return _without_clutter({path: partial(archive.read, path) for path in paths})


def _tar_members(name: str, content: bytes) -> Members:
    """Return the regular files of a tar archive. Links are not followed."""
    archive = tarfile.TarFile(fileobj=io.BytesIO(content))
    files = [member for member in archive if member.isfile()]
    limits.check_bytes(name, "its unpacked size", max([0, *(file.size for file in files)]))

    def read(member: tarfile.TarInfo) -> bytes:
        return tarfile.ExFileObject(archive, member).read()

    return {member.name.removeprefix("./"): partial(read, member) for member in files}


def _without_clutter(members: Members) -> Members:
    """Return the members sorted by path, without hidden files, READMEs, checksums and the like."""
    return {path: members[path] for path in sorted(members) if not _CLUTTER.search(path)}
