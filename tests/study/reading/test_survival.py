"""Survival files as trials and repositories write them. Every spelling gives the same cohort."""

import numpy as np
import pandas as pd
import pytest

import repjax as rj

PATIENTS = [f"P{number}" for number in range(8)]
DAYS = np.array([288, 19, 548, 408, 61, 341, 700, 150])
DIED = np.array([0, 1, 0, 1, 1, 0, 0, 1])
GENES = pd.DataFrame(
    {
        "patient": np.repeat(PATIENTS, 3),
        "visit": ["week 0", "week 4", "week 12"] * 8,
        **{f"IL{gene}": np.random.default_rng(gene).random(24) for gene in range(4)},
    }
)


def clinical(**columns):
    return pd.DataFrame({"patient": PATIENTS, **columns})


def either(event, censored):
    return np.where(DIED, event, censored)


def read(sheet, response="os_days", event="died", genes=GENES, **options):
    return rj.read_cohort(genes, samples=sheet, response=response, event=event, **options)


def assert_is_the_trial(cohort):
    assert (~np.isnan(cohort.x[:, 0])).sum(axis=1).tolist() == [3, 1, 3, 3, 2, 3, 3, 3]
    np.testing.assert_array_equal(cohort.events[:, 0], DIED)


ENDPOINTS = pd.concat(
    [clinical(PARAMCD="OS", os_days=DAYS, died=DIED), clinical(PARAMCD="PFS", os_days=9, died=1)]
)
SPELLINGS = {
    "a flag": (clinical(os_days=DAYS, DTHFL=either("Y", "")), {"event": "DTHFL=Y"}),
    "a flag of 1": (clinical(os_days=DAYS, died=either(1, np.nan)), {}),
    "coded words": (clinical(os_days=DAYS, died=either("1:WITH TUMOR", "0:TUMOR FREE")), {}),
    "marked times": (
        clinical(os_days=np.char.add(DAYS.astype(str), either("", "+")), died=DIED),
        {},
    ),
    "a unit": (clinical(AVAL=DAYS / 30.4, AVALU="MONTHS", died=DIED), {"response": "AVAL"}),
    "a parameter": (clinical(AVAL=DAYS / 7, PARAM="OS (weeks)", died=DIED), {"response": "AVAL"}),
    "the event's visit": (clinical(os_days=DAYS, died=DIED, visit="week 12"), {}),
    "one endpoint": (ENDPOINTS, {"where": "PARAMCD=OS"}),
    "not the other": (ENDPOINTS, {"where": "PARAMCD!=PFS"}),
    "beside a second table": ([clinical(age=50), ENDPOINTS], {"where": "PARAMCD=OS"}),
    "a time called days": (
        pd.concat([clinical(days=DAYS, died=DIED)] * 2),
        {"response": "days"},
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_is_the_same_trial(spelling):
    sheet, options = SPELLINGS[spelling]
    assert_is_the_trial(read(sheet, **options))


def test_cbioportals_remarks_are_no_header(tmp_path):
    remarks = "#Patient Identifier\tDays\tStatus\n#STRING\tNUMBER\tSTRING\n#1\t1\t1\n"
    table = clinical(os_days=DAYS, died=DIED).to_csv(sep="\t", index=False)
    (tmp_path / "clinical.txt").write_text(remarks + table)
    assert_is_the_trial(read(tmp_path / "clinical.txt"))


def test_what_is_assumed_of_a_unit_is_said_truly():
    cohort = read(clinical(time=DAYS, died=DIED), "time")
    assert cohort.endpoint.assumes.startswith("'time' counts in days")
    stated = read(clinical(os_days=DAYS / 30.4, died=DIED))
    assert any("check that it counts in days" in note for note in stated.notes)


REFUSALS = {
    "survived=0": (clinical(os_days=DAYS, survived=1 - DIED), {"event": "survived"}),
    "relapse_free=0": (clinical(os_days=DAYS, relapse_free=1 - DIED), {"event": "relapse_free"}),
    "time_months": (clinical(time=DAYS / 30.4, died=DIED), {"response": "time"}),
    "may be in 'last_contact_days'": (
        clinical(os_days=either(DAYS, np.nan), last_contact_days=DAYS, died=DIED),
        {},
    ),
    r"the \+ marks a censored time": (clinical(os_days=[f"{d}+" for d in DAYS], died=DIED), {}),
    "with another 'PARAMCD'.*--where": (ENDPOINTS, {}),
    "several units": (
        clinical(AVAL=DAYS, AVALU=either("DAYS", "WEEKS"), died=DIED),
        {"response": "AVAL"},
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_could_be_read_in_two_ways_is_refused(message):
    sheet, options = REFUSALS[message]
    with pytest.raises(rj.InputError, match=message):
        read(sheet, **options)


def test_a_small_clinical_table_is_read_with_a_note():
    cohort = read(clinical(os_days=DAYS, died=DIED)[:3])
    assert cohort.patients == ("P0", "P1", "P2")
    assert any("left out the patients" in note for note in cohort.notes)


def test_one_error_names_every_missing_option():
    long = GENES.melt(["patient", "visit"], var_name="protein.name", value_name="NPX")
    long = long.rename(columns={"patient": "pid", "visit": "timepoint.id"})
    flags = "--patient pid --visit timepoint.id --gene protein.name --value NPX"
    for sheet in None, clinical(response=DIED).rename(columns={"patient": "pid"}):
        with pytest.raises(rj.InputError, match=f"missing: {flags}$"):
            rj.read_cohort(long, samples=sheet)


def test_a_visit_of_an_unknown_name_is_asked_for():
    ids = [f"{patient}_{when}" for patient in PATIENTS for when in ("Pre", "On")]
    sheet = pd.DataFrame(
        {"Sample": ids, "PatientID": np.repeat(PATIENTS, 2), "PreOn": ["Pre", "On"] * 8}
    )
    matrix = pd.DataFrame(np.random.default_rng(0).random((5, 16)), [*"abcde"], ids)
    with pytest.raises(rj.InputError, match="missing: --visit PreOn"):
        rj.read_cohort(matrix, samples=sheet)


def test_single_precision_reads_as_it_was_typed():
    table = GENES.assign(das=np.float32(3.2), visit=np.tile(np.float32([0, 0.1, 0.2]), 8))
    table.loc[:5, "das"] = np.float32(3.3)
    cohort = rj.read_cohort(table, response="das", good="<=3.2")
    assert (cohort.visits, (cohort.y > 0).sum()) == (("0", "0.1", "0.2"), 18)


def test_earlier_scores_are_kept_and_the_first_may_be_a_covariate():
    table = GENES.assign(das=np.arange(24.0)).drop(index=[0, 1])
    options = {"response": "das", "better": "lower", "known_at": "week 12", "covariates": "das"}
    cohort = rj.read_cohort(table, **options)
    np.testing.assert_array_equal(cohort.earlier[:2], [[np.nan, np.nan], [3, 4]])
    np.testing.assert_array_equal(cohort.covariates[:2, 0], [np.nan, 3])
    with pytest.raises(rj.InputError, match="no value from before the endpoint"):
        rj.read_cohort(GENES.assign(das=DAYS.repeat(3)), **options)
