"""Check where results will go before any work, so that neither the work nor a file is lost."""

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from repjax.errors import InputError
from repjax.runtime.atomic import PathLike, check_writable

Input = PathLike | Sequence[PathLike] | None
TABLES = "metrics.csv", "predictions.csv", "genes.csv"


def check_outputs(
    outputs: Iterable[PathLike | None], *inputs: Input, folder: Path | None = None
) -> None:
    """Refuse an output that cannot be written, or that is also an input or another output.

    Args:
        outputs: all the files that will be written. None stands for an option that is not given.
        inputs: the files, and the folders of samples, that are read.
        folder: one to make for the outputs. After a refusal it is removed again.
    """
    written: dict[Hashable, PathLike] = {}
    with _making_folder(folder) if folder else nullcontext():
        for path in (path for path in outputs if path is not None):
            check_writable(path)
            if (file := _file_identity(path)) in written:
                raise InputError(
                    f"{path}: another result goes to {written[file]} too, and one of them would "
                    "be lost; choose another name"
                )
            written[file] = path
        for path in _files_read(inputs):
            if (file := _file_identity(path)) in written:
                raise InputError(
                    f"{written[file]}: is also an input ({path}), which would be lost; "
                    "choose another name"
                )


def _file_identity(path: PathLike) -> Hashable:
    """Return a key that is equal for all names of one file: relative, linked, or hard-linked."""
    real = Path(os.path.realpath(path))
    with suppress(OSError):
        if (status := real.stat()).st_ino:  # some network drives number no files
            return status.st_dev, status.st_ino
    return real


def _files_read(inputs: Iterable[Input]) -> Iterator[PathLike]:
    """Yield the path of every file that the inputs stand for.

    Only a folder's samples count, so that a report can be kept beside them.
    """
    for given in filter(None, inputs):
        if not isinstance(given, str | os.PathLike):
            yield from _files_read(given)
        elif not os.path.isdir(given):  # noqa: PTH112  `Path.is_dir` raises in a closed folder
            yield given
        else:
            from repjax.study.reading.formats.per_sample import sample_files
            from repjax.study.reading.options import Options
            from repjax.study.reading.raw.source import Bundle, load

            with suppress(InputError):  # reading will say what is wrong with the folder
                if isinstance(bundle := load(given, Options(note=lambda _: None)), Bundle):
                    yield from (Path(given, name) for name in sample_files(bundle))


@contextmanager
def _making_folder(folder: Path) -> Iterator[None]:
    """Make a folder with its parents, and remove the new ones if the block fails."""
    real = Path(os.path.realpath(folder))
    new = [each for each in (real, *real.parents) if not os.path.lexists(each)]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None
        yield
    except InputError:
        for each in new:
            with suppress(OSError):
                each.rmdir()
        raise
