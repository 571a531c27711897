import json
from unittest.mock import Mock

import jax
import numpy as np
import pytest

from repjax.benchmark import cases, runs


@pytest.mark.parametrize("option", [("--cases", "svd"), ("--size", "5x5"), ("--batches", "1,x")])
def test_a_bad_selection_is_refused(repjax, option):
    run = repjax("benchmark", *option)
    assert (run.code, f"{option[0]} must be" in run.err) == (2, True)


def test_a_run_is_written_and_compared(repjax, tmp_path):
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
    assert (measured["peak_bytes"] is None) or jax.default_backend() != "cpu"


@pytest.mark.parametrize("seed", range(3))
def test_one_wrong_answer_exits_with_1(repjax, monkeypatch, seed):
    (case,) = cases.cases(cases.Selection(names=["nnls"], batches=[1024]))
    answer = case.run()
    wrong = answer._replace(x=answer.x.at[np.random.default_rng(seed).integers(1024)].add(0.01))
    monkeypatch.setattr(runs, "cases", lambda chosen: [case._replace(run=lambda: wrong), case])
    run = repjax("benchmark")
    assert (run.code, [line.split()[-1] for line in run.out.splitlines()[3:5]]) == (
        1,
        ["NO", "yes"],
    )


def test_each_row_is_printed_and_saved_at_once_and_a_full_device_stops_no_other(
    repjax, tmp_path, monkeypatch
):
    def case(name, run):
        return cases.Case(name, 1, run, lambda _: True)

    full = Mock(side_effect=jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED"))
    each = (
        case("large", full),
        case("small", int),
        case("late", Mock(side_effect=KeyboardInterrupt)),
    )
    monkeypatch.setattr(runs, "cases", lambda chosen: each)
    run = repjax("benchmark", "--out", out := tmp_path / "run.json")
    saved = runs.Run.read(out)
    assert (run.code, "large FAILED" in run.out, "small" in run.out) == (130, True, True)
    assert (saved.cases[0].name, list(saved.failed), saved.is_right) == ("small", ["large"], False)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"device": 1, "versions": {}, "cases": [{"name": 1}]}']
)
def test_another_file_is_refused_before_the_run(repjax, tmp_path, text):
    (tmp_path / "other.json").write_text(text)
    run = repjax("benchmark", "--compare", tmp_path / "other.json")
    assert (run.code, "other.json: is not from" in run.err) == (2, True)
