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


def test_evaluate_always_shows_the_simple_baselines(repjax, cohort_file):
    results = repjax("evaluate", cohort_file, "--methods", "rep", *SMALL, "--json").json["results"]
    assert {result["method"] for result in results} == {"rep", "carry-forward", "majority"}
    assert all(r["intervals"]["auc"][0] <= r["auc"] <= r["intervals"]["auc"][1] for r in results)
    assert (
        f"rep is {results[0]['verdict']}."
        in repjax("evaluate", cohort_file, "--methods", "rep", *SMALL).out
    )
