import os
import shlex
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import repjax as rj

SMALL = ["--rank", "2", "--lam", "0.1,1", "--rho", "1", "--folds", "5"]


def test_demo_says_that_its_data_is_synthetic(repjax):
    run = repjax("demo", *SMALL)
    assert run.code == 0
    assert all(word in run.out for word in ("synthetic", "optimistic", "forecast"))


def test_sweep_prints_the_librarys_figures(repjax, cohort, cohort_file):
    expected = rj.sweep(cohort.x, cohort.y, rj.Grid(2, (0.1, 1), 1), folds=5).table()
    assert repjax("sweep", cohort_file, *SMALL, "--json").json["results"] == expected.to_dict(
        "records"
    )


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        (["--lam", "0"], "lam must be positive"),
        (["--rank", "x"], "--rank"),
        (["--folds", 99], "99"),
    ],
)
def test_a_mistake_exits_2_with_one_line(repjax, cohort_file, option, cause):
    run = repjax("sweep", cohort_file, *option)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err


def test_evaluate_leads_with_the_verdict_and_fits_the_terminal(repjax, cohort_file):
    command = "evaluate", cohort_file.name, "--methods", "rep", *SMALL
    with chdir(cohort_file.parent):
        facts, text = repjax(*command, "--json").json, repjax(*command).out
        full = repjax(*command, "--all").out
    assert {r["method"] for r in facts["results"]} == {
        "rep",
        "no-genes",
        "carry-forward",
        "majority",
    }
    assert {"genes_help", "skill", "matched_auc"} <= facts["results"][0].keys()
    assert " ".join(text.split()).startswith(facts["verdict"])
    assert text.split("\n\n")[1].startswith("Next: ")
    assert len(text.splitlines()) <= 24
    assert max(map(len, (text + full).splitlines())) <= 80
    assert all(word in full for word in ("carry-forward", "sensitivity", "calibration"))


def test_tables_and_the_report_keep_hostile_names_as_text(repjax, cohort, cohort_file, tmp_path):
    name = "=<script>$\\x$[/b]\x1b[2J"
    cohort_file.write_text(
        cohort_file.read_text()
        .replace("g01", name)
        .replace("P01", name)
        .replace("response", "<script>response")
    )
    assert (
        "<script>$\\x$[/b]\\x1b[2J"
        in repjax("inspect", cohort_file, "--response=<script>response").out
    )
    files = "--report", tmp_path / "r.html", "--tables", tmp_path / "t"
    assert repjax("sweep", cohort_file, "--response=<script>response", *SMALL, *files).code == 0
    page = (tmp_path / "r.html").read_text()
    assert ("&lt;script&gt;" in page, "<script" in page, "http:" in page) == (True, False, False)
    metrics, predictions, genes = (
        pd.read_csv(tmp_path / f"t/{table}.csv") for table in ("metrics", "predictions", "genes")
    )
    assert {*genes.gene} == {f"'{name}", *cohort.genes[1:]}
    assert genes.fdr.is_monotonic_increasing
    assert [*genes][:6] == ["gene", "weight", "t", "p", "fdr", "change_t"]
    assert genes.difference.notna().equals(genes.overall_fdr <= 0.05)
    known = predictions.dropna(subset="recorded")
    right = (known.predicted == known.recorded).groupby([known.method, known.protocol], sort=False)
    assert right.mean().tolist() == pytest.approx(metrics.accuracy.tolist())


def test_a_closed_pipe_does_not_lose_the_report(repjax, cohort_file, tmp_path, monkeypatch):
    repjax("fit", cohort_file, "--method=rep-plus", "--out", tmp_path / "model")
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", closed)
        run = repjax("validate", tmp_path / "model", cohort_file, "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert run.code == 0
    assert all(
        words in page for words in ("14 patients", "Decision curve", "repjax validate", "Seed: 0")
    )


def test_a_version_1_model_is_validated_and_other_units_are_pointed_out(repjax, tmp_path):
    model, rng = (
        Path(__file__).parent.parent / "study/models/stored/v1-rep-plus.repjax",
        np.random.default_rng(0),
    )
    index = pd.MultiIndex.from_product([range(12), range(3)], names=["patient", "visit"])
    table = pd.DataFrame(1e6 * rng.random((36, 6)), index, [f"g{n}" for n in range(1, 7)])
    table.assign(response=rng.choice(["good", "poor"], 36)).to_csv(tmp_path / "new.csv")
    run = repjax("validate", model, tmp_path / "new.csv", "--json")
    assert (run.json["genes_help"], "unlike those" in run.err) == (False, True)
    assert "unlike those" in run.json["notes"][0]


def test_the_next_command_can_be_pasted(repjax, cohort_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = cohort_file.rename("a long name for the file of my study.csv")
    text = repjax("inspect", file, "--good", "good", "--ignore", "g01", "--ignore", "g02").out
    command = shlex.split(text.split("\n\n")[1].partition("repjax")[2].replace("\\\n", ""))
    assert "with 10 genes" in repjax(*command, "--json").json["source"]


def test_a_random_search_is_corrected_and_opens_its_report(repjax, cohort_file, tmp_path):
    options = "--random=6", "--rank=2,3", "--folds=3", "--json", "--report", tmp_path / "r.html"
    found = repjax("sweep", cohort_file, *options).json
    assert len({row["lam"] for row in found["results"]}) == 6
    assert all(row["low"] <= row["estimate"] <= row["high"] for row in found["corrected"])
    page = (tmp_path / "r.html").read_text()
    assert page.index("Each cell of the search") < page.index('<p class="verdict">')


def test_at_names_the_visit_of_the_main_test(repjax, cohort_file):
    found = repjax("evaluate", cohort_file, "--methods=rep-plus", "--folds=3", "--at=2", "--json")
    assert (found.json["at"], found.json["at_visit"]["visit"]) == ("2", "2")
