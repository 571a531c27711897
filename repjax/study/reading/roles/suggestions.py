"""Name all the options that a file still needs, so that one error is enough."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns
from repjax.study.reading.roles.columns import Role
from repjax.study.reading.tables.numbers import is_measurement
from repjax.study.reading.tables.table import Unread

# What a title may hold, from the surest hint to the weakest.
_HINTS: dict[Role, tuple[str, ...]] = {
    "patient": ("patient|subj|partic|donor|indiv|person", "^(p|pt|pat|case).?(id|no|nr)?$", "id$"),
    "visit": ("time.?p|visit|pre.?(on|post)", "week|day|month|cycle|occasion|^tp|time|period"),
    "gene": ("gene|prot|analyte|assay|marker|target|probe|tax|metabol|feature|cytok",),
    "value": ("valu|expr|npx|abund|intens|conc|count|level|result|signal",),
    "response": ("resp|outcome|recist|remiss|benefit",),
}
_WHEN = re.compile(r"(?i)pre|post|on\b|base|before|after|screen|(week|wk|day|month|[wdvtc]).?\d")
_MOST_COLUMNS_IF_LONG = 30


@contextmanager
def suggesting_options(
    source: Unread, sheets: Sequence[Unread], options: Options
) -> Iterator[None]:
    """Add to an error the likely column of every role that none of these tables has."""
    try:
        yield
    except InputError as error:
        if not (found := _suggestions(source, sheets, options)):
            raise
        flags = " ".join(f"--{role} {shlex.quote(title)}" for role, title in found.items())
        raise InputError(f"{error}. These options seem to be missing: {flags}") from None


def _suggestions(source: Unread, sheets: Sequence[Unread], options: Options) -> dict[Role, str]:
    """Map each role that no table has a column for to its likeliest title, if there is one."""
    found: dict[Role, str] = {}
    for role in _HINTS:
        is_of_values = role in ("gene", "value")
        tables = [source] if is_of_values else [*sheets, source]
        titles = [title for table in tables for title in columns.unclaimed(table.header, options)]
        is_known = getattr(options, role) is not None or columns.has(titles, role, None)
        if is_known or (is_of_values and not _seems_long(source)):
            continue
        taken = {*found.values(), *options.outcome_columns, options.patient, options.visit}
        cells = {
            title: column
            for table in tables
            for title, column in zip(table.header, table.preview, strict=False)
            if title not in taken and _could_be(role, column)
        }
        if title := _likeliest(role, cells, "gene" in found or options.gene is not None):
            found[role] = title
    return found


def _seems_long(source: Unread) -> bool:
    """Return whether a table has few columns of numbers, as one with a row for each value has."""
    varied = [c for c in source.preview if _could_be("value", c) and 2 * len({*c}) > len(c)]
    return len(source.header) <= _MOST_COLUMNS_IF_LONG and 0 < len(varied) <= 3


def _could_be(role: Role, cells: Sequence[str]) -> bool:
    """Return whether most cells suit `role`: values are numbers, and the others no fractions."""
    if role == "value":
        return 2 * sum(map(is_measurement, cells)) > len(cells)
    return 2 * sum(bool(re.fullmatch(r"-?\d+[.,]\d+", cell)) for cell in cells) < len(cells)


def _likeliest(role: Role, cells: dict[str, list[str]], has_genes: bool) -> str | None:
    """Return the title with the best hint; or else the one whose cells look the part."""
    for hint in _HINTS[role]:
        if titles := [title for title in cells if re.search(hint, title, re.IGNORECASE)]:
            return titles[0]
    if role == "visit":
        repeating = (title for title, own in cells.items() if len({*own}) < len(own))
        return next((title for title in repeating if all(map(_WHEN.match, cells[title]))), None)
    if role == "value" and has_genes:
        return max(cells, key=lambda title: len({*cells[title]}), default=None)
    return None
