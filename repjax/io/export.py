"""Write tables that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from repjax.cohort import Cohort
from repjax.io.atomic import PathLike, replacing
from repjax.io.reading.numbers import readings

_WORDS = {1: "good", -1: "poor"}


def _cell(value: object) -> object:
    """An apostrophe keeps a name such as =A1 from running; `read_cohort` removes it."""
    if isinstance(value, str) and value[:1] in tuple("=+-@\t\r") and not readings(value):
        return f"'{value}"
    return value


def _write(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text).writerows(map(_cell, row) for row in chain([header], rows))
        text.detach()


def write_cohort(path: PathLike, cohort: Cohort) -> None:
    """A row per sample."""
    rows = (
        [patient, visit, _WORDS.get(cohort.y[p, v], ""), *cohort.x[p, :, v].tolist()]
        for p, patient in enumerate(cohort.patients)
        for v, visit in enumerate(cohort.visits)
    )
    _write(path, ["patient", "visit", "response", *cohort.genes], rows)


def write_predictions(path: PathLike, cohort: Cohort, numbers: dict[str, np.ndarray]) -> None:
    """A row per patient and visit: what was known, then `numbers`, among them the score."""
    measured, recorded = (~np.isnan(cohort.x)).sum(axis=1), ~np.isnan(cohort.y)
    fed_back = recorded.cumsum(axis=1) - recorded
    header = [
        "patient",
        "visit",
        "expression",
        "genes_measured",
        "responses_used",
        "recorded",
        "predicted",
    ]
    rows = (
        [
            patient,
            visit,
            "measured" if measured[p, v] else "forecast",
            measured[p, v],
            fed_back[p, v],
            _WORDS.get(cohort.y[p, v], ""),
            "good" if numbers["score"][p, v] > 0 else "poor",
            *(float(f"{column[p, v]:.6g}") for column in numbers.values()),
        ]
        for p, patient in enumerate(cohort.patients)
        for v, visit in enumerate(cohort.visits)
    )
    _write(path, [*header, *numbers], rows)
