"""R's values, taken as they are needed from the tree that rdata parses.

Its own conversion takes in everything at once, compiled functions included, and loses what has
one name twice.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

_INTEGER64_NA = np.iinfo(np.int64).min
_LATIN1_FLAG, _UTF8_FLAG = 1 << 2, 1 << 3


@dataclass(frozen=True)
class RValue:
    """One of R's objects. An S4 object's slots are its `attributes`."""

    node: Any
    encoding: str

    @classmethod
    def parse(cls, content: bytes, is_workspace: bool, encoding: str | None) -> Self:
        """Return the top object of an .rds file, or of an .RData file if `is_workspace`."""
        from rdata import parser

        compact = {**parser.DEFAULT_ALTREP_MAP, b"compact_intseq": _expand_integer_range}
        extension = ".rda" if is_workspace else ".rds"
        parsed = parser.parse_data(content, extension=extension, altrep_constructor_dict=compact)
        return cls(parsed.object, encoding or parsed.extra.encoding or "utf-8")

    @property
    def kind(self) -> str:
        """R's name for its type, such as REAL, STR, VEC or S4."""
        return self.node.info.type.name

    @cached_property
    def attributes(self) -> dict[str, Self]:
        """The object's attributes, by name."""
        return dict(self._pairs(self.node.attributes))

    @property
    def classes(self) -> list[str]:
        """The names in the object's `class` attribute, if it has one."""
        return self.attributes["class"].texts() if "class" in self.attributes else []

    def at(self, *path: str) -> Self | None:
        """Return an attribute, or an attribute's attribute and so on; None if absent or NULL."""
        found = self.attributes.get(path[0])
        if found is None or found.kind in ("NILVALUE", "SYM"):  # a slot's NULL is a symbol
            return None
        return found.at(*path[1:]) if path[1:] else found

    def items(self) -> list[tuple[str, Self]]:
        """Return the (name, value) pairs of a list, a workspace or an environment.

        A list's parts that have no name are numbered.
        """
        if environment := self.at(".xData"):
            return environment.items()
        if self.kind == "ENV":
            frame = self.node.value.frame
            table = self._child(self.node.value.hash_table)
            chains = [frame, *(table.node.value if table.kind == "VEC" else ())]
            return [pair for chain in chains for pair in self._pairs(chain)]
        if self.kind != "VEC":
            return list(self._pairs(self.node))
        named = self.at("names")
        names = named.texts() if named else [""] * len(self.node.value)
        parts = enumerate(zip(names, self.node.value, strict=True), 1)
        return [(name or str(place), self._child(node)) for place, (name, node) in parts]

    def texts(self) -> list[str]:
        """Return a character vector's strings, with "" for NA."""
        return [self._text(self._child(node).node) for node in self.node.value]

    @property
    def shape(self) -> tuple[int, ...]:
        """The dimensions of a dense or sparse matrix or an array, and () for anything else."""
        size = self.at("dim") or self.at("Dim")
        return tuple(map(int, size.node.value)) if size else ()

    def names_along(self, axis: int) -> list[str] | None:
        """Return a matrix's row names (axis 0) or column names (axis 1), or None."""
        names = self.at("dimnames") or self.at("Dimnames")
        own = names and names.items()[axis][1]
        return own.texts() if own and own.kind == "STR" else None

    def matrix(self) -> np.ndarray:
        """Return a matrix or a sparse dgCMatrix as a dense array."""
        if self.kind != "S4":
            return np.asarray(self.vector()).reshape(self.shape, order="F")
        from scipy.sparse import csc_array

        if not self.classes[0].endswith("gCMatrix"):
            raise ValueError(f"a {self.classes[0]} needs as.matrix() in R")
        return csc_array(tuple(self.attributes[n].node.value for n in "xip"), self.shape).toarray()

    def vector(self) -> Any:
        """Return a vector as an array that pandas takes for a column, or None if it is none."""
        if runs := self.at("lengths"):  # S4Vectors' Rle
            values = self.attributes["values"].vector()
            return values.repeat(runs.node.value)
        if self.kind == "STR":
            return np.array(self.texts(), object)
        if self.kind not in ("REAL", "INT", "LGL"):
            return None
        values = self.node.value
        classes = self.classes
        if "integer64" in classes:  # whole numbers, stored in the bits of doubles
            bits = np.asarray(values, "=f8").view("=i8")
            if np.abs(bits[bits != _INTEGER64_NA]).max(initial=0) > 2**53:  # ids, which would round
                return np.where(bits == _INTEGER64_NA, "", bits.astype(str)).astype(object)
            return np.where(bits == _INTEGER64_NA, np.nan, bits)
        if "factor" in classes:
            levels = self.attributes["levels"].texts()
            codes = np.ma.filled(values, 0) - 1
            return pd.Categorical.from_codes(codes, levels, "ordered" in classes)
        if self.kind == "LGL":
            words = np.where(values, "TRUE", "FALSE")
            return np.where(np.ma.getmaskarray(values), "", words).astype(object)
        numbers = np.ma.filled(values.astype(float), np.nan)
        if "POSIXct" in classes:  # seconds in UTC, which R shows in the zone `tzone`
            times = pd.to_datetime(numbers, unit="s", utc=True)
            with suppress(LookupError):  # without a known zone, it stays UTC
                times = times.tz_convert(self.attributes["tzone"].texts()[0] or "UTC")
            return times.tz_localize(None)
        return pd.to_datetime(numbers, unit="D") if "Date" in classes else numbers

    def _child(self, node: Any) -> Self:
        """Wrap another node of the same file, following it if it is a reference."""
        return replace(self, node=node.referenced_object if node.info.type.name == "REF" else node)

    def _pairs(self, node: Any) -> Iterator[tuple[str, Self]]:
        """Yield the (name, value) pairs of a pairlist, which is R's linked list."""
        while node is not None and node.info.type.name == "LIST":
            value, rest = node.value
            name = self._text(self._child(node.tag).node.value) if node.tag else ""
            yield name, self._child(value)
            node = rest

    def _text(self, node: Any) -> str:
        """Decode a string's node in the encoding that its flags give, or else in the file's."""
        if node.info.gp & _UTF8_FLAG:
            encoding = "utf-8"
        elif node.info.gp & _LATIN1_FLAG:
            encoding = "latin-1"
        else:
            encoding = self.encoding
        return (node.value or b"").decode(encoding, "replace")


def _expand_integer_range(state: Any) -> tuple[Any, np.ndarray]:
    """Expand R's compact `a:b` to its type and values. rdata cuts it short if it counts down."""
    from rdata.parser import RObjectType

    count, start, step = map(int, state.value)
    return replace(state.info, type=RObjectType.INT), start + step * np.arange(count)
