"""Write a file whole or not at all."""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from repjax.errors import InputError

PathLike = str | os.PathLike[str]

DRAFT_NAME = ".repjax-{}.tmp"
_drafts: set[Path] = set()  # those that are being written now


@contextmanager
def replacing(path: PathLike, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is complete. A new one gets `mode`."""
    with replacing_all([path], mode) as (file,):
        yield file


@contextmanager
def replacing_all(paths: Sequence[PathLike], mode: int = 0o666) -> Iterator[list[BinaryIO]]:
    """Open files of which none takes the place of its path until all are complete."""
    with ExitStack() as stack:
        drafts = [stack.enter_context(_draft(path, mode)) for path in paths]
        yield [file for file, _ in drafts]
        for file, _ in drafts:
            file.flush()
            os.fsync(file.fileno())
            file.close()
        for file, target in drafts:
            Path(file.name).replace(target)


def check_writable(path: PathLike) -> None:
    """Refuse now what `replacing` would refuse later, and leave `path` as it is."""
    with _draft(path, 0o600):
        pass


def discard_drafts() -> None:
    """Remove the unfinished files of a process that is about to stop."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _draft(path: PathLike, mode: int) -> Iterator[tuple[BinaryIO, Path]]:
    """Yield a new temporary file beside the real path of `path`, and that real path.

    The file is removed at the end unless it was renamed. An `OSError` becomes an `InputError`.
    """
    target = Path(os.path.realpath(path))
    draft = target.parent / DRAFT_NAME.format(os.urandom(8).hex())
    _drafts.add(draft)
    try:
        old_mode = _mode_to_keep(target)
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            if old_mode is not None:
                draft.chmod(old_mode)
            yield file, target
    except OSError as error:
        absent = isinstance(error, FileNotFoundError)
        cause = f"there is no folder {target.parent}" if absent else error.strerror or error
        raise InputError(f"{path}: cannot be written: {cause}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.remove(draft)


def _mode_to_keep(target: Path) -> int | None:
    """Return the mode of the file at `target`, or None if there is none.

    A folder, a device or a read-only file raises an `OSError`. Renaming over a file ignores its
    mode, so that is checked here.
    """
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(mode):
        raise OSError("it is a folder or a device; name a file")
    if not (mode & 0o222 and os.access(target, os.W_OK)):  # root has access to everything
        raise OSError("it is read-only; choose another name")
    return mode
