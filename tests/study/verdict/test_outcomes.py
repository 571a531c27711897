"""A censored time, from a file to the report. One shape serves every test."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import repjax as rj
from benchmarks import outcomes
from repjax.cli import main

KaplanMeierFitter = pytest.importorskip("lifelines").KaplanMeierFitter
concordance_index = pytest.importorskip("lifelines.utils").concordance_index

FOLDS = np.arange(80) % 5
READING = "--response", "os_days", "--event", "died"


def as_table(cohort):
    index = pd.MultiIndex.from_product([cohort.patients, [0, 7, 14, 45]], names=["patient", "day"])
    table = pd.DataFrame(cohort.x.swapaxes(1, 2).reshape(len(index), -1), index, cohort.genes)
    return table.assign(
        os_days=cohort.scores.ravel().round(), died=cohort.events.ravel()
    ).reset_index()


def read(table):
    return rj.read_cohort(table, response="os_days", event="died")


@pytest.fixture(scope="module")
def table():
    return as_table(outcomes.timed(1.2, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def found(table):
    return rj.evaluate(read(table), folds=FOLDS)


def test_the_signal_is_found_and_each_visits_concordance_is_lifelines(table, found):
    cohort = read(table)
    assert (found.genes_help, list(found.methods)) == (True, ["rep-plus", "no-genes"])
    assert "left out: rep, direct" in found.notes[-1]
    assert 0 < np.isnan(cohort.y[:, 3]).sum() < 20
    for visit, ours in enumerate(found.main.per_visit["auc"]):
        at_risk = cohort.scores[:, 0] > int(cohort.visits[visit])
        parts = cohort.scores[:, 0], found.main.scores[:, visit], cohort.events[:, 0]
        assert ours == pytest.approx(concordance_index(*(part[at_risk] for part in parts)))
    np.testing.assert_array_equal(found["rep-plus", "observed"].scores, found.main.scores)
    assert (rj.gene_tests(cohort).t[: outcomes.TELLING] < -2).all()


def test_noise_is_no_gain(table):
    cohort = read(table)
    assert not rj.evaluate(
        replace(cohort, x=np.random.default_rng(1).normal(size=cohort.x.shape) + 0 * cohort.x),
        folds=FOLDS,
    ).genes_help


def test_a_held_out_time_and_a_sample_after_the_event_change_no_score(table, found):
    changed = table.copy()
    changed.loc[changed.day >= changed.os_days, "g001"] = 99
    changed.loc[changed.patient == "P01", ["os_days", "died"]] = 5000, 1
    scores = rj.evaluate(read(changed), folds=FOLDS).main.scores
    np.testing.assert_array_equal(scores[5::5], found.main.scores[5::5])
    assert not np.array_equal(scores[1::5], found.main.scores[1::5])


def test_the_order_of_rows_changes_nothing(table):
    cohorts = read(table), read(table.sample(frac=1, random_state=0))
    one, other = (rj.evaluate(cohort, folds=5) for cohort in cohorts)
    rows = [cohorts[1].patients.index(name) for name in cohorts[0].patients]
    np.testing.assert_array_equal(one.main.scores, other.main.scores[rows])
    assert (one.verdict, one.folds.tolist()) == (other.verdict, other.folds[rows].tolist())


def test_the_curves_are_kaplan_and_meiers_with_their_numbers_at_risk(table, found):
    cohort = read(table)
    curves, _, numbers, _ = rj.report.plot_outcome(cohort, found).axes
    best = np.argsort(-found.main.scores[:, 0])[:27]
    times, steps = cohort.scores[best, 0], curves.lines[0]
    theirs = KaplanMeierFitter().fit(times, cohort.events[best, 0]).predict(steps.get_xdata())
    np.testing.assert_allclose(steps.get_ydata(), 100 * theirs)
    row = [text for text in numbers.texts if text.get_position()[1] == 0]
    assert [int(t.get_text()) for t in row] == [np.sum(times >= t.get_position()[0]) for t in row]


@pytest.mark.parametrize(
    "call",
    [
        lambda c: rj.evaluate(c, methods="svm"),
        lambda c: rj.fit(c, method="rep"),
        lambda c: rj.sweep(c, method="knn"),
    ],
)
def test_a_method_that_needs_good_and_poor_is_refused_by_name(table, call):
    with pytest.raises(rj.InputError, match="say which are good with --good"):
        call(read(table))


def test_the_commands_go_from_a_file_to_a_report(table, tmp_path, monkeypatch, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, "--json"])
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    table.to_csv("trial.csv", index=False)
    new = as_table(outcomes.timed(1.2, np.random.default_rng(1)))
    new.to_csv("new.csv", index=False)
    assert run("inspect", "trial.csv", *READING)["responses"]["at risk"][0] == 80
    assert run("fit", "trial.csv", *READING, "--out", "model")["method"] == "rep-plus"
    validated = run("validate", "model", "new.csv", "--report", "page.html", "--tables", "tables")
    assert (validated["genes_help"], validated["borderline"]) == (True, False)
    assert "Kaplan-Meier" in (tmp_path / "page.html").read_text()

    run("predict", "model", "new.csv", "--out", "predicted.csv")
    first, given = (each.iloc[::4] for each in (pd.read_csv("predicted.csv"), new))
    assert first.recorded.tolist() == [
        f"{t:g}{'+' * (not d)}" for t, d in zip(given.os_days, given.died, strict=True)
    ]
    assert concordance_index(given.os_days, first.probability, given.died) > 0.7
    model = rj.load("model")
    cohort = rj.read_cohort("new.csv", model=model)
    np.testing.assert_array_equal(
        rj.predict(model, cohort).score, rj.predict(model, cohort.x).score
    )
