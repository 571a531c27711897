"""Print for people or for programs. Text from a user's file never acts as markup or control."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def _plain(text: object) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: str = "") -> None:
    """A line of the result."""
    print(_plain(text).encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))


def note(text: str) -> None:
    """A line about the run, on stderr."""
    print(_plain(text), file=sys.stderr)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 1) -> None:
    """A table whose first `labels` columns are text, and whose others are numbers."""
    drawn = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        drawn.add_column(
            Text(title), justify="left" if index < labels else "right", overflow="fold"
        )
    for row in rows:
        drawn.add_row(*(Text(_plain(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(drawn)


def result(as_json: bool, text: str, **facts: Any) -> None:
    """What a command did, as a sentence or as JSON."""
    if as_json:
        print(to_json(facts))
    else:
        say(text)


def cell(values: dict[str, Any]) -> str:
    """Hyperparameters in words."""
    return ", ".join(f"{name} {value:g}" for name, value in values.items())


def percent(share: float) -> str:
    """A fraction in percent."""
    return "n/a" if math.isnan(share) else f"{100 * share:.1f}"


def to_json(value: dict[str, Any]) -> str:
    """Strict JSON, in which an undefined number is null."""

    def simple(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        item = (
            vars(item)
            if is_dataclass(item)
            else item._asdict()
            if hasattr(item, "_asdict")
            else item
        )
        if isinstance(item, dict):
            return {key: simple(part) for key, part in item.items()}
        if isinstance(item, list | tuple):
            return [simple(part) for part in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(simple(value))
