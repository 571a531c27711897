"""The files of SAS, Stata and SPSS."""

import gzip
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import repjax as rj

pyreadstat = pytest.importorskip("pyreadstat")

WRITERS = {
    "xpt 5": partial(pyreadstat.write_xport, file_format_version=5),
    "xpt 8": pyreadstat.write_xport,
    "dta 8": partial(pyreadstat.write_dta, version=8),
    "dta 15": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
}
LABELLED = pytest.mark.parametrize("kind", ["dta 15", "sav"])


@pytest.fixture
def saved(tmp_path):
    def save(frame, kind, **about):
        WRITERS[kind](frame, tmp_path / kind, **about)
        return tmp_path / kind

    return save


@pytest.mark.parametrize("kind", WRITERS)
def test_a_table_or_a_sheet_is_read(study, saved, file, kind):
    study.values[0, 0] = study.wide.loc[0, "MX1"] = 0
    path = saved(study.wide.assign(response=(study.wide.response == "good") * 1.0), kind)
    study.check(rj.read_cohort(path))
    study.check(rj.read_cohort(file(gzip.compress(path.read_bytes()))))
    with pytest.raises(rj.InputError, match=r"not a readable S"):
        rj.read_cohort(file(path.read_bytes()[:300]))
    with pytest.raises(rj.InputError, match="cut short"):
        rj.read_cohort(file(path.read_bytes()[:-250]))
    study.matrix.iloc[0, 0] = 0
    study.check(rj.read_cohort(study.matrix, samples=saved(study.sheet, kind)))


@LABELLED
def test_labels_stand_for_their_codes_and_order_the_visits(study, saved, kind):
    table = study.wide.assign(visit=[1, 2, 3] * 4, response=np.repeat([0, 1] * 2, 3))
    labels = {
        "visit": {1: "induction", 2: "consolidation", 3: "break"},
        "response": {0: "Responder", 1: "Non-responder"},
    }
    path = saved(table, kind, variable_value_labels=labels)
    for good in (), "Responder", "0", "<1":
        study.check(cohort := rj.read_cohort(path, good=good))
    assert cohort.visits == ("induction", "consolidation", "break")


@LABELLED
def test_missing_codes_are_gaps(study, saved, kind):
    table = study.wide.astype({"MX1": object if kind == "dta 15" else float})
    table.loc[0, "MX1"], table.loc[1, "OAS2"] = "a" if kind == "dta 15" else 55.5, 97
    about = (
        {"missing_user_values": {"MX1": ["a"]}}
        if kind == "dta 15"
        else {"missing_ranges": {"MX1": [55.5]}}
    )
    labels = {"OAS2": {97: "Not done", int(study.values[0, 2]): "lowest"}}
    cohort = rj.read_cohort(saved(table, kind, variable_value_labels=labels, **about))
    assert cohort.genes == study.genes
    assert np.argwhere(np.isnan(cohort.x)).tolist() == [[0, 0, 0], [0, 2, 1]]


@pytest.mark.parametrize("kind", ["xpt 5", "dta 15", "sav"])
def test_a_variables_label_can_give_it_its_role(study, saved, kind):
    days = [date(2021, 11, 3) + timedelta(28 * (n % 3) + n // 3) for n in range(12)]
    table = study.wide.assign(visit=days, response=(study.wide.response == "poor") * 1)
    table.columns = ["V1", "V2", "OUTCOME", *study.genes]
    labels = {"V1": "Patient ID", "V2": "Visit date", "OUTCOME": "Death", "MX1": "Tumour marker"}
    path = saved(table, kind, column_labels=labels)
    with pytest.raises(rj.InputError, match="sounds like a harm"):
        rj.read_cohort(path)
    for response in None, "outcome", "Death":
        study.check(cohort := rj.read_cohort(path, response=response, good="0"))
    assert_array_equal(cohort.days, [[0, 28, 56]] * 4)


def at_times(times):
    rows = {"patient": np.repeat(["a", "b"], 3), "visit": times, "g": np.arange(6) + 0.5}
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("kind", "form"), [("xpt 8", "TIME8."), ("sav", "DTIME11")])
def test_a_duration_counts_in_hours_past_a_day(saved, kind, form):
    path = saved(at_times([0.0, 86_400, 172_800] * 2), kind, variable_format={"visit": form})
    assert rj.read_cohort(path).visits == ("0 hours", "24 hours", "48 hours")


@pytest.mark.parametrize(("kind", "form"), [("dta 15", "%tdDD/NN/CCYY"), ("xpt 8", "MONYY7.")])
def test_a_date_is_known_by_its_format(saved, kind, form):
    days = 22_000.0 + np.array([0, 30, 60, 5, 36, 64])
    cohort = rj.read_cohort(saved(at_times(days), kind, variable_format={"visit": form}))
    np.testing.assert_array_equal(cohort.days, [[0, 30, 60], [0, 31, 59]])


@pytest.mark.parametrize("encoding", [None, "latin-1"])
def test_a_transport_file_need_not_be_utf8(saved, encoding):
    path = saved(at_times([0, 1, 2] * 2), "xpt 5", column_labels=["", "", "Xg/L"])
    path.write_bytes(path.read_bytes().replace(b"Xg/L", "µg/L".encode("latin-1")))
    assert rj.read_cohort(path, encoding=encoding).x.shape == (2, 1, 3)


def test_a_score_in_single_precision_is_good_at_its_threshold(tmp_path):
    at_times([0, 1, 2] * 2).assign(das=np.float32([3.2] * 3 + [3.3] * 3)).to_stata(tmp_path / "a")
    cohort = rj.read_cohort(tmp_path / "a", response="das", good="<=3.2")
    assert cohort.y[:, 0].tolist() == [1, -1]
