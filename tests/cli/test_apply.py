import numpy as np
import pandas as pd
import pytest

import repjax as rj

CELL = ["--rank", "3", "--lam", "0.1", "--rho", "2"]


def test_inspect_counts(repjax, cohort, cohort_file):
    counts = {"patients": 14, "genes": 12, "visits": 4, "good": np.sum(cohort.y > 0)}
    counts["samples"] = np.sum(~np.isnan(cohort.y))
    assert counts.items() <= repjax("inspect", cohort_file, "--json").json.items()


def test_fit_chooses_what_is_not_given(repjax, cohort, cohort_file, tmp_path):
    options = ["--rank=2", "--lam=0.1,1", "--rho=1", "--folds=5", "--json"]
    best = rj.sweep(cohort.x, cohort.y, rj.Grid(2, (0.1, 1), 1), folds=5).best("recursive")
    assert repjax("fit", cohort_file, "--out", tmp_path / "m", *options).json["lam"] == best["lam"]


def test_predict_matches_by_name_applies_the_log_and_forecasts(repjax, cohort_file, tmp_path):
    table = pd.read_csv(cohort_file)
    table.iloc[:, 3:] = np.exp(table.iloc[:, 3:] / 4)
    table.to_csv(cohort_file, index=False)
    repjax("fit", cohort_file, "--log", "--out", tmp_path / "model", *CELL)
    new = table[table.visit < 2].drop(columns="g03").iloc[:, ::-1].assign(other=np.arange(28))
    new.replace("P01", "=1+1").to_csv(tmp_path / "new.csv", index=False)
    run = repjax("predict", tmp_path / "model", tmp_path / "new.csv", "--out", tmp_path / "out.csv")
    assert all(words in run.err for words in ("missing: 'g03'", "missing: '2', '3'", "'other'"))

    known = rj.read_cohort(cohort_file, log=True)
    known.x[:, 2], known.x[:, :, 2:], known.y[:, 2:] = np.nan, np.nan, np.nan
    expected = rj.predict(rj.load(tmp_path / "model"), known.x, known.y).score
    out = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(out.score, expected.ravel(), atol=1e-4)
    assert (out.expression == "forecast").tolist() == np.isnan(known.x).all(axis=1).ravel().tolist()
    assert out.patient[0] == "'=1+1"


def test_impute_keeps_measured_values_and_names(repjax, cohort_file, tmp_path):
    cohort_file.write_text(cohort_file.read_text().replace("g01", "@g"))
    repjax("impute", cohort_file, "--rank", 3, "--out", tmp_path / "full.csv")
    before, after = rj.read_cohort(cohort_file), rj.read_cohort(tmp_path / "full.csv")
    assert (after.genes, np.isnan(after.x).any()) == (before.genes, False)
    np.testing.assert_allclose(
        after.x[~np.isnan(before.x)], before.x[~np.isnan(before.x)], rtol=1e-12
    )


@pytest.mark.parametrize("out", ["cohort.csv", "absent/model"])
def test_a_bad_destination_is_refused_before_any_work(repjax, cohort_file, out):
    before = cohort_file.read_bytes()
    assert repjax("fit", cohort_file, "--out", cohort_file.parent / out).code == 2
    assert cohort_file.read_bytes() == before


def test_hostile_names_stay_text_in_the_terminal_and_the_report(repjax, cohort_file, tmp_path):
    name = "<script>$\\x$[/b]\x1b[2J"
    cohort_file.write_text(cohort_file.read_text().replace("g01", name).replace("P01", name))
    assert "<script>$\\x$[/b]\\x1b[2J" in repjax("inspect", cohort_file).out
    options = [
        "--rank=2",
        "--lam=0.1,1",
        "--rho=1",
        "--folds=5",
        "--method=rep-plus",
        "--report",
        tmp_path / "r.html",
    ]
    assert repjax("sweep", cohort_file, *options).code == 0
    page = (tmp_path / "r.html").read_text()
    assert ("&lt;script&gt;" in page, "<script" in page, "http:" in page) == (True, False, False)
    assert page.count('src="data:image/png') == 8
