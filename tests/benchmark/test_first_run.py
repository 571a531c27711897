import first_run
from first_run import Step


def test_a_first_run_goes_on_past_a_failure_and_a_hang_and_keeps_all_output(tmp_path, monkeypatch):
    steps = [
        Step("fails", ["-c", "print('why'); raise SystemExit(3)"], 2),
        Step("hangs", ["-c", "import time; print('so far'); time.sleep(99)"], 1),
        Step("works", ["-c", "import os; print(os.environ['JAX_PLATFORMS'])"], 60, on_cpu=True),
    ]
    monkeypatch.setattr(first_run, "SECONDS", 63)
    assert not first_run.run_all(steps, tmp_path)
    endings = [line[:12].strip() for line in (tmp_path / "summary.txt").read_text().splitlines()]
    assert endings == ["FAILED", "OUT OF TIME", "passed"]
    assert {"why", "so far", "cpu"} <= {*(tmp_path / "log.txt").read_text().splitlines()}
