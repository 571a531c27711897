"""Compile each program for an accelerator: python .ci/compile.py gpu|tpu [WORD ...].

It prints the time and the memory of those programs whose names have one of the words. Nothing is
run, so it says nothing of speed. `.ci/gpu` and `.ci/tpu` install what it needs.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from accelerators import Accelerator

import repjax as rj
from repjax.datasets.generator import microarray
from repjax.methods import METHODS
from repjax.runtime.compiling import bytes_held
from repjax.search.engine import layout as layouts
from repjax.search.engine.fold import map_folds
from repjax.search.engine.search import Search
from repjax.search.engine.tasks import Tasks
from repjax.search.folds import hold_out
from repjax.study.arrays import training_arrays

MEMORY = 8 * 2**30  # half of a TPU v5e's


class Program(NamedTuple):
    """A function, and arguments of the shapes to compile it for."""

    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def fit_and_predict(method: str, x: jax.Array, y: jax.Array, lam: jax.Array) -> Any:
    """Train a model, and apply it to its own patients."""
    return rj.predict(rj.fit(x, y, rank=3, lam=lam, rho=1, method=method), x, y)


def evaluation(title: str, cohort: rj.Cohort) -> Iterator[Program]:
    """Yield the programs that `evaluate` runs for all methods, in five folds."""
    search = Search(
        training_arrays(cohort, None, None).dataset(),
        rj.Grid(),
        jax.random.key(0),
        METHODS,
        hold_out(np.arange(len(cohort)) % 5).sides,
        wanted=("gene_parts", "weights"),
    )
    layout = layouts.spread(
        len(search), len(search.rows.members), search.data.x.values.nbytes, MEMORY
    )
    folds = Tasks(search, layout).folds(0, layout.tasks)
    for job in search.jobs():
        name = f"{title}: {', '.join(label for label, _ in job.learners)}"
        yield Program(name, partial(map_folds, job, layout, None), (folds,))


def programs() -> Iterator[Program]:
    """Yield the solvers, the models, the paper's sweep, and a tall and a wide evaluation."""
    paper = rj.datasets.synthetic(27, 76, 7)
    x, y = paper.x.astype("f4"), paper.y.astype("f4")
    rows, labels = np.ones((182, 76), "f4"), np.ones(182, "f4")
    yield Program("nnls", rj.nnls, (rows[:, :5], labels))
    yield Program("nnls of many columns", rj.nnls, (rows, labels))
    yield Program("svm", partial(rj.svm, lam=0.1), (rows, labels))
    yield Program("cp_als", partial(rj.cp_als, rank=5), (x,))
    yield Program("grad of cp_als", jax.grad(lambda x: rj.cp_als(x, 5).factors.gene.sum()), (x,))
    for method in "rep", "rep-plus":
        function = partial(fit_and_predict, method)
        yield Program(f"fit and predict {method}", function, (x, y, np.float32(1)))
    yield Program("the paper's cross_validate", rj.cross_validate, (x, y))
    yield from evaluation("tall", paper)
    yield from evaluation("wide", microarray(30, 2000, 4, missed=0.1))


if __name__ == "__main__":
    accelerator, words = Accelerator.of(sys.argv[1]), sys.argv[2:] or [""]
    with accelerator.as_default():
        chosen = [each for each in programs() if any(word in each.name for word in words)]
    for name, function, arguments in chosen:
        began = time.perf_counter()
        size = bytes_held(accelerator.compile(function, *arguments))
        print(
            f"| {name} | {time.perf_counter() - began:.1f} s | {size / 2**20:.1f} MiB |", flush=True
        )
