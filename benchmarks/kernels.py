"""What a first call compiles: python benchmarks/kernels.py [--record].

It prints each stage's kernels and seconds, for the paper's sweep by each method and as
`cross_validate`. It fails if one has more kernels than `kernels.json` records, so that no feature
adds to them unseen. Counts depend on jaxlib, so record them again after upgrading it.
"""

import json
import re
import sys
import time
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
from measure import row

import repjax as rj
from repjax.benchmark.cases import _like_the_papers
from repjax.methods import METHODS
from repjax.runtime import compiling

RECORD = Path(__file__).with_suffix(".json")
FREE = {
    "bitcast",
    "call",
    "conditional",
    "constant",
    "copy",
    "get-tuple-element",
    "parameter",
    "tuple",
    "while",
}


def arrays(cohort: rj.Cohort) -> tuple[np.ndarray, np.ndarray]:
    """In float32."""
    return cohort.x.astype("f4"), cohort.y.astype("f4")


def kernels(compiled: jax.stages.Compiled) -> int:
    """The instructions that become machine code or a library call."""
    text = compiled.as_text()
    inside = {*re.findall(r"(?:calls|to_apply)=(%[\w.-]+)", text)}
    inside -= {*re.findall(r" call\(.*to_apply=(%[\w.-]+)", text)}
    bodies = re.findall(r"^(?:ENTRY )?(%[\w.-]+) \(.*?\n(.*?)^}", text, re.M | re.S)
    found = (re.findall(r"= .*? ([a-z-]+)\(", body) for name, body in bodies if name not in inside)
    return sum(operation not in FREE for body in found for operation in body)


def stages(cohort: rj.Cohort, method: str) -> list[tuple[str, int, float, float]]:
    """Each new program's name, kernels, and seconds of tracing and of compiling, one at a time."""
    found, obtain = [], compiling.obtain

    def timed(name: str, lower: object, _: object = None, *options: bool, **more: bool) -> object:
        if name not in compiling.PROGRAMS:
            began, lowered = time.perf_counter(), lower()
            traced = time.perf_counter()
            program = obtain(name, lambda: lowered, None, *options, **more)
            title = " ".join([re.search(r"\w+", name)[0], method])
            kind = re.search(r"completion\.\w+\.(\w+)'>", name) if "complete" in title else None
            title = f"complete {kind[1]}" if kind else title
            seconds = traced - began, time.perf_counter() - traced
            found.append((title, kernels(program.pending.result()[0]), *seconds))
        return compiling.PROGRAMS[name]

    with patch.object(compiling, "obtain", timed):
        rj.sweep(cohort, method=method, progress=False)
    return found


def under_jit(cohort: rj.Cohort) -> tuple[str, int, float, float]:
    """The same for `cross_validate`, with the options that a user's own `jit` gets."""
    began, lowered = time.perf_counter(), jax.jit(rj.cross_validate).lower(*arrays(cohort))
    traced, compiled = time.perf_counter(), lowered.compile()
    return "cross_validate", kernels(compiled), traced - began, time.perf_counter() - traced


if __name__ == "__main__":
    paper, counts = _like_the_papers(27, 76, 7), {}
    recorded = {} if "--record" in sys.argv else json.loads(RECORD.read_text())
    row("stage", "kernels", "recorded", "tracing s", "compiling s")
    by_stage = (each for label in METHODS for each in stages(paper, label))
    for stage, count, *times in [*by_stage, under_jit(paper)]:
        counts[stage] = count
        row(stage, count, recorded.get(stage, ""), *np.round(times, 2))
    if "--record" in sys.argv:
        RECORD.write_text(json.dumps(counts, indent=2) + "\n")
    elif grown := [stage for stage, count in counts.items() if count > recorded.get(stage, 0)]:
        sys.exit(f"more kernels than recorded: {', '.join(grown)}")
