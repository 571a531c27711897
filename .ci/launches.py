"""Count the kernels that an H100 launches for the paper's `cross_validate`. `.ci/gpu` runs this.

The compiled schedule has the kernels in each round of each loop. How often a loop goes round until
it has converged, or a branch is taken, is counted by running the same program on the CPU. It exits
with 1 if there are more than `MOST`.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any, NamedTuple
from unittest.mock import patch

import data
import jax
from accelerators import Accelerator
from jax import lax

import repjax as rj

MOST = 7000
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_INSTRUCTION = re.compile(r" = .*?\s([a-z][a-z-]*)\(")


class Block(NamedTuple):
    """A loop's round or a branch: how often it runs, and its kernels outside inner ones."""

    name: str
    runs: int
    kernels: int
    waits: bool  # whether the host reads a condition from the device first


@contextmanager
def naming_blocks(note: Callable[[str], None]) -> Iterator[None]:
    """Trace each loop and branch under a name, with which its body calls `note`."""
    while_loop, cond, numbers = lax.while_loop, lax.cond, count()

    def noting(name: str, body: Callable[..., Any]) -> Callable[..., Any]:
        def noted(*state: Any) -> Any:
            note(name)
            return body(*state)

        return noted

    def named_loop(condition: Any, body: Any, first: Any) -> Any:
        name = f"{next(numbers)}:{body.func.__module__.removeprefix('repjax.solvers.')}"
        with jax.named_scope(f"~{name}~"):
            return while_loop(condition, noting(name, body), first)

    def named_branch(condition: Any, yes: Any, no: Any) -> Any:
        name = f"{next(numbers)}:branch"
        with jax.named_scope(f"~{name}~"):
            return cond(condition, noting(f"{name} true", yes), noting(f"{name} false", no))

    jax.clear_caches()
    with patch.object(lax, "while_loop", named_loop), patch.object(lax, "cond", named_branch):
        yield


def computations(schedule: str) -> dict[str, list[str]]:
    """Return the lines of each computation by its name. That of the whole program is ENTRY."""
    found = re.findall(r"^(ENTRY|%\S+) [^\n]*\{\n(.*?)\n\}", schedule, re.MULTILINE | re.DOTALL)
    return {name: body.splitlines() for name, body in found}


def blocks(
    program: dict[str, list[str]], counted: Counter, parts: list[str], block: Block
) -> Iterator[Block]:
    """Yield the block that these `parts` of the program make up, and then those inside it."""
    kernels, inner = 0, []
    for line in (line for part in parts for line in program[part]):
        operation = _INSTRUCTION.search(line)[1]
        name = [block.name, *re.findall(r"~(.*?)~", line)][-1]
        if operation == "while":
            called = re.findall(r"(?:condition|body)=(%[\w.-]+)", line)
            if trips := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
                loop = Block(
                    f"{block.name}, {trips[1]} times", block.runs * int(trips[1]), 0, False
                )
                inner += blocks(program, counted, called[1:], loop)
            else:
                inner += blocks(program, counted, called, Block(name, counted[name], 0, True))
        elif operation == "conditional":
            for side, part in re.findall(r"(true|false)_computation=(%[\w.-]+)", line):
                branch = Block(f"{name} {side}", counted[f"{name} {side}"], 0, True)
                inner += blocks(program, counted, [part], branch)
        elif operation not in _FREE and not operation.endswith("-done"):
            kernels += 1
    yield block._replace(kernels=kernels)
    yield from inner


if __name__ == "__main__":
    cohort, gpu, counted = data.real("ifnb27"), Accelerator.of("gpu"), Counter()
    x, y = cohort.x.astype("f4"), cohort.y.astype("f4")
    with naming_blocks(lambda name: None):
        schedule = gpu.compile(rj.cross_validate, x, y).as_text()
    with (
        gpu.as_default(),
        naming_blocks(lambda name: jax.debug.callback(partial(counted.update, [name]))),
    ):
        assert jax.jit(rj.cross_validate)(x, y).converged.all()
    jax.effects_barrier()

    whole = Block("the program", 1, 0, False)
    found = [
        each for each in blocks(computations(schedule), counted, ["ENTRY"], whole) if each.runs
    ]
    print("| Loop or branch | Runs | Kernels in each | Launches |\n|---|---|---|---|")
    for name, runs, kernels, _ in found:
        print(f"| {name} | {runs} | {kernels} | {runs * kernels} |")
    launches = sum(each.runs * each.kernels for each in found)
    waits = sum(each.runs for each in found if each.waits)
    print(f"{launches:,} launches, and {waits:,} waits of the host for a condition.")
    sys.exit(launches > MOST)
