"""Bring the arguments of one call into one order, by name wherever both sides have names."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import permutations
from typing import Any, TypeAlias

import numpy as np

from repjax.core.containers import Axis, Names, as_array, as_cells, as_names, axes_of, holds
from repjax.core.names import listing, words
from repjax.errors import InputError

Spelling: TypeAlias = Callable[[Sequence[str]], Sequence[Hashable]]  # equal where names mean one

_SYNONYMS = {
    "patient": words("subject participant donor individual usubjid"),
    "gene": words("feature probe protein transcript analyte taxon"),
    "visit": words("time timepoint day week month"),
}


class Matcher:
    """The names along each axis of a call, to which its arguments are matched one by one.

    An axis whose names are not given takes those of the first argument that has some. Labels that
    include all of an axis's names are matched to them, labels that include none are taken by
    position, and labels that include only some are refused.

    >>> Matcher(patient=["a", "b"]).match("y", {"b": 0, "c": 0, "a": 1}, "patient").tolist()
    [1, 0]
    """

    def __init__(
        self, spellings: Mapping[str, Spelling] | None = None, **names: Sequence[str] | None
    ) -> None:
        self._spellings = spellings or {}
        self._names: dict[str, Names] = {axis: tuple(own) for axis, own in names.items() if own}
        self._noted: set[tuple[str, Names]] = set()

    def names(self, axis: str) -> tuple[str, ...] | None:
        """Return the names along an axis, or None if none are known."""
        known = self._names.get(axis)
        return known if isinstance(known, tuple) else None

    def match(self, name: str, value: Any, *axes: str) -> Any:
        """Return the argument `name` as an array whose axes and entries are in the call's order.

        It has these `axes`, or only the leading ones among them.

        A value without labels, such as None or a traced array, is returned as it is. Shapes are
        left for the caller to check.
        """
        if hasattr(type(value), "data_vars"):  # an xarray Dataset: one array, or one for each gene
            value = value.to_dataarray() if len(value) != 1 else next(iter(value.values()))
        if (own := axes_of(value)) is not None:
            array = as_array(value)
        elif isinstance(value, Mapping) and axes:
            array = self._stacked(name, value, axes[1:])
            own = [Axis(labels=(as_names(value),)), *[Axis()] * (array.ndim - 1)]
        elif isinstance(value, list | tuple) and holds(value, "iloc", "coords", "keys"):
            return self._stacked(name, dict(enumerate(value)), axes[1:])
        else:
            return value
        if len(own) > len(axes):
            return array
        order = self._axis_order(name, own, axes)
        array = array.transpose(order)
        for place, (source, axis) in enumerate(zip(order, axes, strict=False)):
            if (rows := self._rows(name, own[source].labels, axis)) is not None:
                array = array.take(rows, axis=place)
        return array

    def rows(self, name: str, labels: Iterable[Any], axis: str) -> list[int] | None:
        """Return the row of each of the axis's names in a column of `labels`.

        The result is None if the axis has no names, or if the column has none of them.
        """
        own = as_names(labels)
        known = self.names(axis)
        if known is None or set(_loose_spelling(own)).isdisjoint(_loose_spelling(known)):
            return None
        return self._rows(name, (own,), axis) or list(range(len(own)))

    def _stacked(self, name: str, parts: Mapping[Any, Any], axes: Sequence[str]) -> np.ndarray:
        """Match each of the `parts` to the `axes`, and stack them along a new first axis."""
        matched = [self.match(f"{name}[{key!r}]", part, *axes) for key, part in parts.items()]
        return as_cells(name, matched)

    def _axis_order(self, name: str, own: list[Axis], axes: Sequence[str]) -> tuple[int, ...]:
        """Return the permutation that puts a value's `own` axes into the order of `axes`.

        Their titles and labels decide. Where those say nothing, the axes stay in order.
        """

        def evidence(given: Axis, axis: str) -> int:
            """Score how well `given` fits `axis`: 2 for its title, and 1 for the same names."""
            known = self.names(axis) or ()
            same = any(len(each) == len(known) and {*each} == {*known} for each in given.labels)
            return 2 * _is_titled(given, axis) + same

        fits = [[evidence(given, axis) for axis in axes] for given in own]
        order = max(
            permutations(range(len(own))),
            key=lambda order: sum(fits[source][place] for place, source in enumerate(order)),
        )
        for source, axis in zip(order, axes, strict=False):
            given = own[source]
            if not evidence(given, axis) and any(_is_titled(given, a) for a in axes[len(own) :]):
                raise InputError(f"{name} runs along {given.title!r}, but needs a {axis} axis")
        return order

    def _rows(self, name: str, labels: tuple[Names, ...], axis: str) -> list[int] | None:
        """Return the position of each of the axis's names in `labels`, or None to keep the order.

        An axis that has no names yet takes these. Exact spelling is tried first, then loose
        spelling, and then the axis's own `Spelling`.
        """
        if not labels:
            return None
        own = labels[0]
        known = self._names.setdefault(axis, own)
        if known in labels:
            return None
        if isinstance(own, range) or isinstance(known, range):
            if isinstance(own, tuple):
                self._names[axis] = own
            ours, theirs = as_names(own), as_names(known)
            if ours != theirs and set(ours) == set(theirs):
                self._warn_positional(name, own, axis, "pandas' default index is not read as names")
            return None
        for spelling in tuple, _loose_spelling, self._spellings.get(axis):
            for each in labels:
                if spelling and (rows := _positions(name, as_names(each), known, axis, spelling)):
                    return rows
        for each in labels:
            _refuse_partial_match(name, as_names(each), known, axis)
        cause = f"its labels ({listing(own, 3)}) name no {axis} ({listing(known, 3)})"
        self._warn_positional(name, own, axis, cause)
        return None

    def _warn_positional(self, name: str, labels: Names, axis: str, cause: str) -> None:
        """Log that an argument is taken by position, once for each axis and set of labels."""
        if (axis, labels) not in self._noted:
            self._noted.add((axis, labels))
            logging.getLogger("repjax").warning("%s is taken by position, since %s", name, cause)


def _is_titled(given: Axis, axis: str) -> bool:
    """Return whether an axis's title, such as "Patient_ID" or "genes", means this `axis`."""
    parts = {word.lower().removesuffix("s") for word in re.findall("[A-Z]*[a-z]*", given.title)}
    return bool(parts & {axis, *_SYNONYMS.get(axis, ())})


