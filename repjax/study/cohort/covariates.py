"""Clinical variables, as columns of numbers that a new file can be brought to again."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from repjax.core.containers import as_array, as_cells, columns_of, is_id, named_columns
from repjax.core.labels import Matcher
from repjax.core.names import MISSING, cell_text, listing, numbered
from repjax.errors import InputError

# "None" stays a category, as in the answer to "prior therapy".
_GAPS = (MISSING | {"nat", "unknown"}) - {"none"}
_MOST_AMOUNTS = 3  # doses of 50, 100 and placebo are categories; ages with one ">90" are not


class Covariate(NamedTuple):
    """A covariate's encoding: a number as it is, or an indicator for each of its `levels`."""

    name: str
    levels: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of its columns, such as "age", or "sex=f" and "sex=m"."""
        return tuple(f"{self.name}={level}" for level in self.levels) or (self.name,)


Coding = tuple[Covariate, ...]


def column_names(coding: Sequence[Covariate]) -> list[str]:
    """Return the names of all the covariates' columns, in the order of the encoded array."""
    return [name for covariate in coding for name in covariate.columns]


def encode_covariates(
    values: Any, coding: Sequence[Covariate] | None = None, matcher: Matcher | None = None
) -> tuple[np.ndarray, Coding]:
    """Encode `values[patient, covariate]` as floats `[patient, column]`; also return the coding.

    A gap is NaN in all of its covariate's columns.

    Args:
        values: an array, nested lists, a dict of columns or a DataFrame.
        coding: a model's. Named columns are matched to it by name, and others by position.
            Numbers that have its columns already are returned as they are.
        matcher: the patients, to whom labelled rows are matched.

    >>> array, coding = encode_covariates({"age": [41, None], "sex": ["m", "f"]})
    >>> array.tolist(), coding[1].columns
    ([[41.0, 0.0, 1.0], [nan, 1.0, 0.0]], ('sex=f', 'sex=m'))
    """
    table = as_table(values, matcher or Matcher(), coding or ())
    if isinstance(table, dict):
        columns = table
    elif coding is not None and _is_encoded(table, coding):
        return _finite(table.astype(float), "covariates"), tuple(coding)
    else:
        columns = dict(zip(_positional_names(table.shape[1], coding), table.T, strict=True))
    shapes = {np.shape(column) for column in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise InputError(f"covariates need one value per patient, not the shapes {sorted(shapes)}")
    if coding is None:
        coding = [_learn_coding(name, column) for name, column in columns.items()]
    blocks = [_encode(covariate, _column(columns, covariate.name)) for covariate in coding]
    patients = shapes.pop()[0] if shapes else 0
    return np.hstack([np.empty((patients, 0)), *blocks]), tuple(coding)


def decode_covariates(array: np.ndarray, coding: Coding) -> dict[str, np.ndarray]:
    """Return each covariate's values by name, which undoes `encode_covariates`."""
    values, start = {}, 0
    for covariate in coding:
        block = array[:, start : start + len(covariate.columns)]
        start += block.shape[1]
        if covariate.levels:
            levels = np.array(covariate.levels)[block.argmax(axis=1)]
            values[covariate.name] = np.where(np.isnan(block[:, 0]), "", levels)
        else:
            values[covariate.name] = block[:, 0]
    return values


def as_table(
    values: Any, matcher: Matcher, coding: Sequence[Covariate]
) -> dict[str, np.ndarray] | np.ndarray:
    """Return covariates in the patients' order: columns by name, or else `[patient, covariate]`."""
    if (columns := columns_of("covariates", values)) is not None:
        columns = {name: _by_patient(name, column, matcher) for name, column in columns.items()}
        return _ordered_by_id_column(columns, matcher, coding)
    array = as_cells("covariates", matcher.match("covariates", values, "patient", "covariate"))
    if array.ndim not in (1, 2):
        raise InputError(f"covariates must be [patient, covariate], not of shape {array.shape}")
    if names := matcher.names("covariate"):
        return named_columns("covariates", zip(names, array.T, strict=True))
    return array[:, None] if array.ndim == 1 else array


def _by_patient(name: str, column: Any, matcher: Matcher) -> np.ndarray:
    """Return one covariate's cells in the patients' order, still marked if they are categories."""
    place = f"covariates[{name!r}]"
    cells = as_cells(place, matcher.match(place, column, "patient"))
    return cells.view(_Categories) if _is_category(column) else cells


def _ordered_by_id_column(
    columns: dict[str, np.ndarray], matcher: Matcher, coding: Sequence[Covariate]
) -> dict[str, np.ndarray]:
    """Put the rows in the patients' order, if a column names the patients.

    That column is no covariate, and is dropped unless the model's `coding` has it.
    """
    if len({column.shape for column in columns.values()}) > 1:
        return columns
    for title in filter(is_id, columns):
        if rows := matcher.rows(f"covariates[{title!r}]", columns[title].ravel(), "patient"):
            dropped = {title} - {covariate.name for covariate in coding}
            return {name: column[rows] for name, column in columns.items() if name not in dropped}
    return columns


class _Categories(np.ndarray):
    """A column that its user has declared to be categories, even if they are numbers."""


def _is_category(column: Any) -> bool:
    return isinstance(column, _Categories) or str(getattr(column, "dtype", "")) == "category"


def _is_encoded(array: np.ndarray, coding: Sequence[Covariate]) -> bool:
    """Return whether the array is numeric and has as many columns as the coding makes."""
    width = len(column_names(coding))
    return array.dtype.kind in "biuf" and array.shape[1] == width


def _positional_names(count: int, coding: Sequence[Covariate] | None) -> Sequence[str]:
    """Return names for `count` unnamed covariates: the model's, or else numbered ones."""
    if coding is None:
        return numbered("covariate ", count)
    names = [covariate.name for covariate in coding]
    if count != len(names):
        raise InputError(
            f"the model has {len(names)} covariates ({listing(names)}), but {count} were given"
        )
    return names


def _column(columns: Mapping[str, Any], name: str) -> Any:
    """Return the column `name`, in any case, or refuse its absence."""
    for title in name, *columns:
        if title in columns and title.casefold() == name.casefold():
            return columns[title]
    raise InputError(f"the model needs the covariate {name!r}, which is missing")


def as_texts(column: Any) -> list[str]:
    """Return each value as text, with "" for a gap."""
    texts = (cell_text(cell).strip() for cell in as_array(column).astype(object))
    return ["" if text.casefold() in _GAPS else text for text in texts]


def as_numbers(texts: Sequence[str]) -> np.ndarray | None:
    """Parse texts as floats, with NaN for a gap. Return None if any is a word."""
    numbers = {text: _number(text) for text in set(texts)}
    return None if None in numbers.values() else np.array([numbers[t] for t in texts], float)


def _number(text: str) -> float | None:
    """Parse a number or a truth value. Return NaN for a gap, and None for a word."""
    truths = {"": np.nan, "true": 1.0, "false": 0.0}
    try:
        return truths[text.casefold()] if text.casefold() in truths else float(text)
    except ValueError:
        return None


def _learn_coding(name: str, column: Any) -> Covariate:
    """Decide from its values whether a covariate is a number or has categories.

    Numbers with a few stray words among them are refused.
    """
    spellings = {text.casefold(): text for text in reversed(as_texts(column)) if text}
    levels = tuple(spellings[key] for key in sorted(spellings))
    words = [level for level in levels if _number(level) is None]
    if _is_category(column):
        return Covariate(name, levels)
    amounts = [level for level in levels if len(level) > 1 and level not in words]
    if words and len(amounts) > max(_MOST_AMOUNTS, len(words)):
        raise InputError(
            f"the covariate {name!r} is a number, except for {listing(words)}; "
            "correct or empty those cells"
        )
    return Covariate(name, levels if words else ())


def _encode(covariate: Covariate, column: Any) -> np.ndarray:
    """Encode one covariate's values as `[patient, column]`."""
    texts = as_texts(column)
    if covariate.levels:
        return _indicators(covariate, texts)
    if words := sorted({text for text in texts if _number(text) is None}):
        raise InputError(
            f"the covariate {covariate.name!r} is a number in the model, not {listing(words)}"
        )
    numbers = np.array([_number(text) for text in texts], float)
    return _finite(numbers[:, None], f"the covariate {covariate.name!r}")


def _indicators(covariate: Covariate, texts: list[str]) -> np.ndarray:
    """Return one-hot rows `[patient, level]`, with NaN for a gap. Refuse an unseen category."""
    count = len(covariate.levels)
    rows = {level.casefold(): row for row, level in enumerate(covariate.levels)} | {"": count}
    if unseen := sorted({text for text in texts if text.casefold() not in rows}):
        raise InputError(
            f"the covariate {covariate.name!r} has {listing(unseen)}, a category that the model "
            f"has not seen; use one of {listing(covariate.levels, 12)}, or leave the cell empty"
        )
    table = np.vstack([np.eye(count), np.full(count, np.nan)])
    return table[[rows[text.casefold()] for text in texts]]


def _finite(numbers: np.ndarray, what: str) -> np.ndarray:
    """Return the numbers, or refuse them if any is infinite."""
    if np.isinf(numbers).any():
        raise InputError(f"{what}: a value is infinite; a missing one is NaN")
    return numbers
