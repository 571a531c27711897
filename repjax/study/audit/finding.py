"""The `Finding` that a check reports, and the wording of remedies for a file or for arrays."""

import shlex
from collections.abc import Sequence
from typing import Literal, NamedTuple

from repjax.study.cohort import Cohort

Kind = Literal[
    "confounder",
    "leak",
    "censoring",
    "baseline",
    "relatives",
    "copies",
    "repeat",
    "gaps",
    "failed",
    "values",
    "shift",
    "absent",
    "overlap",
]
Place = tuple[int, int]  # of a patient and a visit

MOST_NAMED = 12


class Finding(NamedTuple):
    """One flaw of a study.

    Attributes:
        text: what was found, why it matters, and what to do.
        names: all of the columns, patients or samples, of which `text` may name only the first.
    """

    kind: Kind
    text: str
    names: tuple[str, ...] = ()

    @property
    def warning(self) -> str:
        """The finding as a sentence, as it stands beside a verdict."""
        return f"Warning: {self.text}."

    @property
    def can_fake_a_gain(self) -> bool:
        """Whether this flaw can make the genes seem to help. The others can only hide a gain."""
        return self.kind in ("confounder", "baseline", "relatives", "copies", "gaps", "overlap")


def some(phrases: Sequence[str]) -> str:
    """Join the first few phrases with commas, and say how many more there are."""
    more = len(phrases) - MOST_NAMED
    return ", ".join(phrases[:MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def option(cohort: Cohort, flag: str, value: str, keyword: str = "") -> str:
    """Spell an option as on the command line for a cohort from a file, and else as in Python."""
    return f"--{flag} {shlex.quote(value)}" if cohort.source else f"{keyword or flag}={value!r}"


def adjusting(cohort: Cohort, name: str) -> str:
    """Spell the option that adjusts for the column `name` besides the present ones."""
    if cohort.source or not cohort.adjust:
        return option(cohort, "adjust", ",".join([*cohort.adjust, name]))
    return f"{name!r} added to adjust="


def leaving_out(cohort: Cohort, places: Sequence[Place]) -> str:
    """Spell the option, or for arrays the assignment, that leaves these samples out."""
    if not cohort.source:
        patients, visits = (list(map(int, axis)) for axis in zip(*places, strict=True))
        index = (patients[0], visits[0]) if len(places) == 1 else (patients, visits)
        return "x[{}, :, {}] = nan".format(*index)
    return option(cohort, "ignore", ",".join(cohort.name_of(*place) for place in places))
