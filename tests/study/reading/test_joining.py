"""Several tables that describe the samples and the patients."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import repjax as rj

anndata = pytest.importorskip("anndata")
from repjax.cli import main


@pytest.fixture
def sheet(study):
    return study.sheet.drop(columns="response")


@pytest.fixture
def patients():
    """With a patient who has no samples, and a survival time."""
    facts = {"response": ["poor", "good"] * 2 + ["good"], "age": [40.5, 30.5, 20.5, 10.5, 9]}
    return pd.DataFrame({"Subject": ["P4", "p3", "P2", "P1", "P9"], **facts, "time": range(90, 95)})


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_samples_visits_and_patients_are_joined_in_any_order(study, sheet, patients, order):
    visits = sheet.drop(columns="sample").replace("week 2", "day 14").assign(crp=range(12))
    tables = [sheet.rename(columns={"visit": "AVISIT"}), visits[::-1], patients]
    tables = [table.assign(DOMAIN=own) for table, own in zip(tables, "ABC", strict=True)]
    cohort = rj.read_cohort(
        study.matrix, samples=[tables[at] for at in order], covariates="age,crp"
    )
    assert study.check(cohort).count("changes within") == len(cohort.notes) == 1
    assert cohort.visits == study.visits
    assert_array_equal(cohort.covariates, [[10.5, 0], [20.5, 3], [30.5, 6], [40.5, 9]])


@pytest.mark.parametrize("title", ["sample", "Sample ID", "tube"])
def test_a_table_of_samples_is_joined_by_their_ids(study, title):
    quality = pd.DataFrame({title: study.ids, "RIN": np.arange(12) / 2})[::-1]
    cohort = rj.read_cohort(study.matrix, samples=[quality, study.sheet])
    assert_array_equal(cohort.columns["RIN"].ravel(), np.arange(12) / 2)


def test_sheets_of_different_samples_add_up(study):
    assert (
        study.check(rj.read_cohort(study.matrix, samples=[study.sheet[:5], study.sheet[5:]])) == ""
    )


def test_tables_of_patients_join_a_table_that_names_its_own(study, patients):
    tables = [
        patients[["Subject", "age"]],
        patients[["Subject", "response"]].set_axis(["ID", "response"], axis=1),
    ]
    cohort = rj.read_cohort(study.wide.drop(columns="response"), samples=tables, covariates="age")
    study.check(cohort)
    assert_array_equal(cohort.covariates.ravel(), [10.5, 20.5, 30.5, 40.5])


def test_a_table_of_patients_joins_a_files_own_sheet(study, sheet, patients):
    data = anndata.AnnData(study.by_sample, obs=sheet.set_index("sample").rename_axis(None))
    study.check(rj.read_cohort(data, samples=patients))


def test_each_table_has_its_own_decimal_mark(study, sheet, patients, file):
    tables = [
        file(sheet.assign(rin=7.125)),
        file(patients.to_csv(sep=";", decimal=",", index=False)),
    ]
    cohort = rj.read_cohort(study.matrix, samples=tables, covariates="age,rin")
    assert_array_equal(cohort.covariates[0], [10.5, 7.125])


def test_gaps_are_filled_and_a_patient_that_is_lacking_is_named(study, patients):
    sheet = study.sheet.assign(response=study.sheet.response.where(study.sheet.patient > "P2"))
    cohort = rj.read_cohort(study.matrix, samples=[sheet, patients[1:]])
    assert "has nothing for 3 rows of samples[0]: 'P4'" in study.check(cohort)


def test_tables_that_disagree_are_refused_with_both_places(study, patients, file):
    one, other = file(study.sheet, "a.tsv"), file(patients.assign(response="good"), "b.tsv")
    with pytest.raises(
        rj.InputError, match=r"a.tsv, line 5, has 'poor'.*b.tsv, line 4, has 'good'"
    ):
        rj.read_cohort(study.matrix, samples=[one, other])
    swapped = study.sheet[["sample"]].assign(subject=study.sheet.patient.replace("P4", "P1"))
    with pytest.raises(rj.InputError, match=r"row 10, has 'P4' as 'patient'.*has 'P1'"):
        rj.read_cohort(study.matrix, samples=[study.sheet, swapped])


@pytest.mark.parametrize("title", ["Subject", "who"])
def test_tables_without_common_ids_are_refused(study, sheet, title):
    strangers = pd.DataFrame({title: ["X1", "X2"], "response": "good"})
    with pytest.raises(rj.InputError, match="cannot be joined"):
        rj.read_cohort(study.matrix, samples=[sheet, strangers])


def test_a_sheet_overrules_the_expressions_own_column_with_a_note(study, patients):
    cohort = rj.read_cohort(study.wide.assign(response="good"), samples=patients)
    assert "has 'poor'; the second counts" in study.check(cohort)


def test_the_option_can_be_repeated(study, sheet, patients, file, capsys):
    one, other = str(file(sheet, "a,1.tsv")), str(file(patients, "b.tsv"))
    with pytest.raises(SystemExit, match="0"):
        main(["inspect", str(file(study.matrix)), "--samples", one, "--samples", other, "--json"])
    assert json.loads(capsys.readouterr().out)["good"] == 6
