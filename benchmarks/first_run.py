"""The checks for a first run on an accelerator: python benchmarks/first_run.py FOLDER.

It times the device beside this machine's CPU, compares their scores, and runs the library's quick
tests. It needs no network and no installation. Each step has a time limit, and a failure does not
stop the next. The folder gets each step's output as it comes, and `summary.txt`. It exits with 1 if
a step failed or ran out of time.
"""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
SECONDS = 465  # for all steps together, so that the whole ends within eight minutes
QUICK_TESTS = [
    "tests/solvers/test_nnls.py",
    "tests/solvers/test_svm.py",
    "tests/solvers/test_linalg.py",
    "tests/solvers/test_cp.py",
    "tests/test_functional.py",
    "tests/search/test_sweep.py",
]


class Step(NamedTuple):
    """One step of the run: its arguments for Python, and the most seconds that it may take."""

    name: str
    arguments: list[str]
    seconds: float
    on_cpu: bool = False


def steps(folder: Path) -> list[Step]:
    """Return the steps in the order of their worth."""
    device, cpu = str(folder / "device.json"), str(folder / "cpu.json")
    benchmark, shared = ["-m", "repjax", "benchmark"], "--cases=paper,sweeps,nnls,cp_als,svm"
    both = "--compare", device, "--compare", cpu, "--plot", str(folder / "speeds.png")
    workers = str(min(os.cpu_count() or 1, len(QUICK_TESTS)))
    return [
        Step("the device's speed", [*benchmark, shared, "--quick", "--out", device], 110),
        Step("the CPU's speed", [*benchmark, shared, "--quick", "--out", cpu], 60, on_cpu=True),
        Step("the two speeds", [*benchmark, *both], 15, on_cpu=True),
        Step("the two devices' scores", ["benchmarks/devices.py"], 60),
        Step("the quick tests", ["-m", "pytest", "-v", "-n", workers, *QUICK_TESTS], 170),
    ]


def run(step: Step, seconds: float, log: Path) -> str:
    """Add a step's output to the log, and return how it ended."""
    env = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"}
    env |= {"JAX_PLATFORMS": "cpu"} if step.on_cpu else {}
    with log.open("a") as file:
        print(f"\n=== {step.name}", file=file, flush=True)
        process = subprocess.Popen(
            [sys.executable, *step.arguments],
            cwd=ROOT,
            env=env,
            stdout=file,
            stderr=file,
            process_group=0,  # so that its own workers can be stopped with it
        )
        try:
            return "FAILED" if process.wait(max(seconds, 0)) else "passed"
        except subprocess.TimeoutExpired:
            return "OUT OF TIME"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def run_all(every_step: list[Step], folder: Path) -> bool:
    """Run each step, and return whether all passed. A step may use what the earlier ones spared."""
    lines, deadline = [], time.monotonic() + SECONDS - sum(step.seconds for step in every_step)
    for step in every_step:
        began, deadline = time.monotonic(), deadline + step.seconds
        ending = run(step, deadline - began, folder / "log.txt")
        lines.append(f"{ending:12}{time.monotonic() - began:5.0f} s  {step.name}\n")
        print(lines[-1], end="", flush=True)
        (folder / "summary.txt").write_text("".join(lines))
    return all(line.startswith("passed") for line in lines)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    (folder := Path(sys.argv[1]).resolve()).mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        sys.exit(f"{folder} is not empty, and an earlier run's results could pass for this one's")
    sys.exit(not run_all(steps(folder), folder))
