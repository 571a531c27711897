"""Read a cohort from a CSV file with a row per sample."""

from os import PathLike

import numpy as np
import pandas as pd

from repjax.errors import InputError
from repjax.io.cohort import Cohort

_KEYS = ["patient", "visit", "response"]


def read_cohort(path: str | PathLike[str]) -> Cohort:
    """Read the columns `patient`, `visit` (a number), `response` (good, poor) and one per gene."""
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(_KEYS, str))
        values = table.drop(columns=_KEYS).astype(float)
        times = table["visit"].astype(float)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: {error}") from None
    if unknown := set(table["response"].dropna()) - {"good", "poor"}:
        raise InputError(f"{path}: response must be good, poor or empty, not {min(unknown)!r}")
    if table.duplicated(_KEYS[:2]).any() or table[_KEYS[:2]].isna().any(axis=None):
        raise InputError(f"{path}: each row needs its own pair of patient and visit")
    patient, patients = pd.factorize(table["patient"])
    visit, visits = pd.factorize(times, sort=True)
    x = np.full((len(patients), values.shape[1], len(visits)), np.nan)
    y = np.full(x.shape[::2], np.nan)
    x[patient, :, visit], y[patient, visit] = values, table["response"].map({"good": 1, "poor": -1})
    return Cohort(x, y, tuple(patients), tuple(values), tuple(f"{time:g}" for time in visits))
