"""A whole run of the benchmark: as a table, in a file, and beside another."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax

from repjax.benchmark.cases import Selection, cases
from repjax.benchmark.timing import Timing, machine, measure
from repjax.core.display import Sheet
from repjax.errors import InputError
from repjax.runtime.progress import doing

_ROW = "{:<33}{:>9}{:>9}{:>12}{:>9} {:>7}"
_HEADER = _ROW.format("case", "compile s", "warm s", "problems/s", "peak MiB", "correct")
ENDING = "A sweep's problem is one fit: one fold in one cell. Every answer is checked."


class Run(NamedTuple):
    """A benchmark's results. Its fields are the keys of the JSON.

    Attributes:
        failed: the device's error, for each case that it could not run.
    """

    device: str
    versions: dict[str, str]
    cases: list[Timing]
    failed: dict[str, str]

    @classmethod
    def here(cls, chosen: Selection) -> Iterator[Self]:
        """Measure every case now. Yield the run so far, at its start and after each case."""
        run = cls(**machine(), cases=[], failed={})
        yield run
        with jax.enable_x64(chosen.dtype == "float64"):
            for case in cases(chosen):
                try:
                    with doing(f"timing {case.name}"):
                        run = run._replace(cases=[*run.cases, measure(case)])
                except jax.errors.JaxRuntimeError as error:  # such as a batch that does not fit
                    run = run._replace(failed=run.failed | {case.name: str(error)})
                yield run

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the run that `--json` or `--out` wrote."""
        try:
            stored = json.loads(path.read_bytes())
            measured = [_timing(case) for case in stored["cases"]]
            failed = dict(stored.get("failed", {}))
            run = cls(str(stored["device"]), dict(stored["versions"]), measured, failed)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{path}: is not from `repjax benchmark --json` ({error!r})") from None
        return run

    @property
    def is_right(self) -> bool:
        """Whether every case ran, and gave right answers."""
        return not self.failed and all(case.correct for case in self.cases)

    def lines(self) -> list[str]:
        """Return a title and a table, whose columns have fixed widths so that it can grow."""
        versions = ", ".join(f"{name} {number}" for name, number in self.versions.items())
        rows = [
            _ROW.format(
                case.name,
                f"{case.compile_seconds:.1f}",
                f"{case.warm_seconds:.3g}",
                f"{case.problems_per_second:,.0f}",
                "" if case.peak_bytes is None else f"{case.peak_bytes / 2**20:,.0f}",
                "yes" if case.correct else "NO",
            )
            for case in self.cases
        ]
        errors = [f"{name} FAILED: {error[:200]}" for name, error in self.failed.items()]
        return [self.device, versions, _HEADER, *rows, *errors]


def _timing(stored: dict[str, Any]) -> Timing:
    """Return the `Timing` of one case in a stored run's JSON, whose times must be positive."""
    peak = stored["peak_bytes"]
    case = Timing(
        name=str(stored["name"]),
        problems=int(stored["problems"]),
        **{name: float(stored[name]) for name in Timing._fields[2:6]},
        peak_bytes=None if peak is None else int(peak),
        correct=bool(stored["correct"]),
        check_seconds=stored.get("check_seconds"),
    )
    if not min(case.first_seconds, case.warm_seconds) > 0:
        raise ValueError(f"the times of {case.name} are not positive")
    return case


class Speedups(NamedTuple):
    """A comparison of two runs, on the cases that have the same name and size in both."""

    this: Run
    other: Run

    def pairs(self) -> list[tuple[Timing, Timing]]:
        """Return the two runs' timings of each shared case, and refuse runs that share none."""
        theirs = {case.name: case for case in self.other.cases}
        pairs = [(case, theirs[case.name]) for case in self.this.cases if case.name in theirs]
        if pairs:
            return pairs
        raise InputError("the two runs have no case in common; make both with the same options")

    def speedups(self) -> list[dict[str, Any]]:
        """Return for each shared case how many times as fast `this` run is as the `other`."""
        return [
            {
                "name": ours.name,
                "first": theirs.first_seconds / ours.first_seconds,
                "warm": theirs.warm_seconds / ours.warm_seconds,
                "correct": ours.correct and theirs.correct,
            }
            for ours, theirs in self.pairs()
        ]

    def sheet(self) -> Sheet:
        """Return the speedups as a table to print."""
        rows = [
            [
                row["name"],
                f"{row['first']:.2f}",
                f"{row['warm']:.2f}",
                "yes" if row["correct"] else "NO",
            ]
            for row in self.speedups()
        ]
        title = f"How many times as fast {self.this.device} is as {self.other.device}:"
        return Sheet(title, ["case", "first call", "warm", "both correct"], rows)
