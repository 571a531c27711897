"""What a GPU would launch for the paper's `cross_validate`: python benchmarks/launches.py.

No device is needed. The program is traced as for a GPU, and lowered for CUDA. Products, reductions
and library calls each need a kernel however the rest is fused, and so does a loop's
counter, so these are counted as launches. A loop that runs until it has converged also makes the
host wait for its condition. Its rounds are counted by running the same program on the CPU.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import data
import jax
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from measure import row

import repjax as rj

LAUNCHED = "dot_general", "reduce", "arg", "cum", "sort", "eigh"  # the names' beginnings


class Loop(NamedTuple):
    """Its rounds in the whole program, and what one round holds besides inner loops."""

    name: str
    rounds: int
    operations: int
    launches: int
    waits: bool


def counted(while_loop: Callable, rounds: Counter, condition: Any, body: Any, first: Any) -> Any:
    """A loop that is named after its solver's module, and counts its rounds when it runs."""
    solver = body.func.__module__.removeprefix("repjax.solvers.")

    def one_round(state: Any) -> Any:
        jax.debug.callback(lambda: rounds.update([solver]))
        return body(state)

    with jax.named_scope(solver):
        return while_loop(condition, one_round, first)


def loops(body: Jaxpr, name: str, rounds: int, waits: bool, seen: Counter) -> Iterator[Loop]:
    """This loop, and those inside it. A rare branch is left out."""
    operations, inner = Counter(), []

    def walk(jaxpr: Jaxpr) -> None:
        for equation in jaxpr.eqns:
            kind, given = equation.primitive.name, equation.params
            if kind == "while":
                solver = str(equation.source_info.name_stack).rpartition("/")[2].strip("()")
                solver = solver.rpartition("(")[2]
                inner.extend(loops(given["body_jaxpr"].jaxpr, solver, seen[solver], True, seen))
            elif kind == "scan" and given["length"] > 1:
                length, own = given["length"], given["jaxpr"].jaxpr
                inner.extend(loops(own, f"{name}, {length} times", rounds * length, False, seen))
            elif kind == "cond":  # the last of a choice of platforms is that for accelerators
                walk(given["branches"][-1 if given.get("branches_platforms") else 0].jaxpr)
            elif called := list(jaxprs_in_params(given)) * (kind != "reduce"):
                walk(called[0])
            else:
                operations[kind] += 1

    walk(body)
    launches = 1 + sum(count for kind, count in operations.items() if kind.startswith(LAUNCHED))
    yield Loop(name, rounds, operations.total(), launches, waits)
    yield from inner


if __name__ == "__main__":
    cohort, seen = data.real("ifnb27"), Counter()
    x, y = cohort.x.astype("f4"), cohort.y.astype("f4")
    with patch.object(jax, "default_backend", lambda: "gpu"):
        jax.jit(rj.cross_validate).trace(x, y).lower(lowering_platforms=("cuda",))
        jax.clear_caches()
        with patch.object(lax, "while_loop", partial(counted, lax.while_loop, seen)):
            traced = jax.jit(rj.cross_validate).trace(x, y)
    assert traced.lower().compile()(x, y).converged.all()
    jax.effects_barrier()
    found = list(loops(traced.jaxpr.jaxpr, "the program", 1, False, seen))
    row("loop", "rounds", "operations in a round", "launches in a round", "the host waits")
    for loop in found:
        row(*loop)
    print(f"At least {sum(loop.rounds * loop.launches for loop in found):,} launches,", end=" ")
    print(f"and {sum(loop.rounds for loop in found if loop.waits):,} waits.")
