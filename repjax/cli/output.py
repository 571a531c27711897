"""Print for people or for programs. Text from a user's file never acts as markup or control."""

import json
import math
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from typing import Any, TextIO

from repjax.core.display import WIDTH, Sheet, printable, wrapped
from repjax.errors import InputError


def _print(text: str, stream: TextIO) -> None:
    """Print a line, and escape the characters that the stream cannot encode.

    A closed pipe, as after `head`, is ignored: it must not stop the files from being written.
    """
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise InputError(f"stdout: cannot be written: {error.strerror}") from None


def say(text: str = "") -> None:
    """Print one line of the result on stdout."""
    _print(printable(text), sys.stdout)


def paragraph(text: str) -> None:
    """Print sentences of the result on stdout, wrapped to fit the terminal."""
    _print(wrapped(text), sys.stdout)


def next_step(advice: str, *command: str) -> None:
    """Print what to do next, and then any `command`, wrapped so that it can be pasted."""
    say()
    paragraph(f"Next: {advice}")
    line = " "
    for part in command:
        if line.strip() and len(f"{line} {part} \\") > WIDTH:
            say(f"{line} \\")
            line = "   "
        line += f" {part}"
    if command:
        say(line)


def note(text: str) -> None:
    """Print a line about the run on stderr."""
    _print(printable(text), sys.stderr)


def show(sheet: Sheet, first: bool = False) -> None:
    """Print a sheet, after an empty line unless it comes `first`."""
    _print(sheet.text() if first else f"\n{sheet.text()}", sys.stdout)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 1) -> None:
    """Print a table whose first `labels` columns are text, and whose others are numbers."""
    show(Sheet("", header, [[str(cell) for cell in row] for row in rows], labels=labels))


def result(as_json: bool, text: str, **facts: Any) -> None:
    """Print what a command did: the `text`, or the `facts` as JSON."""
    if as_json:
        say(to_json(facts))
    else:
        paragraph(text)


def to_json(value: dict[str, Any]) -> str:
    """Return `value` as strict JSON, in which a NaN or an infinity is null."""
    return json.dumps(_jsonable(value))


def _jsonable(item: Any) -> Any:
    """Convert arrays, dataclasses and named tuples, at any depth, to what JSON can hold."""
    if hasattr(item, "tolist"):
        return _jsonable(item.tolist())
    if is_dataclass(item):
        return _jsonable(vars(item))
    if hasattr(item, "_asdict"):
        return _jsonable(item._asdict())
    if isinstance(item, dict):
        return {key: _jsonable(part) for key, part in item.items()}
    if isinstance(item, list | tuple):
        return [_jsonable(part) for part in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
