"""Which column is which."""

import re
from collections.abc import Mapping, Sequence

from repjax.errors import InputError
from repjax.io.source import Note
from repjax.io.table import Table, Unread, listing, simplified

# A role's own name wins over these. Of two of these, the user must choose.
_SYNONYMS = {
    "patient": "patientid subject subjectid individual participant participantid donor",
    "visit": "visitid visitdate time timepoint day days week weeks month months date",
    "response": "responder responsestatus outcome",
    "gene": "geneid genename genesymbol symbol probe probeid feature",
    "value": "expression count counts",
}
_COVARIATES = re.compile(
    r"|unnamed\d+|index|row|id|sample(id|name)?|age(years|at\w+)?|sex|gender|bmi|year|score"
    r"|(weight|height)(kg|cm)?|dose(mg)?|batch|plate|site|cent(er|re)|arm|group"
    r"|treatment|replicate"
)
_EXCEL_DATE = re.compile(
    r"\d\d?[-/. ]+(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)([-/ ]\d+)?"
    r"|(mar|sep|oct|dec)-\d\d|\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{4}",
    re.IGNORECASE,
)
Given = Mapping[str, str | None]


def _candidates(
    header: Sequence[str], words: Sequence[str], role: str, given: str | None
) -> list[int]:
    if given is not None:
        exact = [index for index, title in enumerate(header) if title == given.strip()]
        return exact or [index for index, word in enumerate(words) if word == simplified(given)]
    own = [index for index, word in enumerate(words) if word == role]
    synonyms = _SYNONYMS.get(role, "").split()
    return own or [index for index, word in enumerate(words) if word in synonyms]


def is_header(row: Sequence[str], given: Given) -> bool:
    """Whether a row names the patient and the visit."""
    words = [simplified(cell) for cell in row]
    return all(_candidates(row, words, role, given[role]) for role in ("patient", "visit"))


def find(table: Unread | Table, role: str, given: str | None, *, required: bool) -> int | None:
    """The column that has `role`, by the user's name for it or by a usual one."""
    header = table.header
    found = _candidates(header, [simplified(title) for title in header], role, given)
    if len(found) > 1:
        names = listing([header[index] for index in found])
        raise InputError(
            f"{table.name}: {names} could each be the {role}; rename one or use --{role}"
        )
    if not found and (required or given is not None):
        raise InputError(
            f"{table.name}: has no {role + ' column' if given is None else f'column {given!r}'} "
            f"among {listing(header, 25)}. Each sample needs a patient and a visit: name the "
            f"column with --{role}, or give a sample sheet with --samples"
        )
    return found[0] if found else None


def without(table: Unread | Table, columns: Sequence[int], ignore: Sequence[str]) -> list[int]:
    """`columns`, less those that the user asked to leave out."""
    titles = [title.casefold() for title in table.header]
    if absent := [name for name in ignore if name.casefold() not in titles]:
        raise InputError(
            f"{table.name}: has no column {listing(absent)} to leave out; check --ignore"
        )
    unwanted = {name.casefold() for name in ignore}
    return [column for column in columns if titles[column] not in unwanted]


def gene_columns(
    table: Table, columns: Sequence[int], keep: Sequence[str], note: Note
) -> list[int]:
    """`columns`, less those that hold text or have the name of a clinical variable."""
    usual = set(" ".join(_SYNONYMS[role] for role in ("patient", "visit", "response")).split())
    kept, text = {name.casefold() for name in keep}, set(table.text_columns(columns))

    def is_other(column: int) -> bool:
        title = table.header[column]
        named = simplified(title) in usual or bool(_COVARIATES.fullmatch(simplified(title)))
        return title.casefold() not in kept and (named or column in text)

    others = dict.fromkeys(filter(is_other, columns))
    if others:
        names = listing([table.header[c] or f"column {c + 1}" for c in others], 20)
        note(f"{table.name}: left out {len(others)} other columns: {names} (see --keep)")
    return [column for column in columns if column not in others]


def check_unique(name: str, what: str, names: Sequence[str], places: Sequence[str]) -> None:
    """Never merge or rename a repeat."""
    first: dict[str, int] = {}
    for index, title in enumerate(names):
        if first.setdefault(title, index) != index:
            excel = ", and looks like a gene that Excel made a date" * bool(
                _EXCEL_DATE.fullmatch(title)
            )
            raise InputError(
                f"{name}: the {what} {title!r} is in both {places[first[title]]} and "
                f"{places[index]}{excel}; give each its own name, or delete one"
            )


def note_dates(name: str, genes: Sequence[str], note: Note) -> None:
    """Excel turns names such as MARCH1 into dates, which cannot be turned back."""
    if dates := [gene for gene in genes if _EXCEL_DATE.fullmatch(gene)]:
        note(f"{name}: Excel seems to have turned gene names into dates: {listing(dates)}")
