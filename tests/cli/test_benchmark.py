import json

import jax
import numpy as np
import pytest

from repjax.benchmark import cases, runs


@pytest.mark.parametrize(
    ("make", "spoil"),
    [
        (cases._nnls, lambda found: found._replace(x=1.2 * found.x)),
        (cases._svm, lambda found: found._replace(weights=1.2 * found.weights)),
        (
            cases._cp_als,
            lambda found: found._replace(factors=jax.tree.map(lambda f: 1.03 * f, found.factors)),
        ),
    ],
)
def test_a_solvers_answer_passes_its_check_and_a_wrong_one_does_not(make, spoil):
    case = make(2, np.random.default_rng(0))
    assert (case.is_right(answer := case.run()), case.is_right(spoil(answer))) == (True, False)


def test_a_run_is_written_and_compared_and_a_wrong_sweep_fails_it(repjax, tmp_path, monkeypatch):
    case = cases._sweep("small", cases.microarray(12, 20, 3), folds=2)
    monkeypatch.setattr(runs, "cases", lambda quick: [case])
    out, plot = tmp_path / "run.json", tmp_path / "both.png"
    printed = repjax("benchmark", "--quick", "--json", "--out", out).json
    (measured,) = printed["cases"]
    assert (printed, measured["correct"], measured["problems"]) == (
        json.loads(out.read_text()),
        True,
        128,
    )
    compared = repjax(
        "benchmark", "--compare", out, "--compare", out, "--plot", plot, "--json"
    ).json
    assert (compared["speedups"][0]["warm"], plot.read_bytes()[1:4]) == (1, b"PNG")

    answer = case.run()
    answer.scores["observed"] *= 1.2
    monkeypatch.setattr(runs, "cases", lambda quick: [case._replace(run=lambda: answer)])
    failed = repjax("benchmark")
    assert (failed.code, "NO" in failed.out) == (1, True)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"device": 1, "versions": {}, "cases": [{"name": 1}]}']
)
def test_another_file_is_refused_before_the_run(repjax, tmp_path, text):
    (tmp_path / "other.json").write_text(text)
    run = repjax("benchmark", "--compare", tmp_path / "other.json")
    assert (run.code, "other.json: is not from" in run.err) == (2, True)