def _loose_spelling(names: Sequence[str]) -> list[str]:
    """Return names without case, padding or leading zeros, since a table may read "007" as 7."""
    return [re.sub(r"^0+(?=\d+$)", "", name.strip().casefold()) for name in names]


def _positions(
    name: str, labels: Sequence[str], known: Sequence[str], axis: str, spelling: Spelling
) -> list[int] | None:
    """Return the position of each `known` name in `labels`, or None unless `spelling` finds all.

    A name that the labels repeat is refused, unless both sides are in the same order already.
    """
    ours, theirs = list(spelling(labels)), list(spelling(known))
    if len(set(theirs)) < len(set(known)) or not set(theirs) <= set(ours):
        return None
    if ours == theirs:
        return list(range(len(ours)))
    counts = Counter(ours)
    if repeated := [label for label, key in zip(known, theirs, strict=True) if counts[key] > 1]:
        raise InputError(
            f"{name} names the {axis} {listing(list(dict.fromkeys(repeated)))} more than once, "
            "so it cannot be matched by name; keep one entry for each"
        )
    rows = {key: row for row, key in enumerate(ours)}
    return [rows[key] for key in theirs]


def _refuse_partial_match(
    name: str, labels: Sequence[str], known: Sequence[str], axis: str
) -> None:
    """Refuse labels that include only some of the `known` names. Labels with none of them pass."""
    if set(_loose_spelling(labels)).isdisjoint(_loose_spelling(known)):
        return
    exact, loose = set(labels), set(_loose_spelling(labels))
    absent = [
        label for label, key in zip(known, _loose_spelling(known), strict=True) if key not in loose
    ]
    absent = absent or [label for label in known if label not in exact]
    raise InputError(
        f"{name} names only some of the {axis}s, and lacks {listing(absent)}; add what it lacks, "
        "with NaN if unknown, or give a plain array to have it taken by position"
    )
