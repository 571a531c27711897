from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from repjax.core import checks
from repjax.core.containers import as_array, as_names

MASKED = np.ma.masked_equal([[1, -999], [0, 1]], -999)
WITH_A_GAP = {
    "masked": MASKED,
    "masked objects": MASKED.astype(object),
    "masked rows": list(MASKED),
    "masked cells": [list(row) for row in MASKED],
    "None": [[1, None], [0, 1]],
    "NA": [[1, pd.NA], [0, 1]],
    "Int64": pd.DataFrame([[1, None], [0, 1]], dtype="Int64"),
    "boolean": pd.DataFrame([[True, None], [False, True]], dtype="boolean"),
    "category": pd.DataFrame([[1, None], [0, 1]], dtype="category"),
    "nullable rows": [pd.Series([1, None], dtype="Int8"), pd.Series([0, 1], dtype="Int8")],
    "xarray": xr.DataArray(MASKED),
}
if find_spec("pyarrow"):
    WITH_A_GAP["arrow"] = pd.DataFrame([[1, None], [0, 1]], dtype="float[pyarrow]")


@pytest.mark.parametrize("kind", WITH_A_GAP)
def test_every_kind_of_gap_is_nan(kind):
    assert_array_equal(checks.floats("y", WITH_A_GAP[kind]), [[1, np.nan], [0, 1]])


@pytest.mark.parametrize("hold", [list, np.array, pd.Series, pd.Categorical])
def test_bytes_are_text(hold):
    assert as_array(hold([b"Bern", "Köln".encode(), b"Gen\xe8ve"])).tolist() == [
        "Bern",
        "Köln",
        "Genève",
    ]


def test_names_are_the_text_that_a_person_would_write():
    assert as_names([7, 8.0, np.int64(9), b"10", "x"]) == ("7", "8", "9", "10", "x")


@pytest.mark.parametrize("hold", [np.asarray, np.ma.asarray, pd.DataFrame, xr.DataArray])
def test_numbers_are_not_copied(hold):
    held = hold(np.ones((3, 2), np.float32))
    assert np.shares_memory(as_array(held), np.asarray(held))
