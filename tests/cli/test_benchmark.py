import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from sklearn.svm import SVC

from repjax.benchmark import cases, reference, runs
from repjax.datasets.generator import microarray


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
    case = make(2, "float32")
    assert (case.is_right(answer := case.run()), case.is_right(spoil(answer))) == (True, False)


@pytest.fixture(scope="module")
def sweep():
    case = cases._sweep("paper", (12, 20, 3), "float32")
    answer = case.run()
    assert case.is_right(answer)
    return case, answer


# Each spoils one protocol's `[rank, lam, rho, patient, visit]`. The last three spare visit 0.
SPOILS = {
    "one NaN": lambda s: np.where(np.arange(s.size).reshape(s.shape) == 1001, np.nan, s),
    "one patient's sign": lambda s: np.where(np.arange(12)[:, None] == 5, -s, s),
    "later visits": lambda s: s * [1, 1.2, 1.2],
    "cells swapped": lambda s: np.where([0, 1, 1], s[:, :, ::-1], s),
    "the last fold": lambda s: s + 0.3 * np.outer(np.arange(12) == 11, [0, 1, 1]),
}


@pytest.mark.parametrize("protocol", ["observed", "recursive", "forecast"])
@pytest.mark.parametrize("spoil", SPOILS)
def test_a_sweep_that_is_spoiled_in_any_protocol_fails_its_check(sweep, spoil, protocol):
    case, answer = sweep
    scores = answer.scores | {protocol: SPOILS[spoil](answer.scores[protocol])}
    assert not case.is_right(replace(answer, scores=scores))


@pytest.mark.parametrize("option", [("--cases", "svd"), ("--size", "5x5"), ("--batches", "1,x")])
def test_a_bad_selection_is_refused(repjax, option):
    run = repjax("benchmark", *option)
    assert (run.code, f"{option[0]} must be" in run.err) == (2, True)


def test_a_run_is_written_and_compared_and_a_wrong_sweep_fails_it(
    sweep, repjax, tmp_path, monkeypatch
):
    out, plot = tmp_path / "run.json", tmp_path / "both.png"
    printed = repjax(
        "benchmark", "--cases", "paper", "--size", "12x20x3", "--json", "--out", out
    ).json
    (measured,) = printed["cases"]
    assert (printed, measured["correct"], measured["problems"]) == (
        json.loads(out.read_text()),
        True,
        12 * 64,
    )
    compared = repjax(
        "benchmark", "--compare", out, "--compare", out, "--plot", plot, "--json"
    ).json
    assert (compared["speedups"][0]["warm"], plot.read_bytes()[1:4]) == (1, b"PNG")

    case, answer = sweep
    answer = replace(answer, scores=answer.scores | {"observed": 1.2 * answer.scores["observed"]})
    monkeypatch.setattr(runs, "cases", lambda chosen: [case._replace(run=lambda: answer)])
    failed = repjax("benchmark")
    assert (failed.code, "NO" in failed.out) == (1, True)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"device": 1, "versions": {}, "cases": [{"name": 1}]}']
)
def test_another_file_is_refused_before_the_run(repjax, tmp_path, text):
    (tmp_path / "other.json").write_text(text)
    run = repjax("benchmark", "--compare", tmp_path / "other.json")
    assert (run.code, "other.json: is not from" in run.err) == (2, True)


def test_the_reference_svm_agrees_with_libsvm_on_a_microarray():
    cohort = microarray(26, 12_625, 4, missed=0)
    rows, y = cohort.x.mT.reshape(104, -1).astype(float), cohort.y.ravel()
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    peer = SVC(C=100 / len(y), kernel="linear", tol=1e-9).fit(rows, y).coef_[0]
    weights, _ = reference._svm(rows, y, 0.01)
    assert np.linalg.norm(weights - peer) < 0.003 * np.linalg.norm(peer)
