"""The sample sheet, which decides what is a sample."""

import difflib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from repjax.core.names import counted, listing, simplified
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns, ids, replicates
from repjax.study.reading.roles.vocabulary import USUAL_NAMES
from repjax.study.reading.tables.table import Table, Unread, could_be_row_numbers


class Link(NamedTuple):
    """One of the sheet's columns, and how a table's ids match it."""

    column: int
    matches: ids.Matches

    @property
    def size(self) -> int:
        """The number of matched ids."""
        return len(self.matches.ids)


class Listed(NamedTuple):
    """The sheet, and its row for each of a table's names that it lists."""

    table: Table
    row: dict[str, int]

    def rows_of(self, samples: Sequence[str]) -> Table:
        """Return the sheet's rows for these samples, in their order."""
        return self.table.rows(np.array([self.row[name] for name in samples], int))


def holds_row_numbers(title: str, cells: Sequence[str]) -> bool:
    """Return whether a column holds R's or pandas' row numbers, perhaps with some dropped."""
    unnamed = simplified(title) in ("", "x", "index", "row", "unnamed0", "1")
    if not (unnamed and all(cell.isdecimal() and len(cell) < 9 for cell in cells)):
        return False
    return could_be_row_numbers(max(map(int, cells)), len(cells))


class SampleSheet:
    """A table with a row for each sample, which says whose it is and from when."""

    def __init__(self, source: Unread, options: Options) -> None:
        self.keys = columns.find_keys(source, options, is_sheet=True)
        self.table = source.as_text()
        self._options = options
        self.title_of_ids = source.ids or options.sample
        if self.title_of_ids is not None:
            candidates = [columns.require(source, "sample", self.title_of_ids)]
        else:
            shared = [c for c in self.keys.columns if self.table.frame[c].duplicated().any()]
            candidates = [c for c in range(len(source.header)) if c not in shared]
        if not candidates:
            raise InputError(
                f"{source.name}: has no column of sample ids among {listing(source.header)}; "
                "add one that has the samples' names in the expression"
            )
        self._labels = {column: self.table.labels(column) for column in candidates}

    def __len__(self) -> int:
        return len(self.table.frame)

    def links(self, names: Sequence[str]) -> list[Link]:
        """Return how each column that could hold the ids matches `names`, the best first."""
        links: list[Link] = []
        loosely = partial(ids.by_containment, lanes=bool(self._options.replicates))
        for match in ids.by_spelling, loosely:
            links += [Link(c, match(names, labels.names)) for c, labels in self._labels.items()]
            if any(self.share(link, names) >= 0.5 and self._holds_ids(link) for link in links):
                break
        most = max(link.size for link in links)
        return sorted(links, key=lambda link: self._rank(link, most), reverse=True)

    def share(self, link: Link, names: Sequence[str]) -> float:
        """Return the matched fraction of `names`, or of the sheet's rows if those are fewer."""
        return link.size / max(min(len(set(names)), len(self)), 1)

    def tells_apart(self, link: Link) -> bool:
        """Return whether most matched cells are of one sample each, as ids are and ages are not."""
        facts = (self.table.labels(column).codes for column in self.keys.columns)
        rows = set(zip(self._labels[link.column].cells(), *facts, strict=True))
        samples = Counter(cell for cell, *_ in rows)
        return 2 * sum(samples[cell] == 1 for cell in link.matches.ids.values()) >= link.size

    def rivalry(self, links: Sequence[Link]) -> tuple[str, str, str] | None:
        """Return two names that both hold one of the sheet's ids, and that id; or None."""
        for link in sorted(links, key=self._count_distinct, reverse=True):
            if (
                link.matches.rivals
                and self._holds_ids(link)
                and 2 * self._count_distinct(link) > len(self)
            ):
                return link.matches.rivals
        return None

    def _count_distinct(self, link: Link) -> int:
        """Return the number of distinct cells in a link's column."""
        return len(self._labels[link.column].names)

    def _holds_ids(self, link: Link) -> bool:
        """Return whether a link's column could hold ids, as any but row numbers could."""
        labels = self._labels[link.column]
        return not holds_row_numbers(self.table.header[link.column], labels.names)

    def _rank(self, link: Link, most: int) -> tuple[bool, bool, int, bool]:
        """Return a sort key that is larger for a better column of ids.

        Among columns that match well, a title such as `sample` is best, and row numbers are worst.
        `most` is the size of the largest link.
        """
        title = simplified(self.table.header[link.column])
        named = title in {"sample", *USUAL_NAMES["sample"]}
        matches_well = 2 * link.size >= most > 0
        return matches_well, self._holds_ids(link), link.size, named

    def describe(self, table: str, names: Sequence[str], others: Sequence[str]) -> Listed:
        """Return which of a table's `names` are samples, with the sheet's row for each.

        `others` are the names that would have been samples, had the sheet listed them.
        """
        best, *rest = self.links(names)
        if self.share(best, others) < 0.5:
            raise self._mismatch_error(table, others or names, [best, *rest])
        rows = self._rows(best)
        for link in rest:
            tied = self._rank(link, best.size) == self._rank(best, best.size)
            if tied and self._rows(link) != rows:
                raise InputError(
                    f"{self.table.name}: {listing(self.table.titles([best.column, link.column]))} "
                    f"both hold the ids of {table}, in different orders; choose with --sample"
                )
        self._report_matches(table, best, [name for name in others if name not in rows])
        return Listed(self.table, rows)

    def _rows(self, link: Link) -> dict[str, int]:
        """Map each matched id to its row in the sheet.

        An id may have several rows that agree, such as one for each lane.
        """
        found = link.matches.ids
        cells = self._labels[link.column].cells()
        rows = self.table.first_rows(cells, {*found.values()}, link.column, self.keys.columns)
        return {ours: rows[theirs] for ours, theirs in found.items()}

    def _report_matches(self, table: str, link: Link, unlisted: Sequence[str]) -> None:
        """Note what was matched loosely, and what is left over on either side.

        An unlisted name that looks like a slip for one of the sheet's unused ids is refused.
        """
        note = self._options.note
        labels = self._labels[link.column]
        found = link.matches.ids
        unused = sorted({*labels.names} - {*found.values(), ""})
        unused = [name for name in unused if not self._options.ignores(name)]
        for name in unlisted[:50]:
            if any(map(str.isdigit, name)) and _near_miss(name, unused):
                raise self._mismatch_error(table, [*found, *unlisted], [link])
        if loose := sorted(name for name in found if name.casefold() != found[name].casefold()):
            note(
                f"{table}: matched {counted(len(loose), 'id')} to the sheet's one to one, "
                f"such as {loose[0]!r} to {found[loose[0]]!r}"
            )
        if unlisted:
            note(
                f"{table}: left out {counted(len(unlisted), 'name')} that {self.table.name} "
                f"does not list as samples: {listing(unlisted)}"
            )
        is_matched_or_empty = labels.each(np.isin(labels.names, [*found.values(), ""]))
        if count := np.count_nonzero(~is_matched_or_empty):
            named = f": {listing(unused, 12)}" if unused else ""
            note(f"{self.table.name}: left out {counted(count, 'row')} with no expression{named}")

    def _mismatch_error(
        self, table: str, names: Sequence[str], links: Sequence[Link]
    ) -> InputError:
        """Return the error that explains why a table's `names` do not match the sheet's ids."""
        if rivals := self.rivalry(links):
            one, other, held = rivals
            remedy = "give a part of the wanted ones' names with --value"
            if ids.differ_in_numbers(one, other):
                remedy += f", or {replicates.REMEDY}"
            return InputError(
                f"{table}: {one!r} and {other!r} could both be the sample {held!r} of "
                f"{self.table.name}; {remedy}"
            )
        link = links[0] if links[0].size else max(links, key=self._count_distinct)
        absent = [name for name in names if name not in link.matches.ids]
        matched = set(link.matches.ids.values())
        spare = [name for name in self._labels[link.column].names if name not in matched]
        return InputError(
            f"{table}: {len(absent)} of its {len(names)} samples are not in {self.table.name}: "
            f"{listing(absent)}. The sheet's nearest column, {self.table.header[link.column]!r}, "
            f"has {listing(spare, 3)} instead; make the ids match, or leave samples out with "
            "--ignore"
        )


def _near_miss(name: str, unused: Sequence[str]) -> bool:
    """Return whether an id that the sheet lacks could be a slip for one that the table lacks."""
    return bool(difflib.get_close_matches(name, unused, n=1, cutoff=0.5))
