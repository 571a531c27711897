"""Files that R itself wrote, by `from_r/make.R`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import repjax as rj

ConverterFromPythonToR = pytest.importorskip("rdata.conversion").ConverterFromPythonToR
unparse_file = pytest.importorskip("rdata.unparser").unparse_file

FILES = Path(__file__).with_name("from_r")
COUNTS = (np.arange(1, 61) * 37 % 211 + 20).reshape(4, 3, 5).swapaxes(1, 2)


@pytest.mark.parametrize(
    "name", ["experiment.rds", "repeated.rds", "workspace.RData", "deseq.rds", "eset.rds"]
)
def test_an_experiment_brings_its_own_sheet(name):
    cohort = rj.read_cohort(FILES / name)
    assert (cohort.genes[0], cohort.visits) == ("g1", ("early", "mid", "late"))
    assert_array_equal(cohort.x, COUNTS)
    assert_array_equal(cohort.y[:, 0], [1, -1, 1, -1])


@pytest.mark.parametrize("name", ["experiment.rds", "workspace.RData"])
def test_the_layer_is_an_assay(name):
    assert_array_equal(rj.read_cohort(FILES / name, layer="tpm").x, COUNTS / 2)
    assert "--layer" in rj.read_cohort(FILES / name).notes[0]
    with pytest.raises(rj.InputError, match="'counts', 'tpm'"):
        rj.read_cohort(FILES / name, layer="vst")


@pytest.mark.parametrize("name", ["experiment.rds", "eset.rds"])
def test_genes_can_be_named_by_a_column_about_them(name):
    assert rj.read_cohort(FILES / name, gene="symbol").genes[:2] == ("MX1", "IFI27")


def test_rs_odd_columns_keep_their_values():
    cohort = rj.read_cohort(FILES / "columns.rds")
    assert cohort.genes == ("scaled", "down", "large", "twice", "twice (2)")
    turn = np.arange(1, 13)
    expected = [turn / 2, 13 - turn, 2_999_999_999 + turn, turn + 0.5, turn + 0.25]
    assert_array_equal(cohort.x.swapaxes(0, 1).reshape(5, 12), expected)
    assert_array_equal(cohort.y[0], [np.nan, 1, 1])


@pytest.mark.parametrize(("name", "first"), [("entrez.rds", "4599"), ("matrix.rds", "g1")])
def test_row_names_are_genes_even_as_numbers(study, name, first):
    cohort = rj.read_cohort(FILES / name, samples=study.sheet)
    assert cohort.genes[0] == first
    assert_array_equal(cohort.x, COUNTS)


def test_a_time_is_that_of_its_own_zone(tmp_path):
    data = ConverterFromPythonToR().convert_to_r_data(
        pd.DataFrame({"patient": [1], "visit": 1635894000.0, "g": 1.5})
    )
    midnight = data.object.value[1]  # in Berlin, which is the evening before in UTC
    attributes = {"class": np.array(["POSIXct", "POSIXt"]), "tzone": np.array(["Europe/Berlin"])}
    midnight.attributes = ConverterFromPythonToR().convert_to_r_attributes(attributes)
    midnight.info.attributes = midnight.info.object = True
    unparse_file(tmp_path / "times.rds", data)
    assert rj.read_cohort(tmp_path / "times.rds").visits == ("2021-11-03",)
