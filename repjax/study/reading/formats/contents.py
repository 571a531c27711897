"""The tables that a format's reader returns, and helpers that the readers share."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import pandas as pd

from repjax.core.names import Note, listing
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.raw.source import Source
from repjax.study.reading.tables.table import Unread, from_frame

HDF5 = b"\x89HDF\r\n\x1a\n"


class Contents(NamedTuple):
    """A file's tables.

    Attributes:
        table: the expression, in any layout; None if the file only describes samples.
        sheet: the sample sheet that came with it.
        layout: a name to show in place of the layout's.
        options: the options that are left, if the format has carried some out.
    """

    table: Unread | None
    sheet: Unread | None = None
    layout: str | None = None
    options: Options | None = None


def own_sheet(name: str, samples: pd.DataFrame, title: str, ids: Iterable[object]) -> Unread:
    """Return a file's own description of its samples as a sheet, with `ids` under `title`."""
    frame = samples.assign(**{title: list(ids)})
    return from_frame(frame, f"{name} (its samples)")._replace(ids=title)


def chosen_layer(
    name: str, layers: Collection[str], asked: str | None, usual: str, note: Note
) -> str:
    """Return the name of the matrix to read: the one asked for, or else the only or usual one."""
    if not layers:
        raise InputError(f"{name}: has no expression values, neither in {usual} nor in a layer")
    layer = asked or (next(iter(layers)) if len(layers) == 1 else usual)
    if layer not in layers:
        raise InputError(
            f"{name}: has no {layer!r}; choose one of {listing([*layers])} with --layer"
        )
    if asked is None and {*layers} != {usual}:
        note(f"{name}: read {layer!r} of {listing([*layers])}; choose with --layer")
    return layer


def library(module: str, extra: str, source: Source, kind: str) -> ModuleType:
    """Import a module that comes with an extra, or say which to install."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{source.name}: is {kind}, which needs the extra [{extra}]: "
            f'in your clone of repjax, run pip install ".[{extra}]"'
        ) from None


@contextmanager
def parsing(source: Source, kind: str) -> Iterator[None]:
    """Turn a library's errors into an `InputError` that names the file, and hide its warnings.

    A library's reader may fail in any way on a damaged file.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"{source.name}: is not a readable {kind} ({cause}); "
            "if it is not cut short or damaged, save it as CSV"
        ) from None
