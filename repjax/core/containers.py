"""Read the values and labels of a user's container: NumPy, pandas, xarray, lists or dicts.

Each container is known by its attributes, so that neither pandas nor xarray is imported.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from repjax.core.names import cell_text, listing, simplified
from repjax.errors import InputError

# The names along an axis. A range is pandas' default index, which only counts the rows.
Names: TypeAlias = tuple[str, ...] | range

_GAP_TYPES = {"NoneType", "NAType", "NaTType", "MaskedConstant"}
_PATIENT_IDS = {"", "patient", "subject", "participant", "donor", "individual", "subj", "usubj"}


class Axis(NamedTuple):
    """The title and the labels of one axis of a container.

    Attributes:
        title: the name of the axis itself, such as "gene".
        labels: each set of names that it has. A MultiIndex has several, and its whole comes first.
    """

    title: str = ""
    labels: tuple[Names, ...] = ()


def as_array(value: Any) -> np.ndarray:
    """Return a container's values as a NumPy array, with NaN for every gap and text for bytes.

    A plain array of numbers is not copied.

    >>> as_array([np.ma.masked_equal([1, -999], -999), [None, 4]]).tolist()
    [[1.0, nan], [nan, 4]]
    """
    if isinstance(value, np.ma.MaskedArray):
        return _unmasked(value)
    if isinstance(value, list | tuple):
        return _from_lists(value)
    array = np.asarray(value)
    if array.dtype.kind in "mM" and hasattr(value, "iloc"):
        array = np.asarray(value, object)  # pandas' own times, which read as a person writes them
    if array.dtype.kind == "S":
        return _cleaned(array.astype(object)).astype(str)
    return _cleaned(array) if array.dtype == object else array


def as_cells(name: str, value: Any) -> np.ndarray:
    """Return `as_array` of an argument that may hold numbers or words, and refuse a ragged one."""
    try:
        return as_array(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array: {error}") from None


def as_floats(name: str, value: Any) -> np.ndarray:
    """Return `as_array` of an argument that must be numbers. A numeric dtype is kept."""
    try:
        array = as_array(value)
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None


def as_names(labels: Iterable[Any]) -> tuple[str, ...]:
    """Return labels of any type as text, in which 7, 7.0 and b"7" are all "7"."""
    if isinstance(labels, tuple) and set(map(type, labels)) <= {str}:
        return labels
    cells = labels.to_index() if hasattr(labels, "to_index") else labels
    return tuple(cell_text(_decoded(cell) if isinstance(cell, bytes) else cell) for cell in cells)


def axes_of(value: Any) -> list[Axis] | None:
    """Return the axes of a pandas or xarray object, and None for any other value."""
    if isinstance(value, Mapping):
        return None
    if hasattr(value, "iloc"):
        return [Axis(str(index.name or ""), _index_labels(index)) for index in value.axes]
    if hasattr(value, "dims") and hasattr(value, "coords"):
        return [Axis(str(dim), _coordinates(value, dim)) for dim in value.dims]
    return None


def columns_of(name: str, table: Any) -> dict[str, Any] | None:
    """Return the columns of a dict, a data frame or a structured array by title, or else None."""
    if hasattr(table, "items") and not hasattr(table, "to_frame"):
        return named_columns(name, table.items())
    if axes_of(table) is None and (titles := _column_titles(table)):
        return named_columns(name, ((title, table[title]) for title in titles))
    return None


def named_columns(name: str, titled: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Return (title, column) pairs as a dict with text keys, and refuse a repeated title."""
    pairs = list(titled)
    names = as_names(title for title, _ in pairs)
    if repeated := [title for title, count in Counter(names).items() if count > 1]:
        raise InputError(f"{name} has more than one column called {listing(repeated)}")
    return {title: column for title, (_, column) in zip(names, pairs, strict=True)}


def is_id(title: str) -> bool:
    """Return whether a column with this title names the patients, as "Subject ID" does."""
    return simplified(title).removesuffix("id") in _PATIENT_IDS and bool(simplified(title))


def holds(items: Sequence[Any], *attributes: str) -> bool:
    """Return whether nested lists hold an object with one of these attributes, at any depth."""
    kinds = set(map(type, items))
    if any(hasattr(kind, attribute) for kind in kinds for attribute in attributes):
        return True
    nested = {kind for kind in kinds if issubclass(kind, list | tuple)}
    inner = [cell for item in items if type(item) in nested for cell in item] if nested else []
    return bool(inner) and holds(inner, *attributes)


def _unmasked(value: np.ma.MaskedArray) -> np.ndarray:
    """Return a masked array as a plain one, with NaN for its masked cells."""
    array = as_array(np.asarray(value))
    if not np.ma.is_masked(value):
        return array
    array = array if array.dtype.kind in "biufc" else array.astype(object)
    return np.where(np.ma.getmaskarray(value), np.nan, array)


def _from_lists(items: Sequence[Any]) -> np.ndarray:
    """Return nested lists as an array, in which masked cells and other gaps are NaN."""
    if holds(items, "recordmask"):  # NumPy would drop the masks
        items = [as_array(item)[()] for item in items]
    array = np.asarray(items)
    if array.dtype.kind not in "OSU":
        return array
    cells = _cleaned(np.asarray(items, object))  # or a NaN among words would become a word
    return cells.astype(str) if all(isinstance(cell, str) for cell in cells.flat) else cells


def _cleaned(cells: np.ndarray) -> np.ndarray:
    """Return an array of objects with NaN for every kind of gap, and text for bytes."""
    kinds = set(map(type, cells.flat))
    if not any(kind.__name__ in _GAP_TYPES or issubclass(kind, bytes) for kind in kinds):
        return cells
    return np.fromiter(map(_cleaned_cell, cells.flat), object, cells.size).reshape(cells.shape)


def _cleaned_cell(cell: object) -> object:
    if isinstance(cell, bytes):
        return _decoded(cell)
    return np.nan if type(cell).__name__ in _GAP_TYPES else cell


def _decoded(text: bytes) -> str:
    """Decode bytes as UTF-8, or failing that as Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")  # as older SAS files are written


def _index_labels(index: Any) -> tuple[Names, ...]:
    """Return the sets of names in a pandas index: for a MultiIndex, the whole and each level.

    The default index, which only counts the rows, gives a range.
    """
    if index.nlevels > 1:
        levels = [as_names(index.get_level_values(level)) for level in range(index.nlevels)]
        return tuple(map(", ".join, zip(*levels, strict=True))), *levels
    counts_rows = getattr(index, "start", None) == 0 and index.step == 1 and index.name is None
    return (range(len(index)) if counts_rows else as_names(index),)


def _coordinates(array: Any, dim: object) -> tuple[Names, ...]:
    """Return the index of an xarray's dimension, and then any other unique names along it."""
    own = _index_labels(array.indexes[dim]) if dim in array.indexes else ()
    others = [
        as_names(each.values)
        for title, each in array.coords.items()
        if title != dim and each.dims == (dim,)
        if each.dtype.kind in "OSU" or is_id(str(title))
    ]
    return *own, *(names for names in others if len(set(names)) == len(names))


def _column_titles(table: Any) -> Sequence[str] | None:
    """Return the column titles of a structured array, an Arrow table or a polars frame."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    return fields or getattr(table, "column_names", None) or getattr(table, "columns", None)
