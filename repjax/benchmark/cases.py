"""What is timed: three sweeps, `cross_validate`, and each solver as its batch grows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np

from repjax.api.searching import cross_validate, sweep
from repjax.benchmark import reference
from repjax.datasets.generator import microarray, synthetic
from repjax.methods.grid import Grid
from repjax.runtime import compiling
from repjax.search.cross_validation import CrossValidation
from repjax.search.sweep import SweepResult
from repjax.solvers.cp.api import cp_als
from repjax.solvers.nnls.api import nnls
from repjax.solvers.svm.api import svm
from repjax.study.cohort import Cohort

NAMES = "paper", "cross_validate", "wide", "tall", "nnls", "cp_als", "svm"
_CHECKED = 3  # problems of a batch, from its first to its last
_LAM = 0.1


class Case(NamedTuple):
    """One call that solves so many `problems`, and the test of its answer."""

    name: str
    problems: int
    run: Callable[[], Any]
    is_right: Callable[[Any], bool]


class Selection(NamedTuple):
    """What to time.

    Attributes:
        names: some of `NAMES`; by default all.
        size: patients, genes and visits, in place of each sweep's own.
        batches: in place of each solver's own.
    """

    quick: bool = False
    names: Sequence[str] = ()
    size: tuple[int, ...] | None = None
    batches: Sequence[int] = ()
    dtype: str = "float32"


def cases(chosen: Selection) -> Iterator[Case]:
    """One at a time, so that none holds another's data. All are the same on every machine."""
    quick, suffix = chosen.quick, "" if chosen.dtype == "float32" else f" {chosen.dtype}"
    sizes = {
        "paper": (27, 76, 7),
        "cross_validate": (27, 76, 7),
        "wide": (32, 1000 if quick else 12_625, 4),
        "tall": (200, 50, 4) if quick else (2000, 200, 8),
    }
    solvers = {"nnls": (_nnls, 16_384), "cp_als": (_cp_als, 256), "svm": (_svm, 1024)}
    for name in chosen.names or NAMES:
        if name in sizes:
            each: Iterable[Case] = [_sweep(name, chosen.size or sizes[name], chosen.dtype)]
        else:
            make, largest = solvers[name]
            own = (1, largest // 16) if quick else (1, largest // 64, largest // 8, largest)
            each = (make(batch, chosen.dtype) for batch in chosen.batches or own)
        yield from (case._replace(name=case.name + suffix) for case in each)


def _like_the_papers(*size: int) -> Cohort:
    """With its share of gaps."""
    cohort = synthetic(*size, rank=5, noise=1, missing=0)
    lost = np.random.default_rng(0).random(cohort.x.shape) < 0.0023
    return replace(cohort, x=np.where(lost, np.nan, cohort.x))


def _sweep(title: str, size: tuple[int, ...], dtype: str) -> Case:
    """The paper's leaves one patient out, and the others have five folds."""
    is_papers = title in ("paper", "cross_validate")
    cohort = _like_the_papers(*size) if is_papers else microarray(size[0], size[1], size[2])
    x, y, count = cohort.x.astype(dtype), cohort.y, size[0] if is_papers else 5
    name, problems = "{} {}x{}x{}".format(title, *size), count * prod(Grid().shape)
    is_right = partial(reference.sweep_is_right, x=x)
    if title != "cross_validate":
        return Case(name, problems, partial(sweep, x, y, folds=count, progress=False), is_right)

    def as_sweep(found: CrossValidation) -> SweepResult:
        scores, converged = jax.device_get(found)
        return SweepResult(scores, converged, np.arange(count), np.nan_to_num(y), Grid(), "rep")

    run = partial(jax.jit(cross_validate), *jax.device_put((x, y.astype(dtype))))  # as a user would
    return Case(name, problems, run, lambda found: is_right(as_sweep(found)))


def _batch(
    name: str,
    solve: Callable[..., Any],
    is_right: Callable[..., bool],
    dtype: str,
    *inputs: np.ndarray,
) -> Case:
    """`solve` under `vmap`, on `inputs` that are on the device already."""
    count = len(inputs[0])
    inputs = tuple(array.astype(dtype) for array in inputs)

    def all_right(results: Any) -> bool:
        results, places = jax.device_get(results), np.linspace(0, count - 1, _CHECKED, dtype=int)
        each = (jax.tree.map(lambda a, i=i: a[i], (results, *inputs)) for i in set(places))
        finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))
        return finite and bool(results.converged.all()) and all(is_right(*one) for one in each)

    program = jax.jit(jax.vmap(solve), compiler_options=compiling.options())  # as a sweep's are
    run = partial(program, *jax.device_put(inputs))
    return Case(f"{name} x{count}", count, run, all_right)


def _nnls(batch: int, dtype: str) -> Case:
    rng = np.random.default_rng(0)
    a = rng.gamma(1, size=(batch, 76, 5))
    b = np.einsum("nrc,nc->nr", a, rng.normal(0.5, 1, (batch, 5))) + rng.normal(size=(batch, 76))
    return _batch("nnls", nnls, reference.nnls_is_right, dtype, a, b)


def _cp_als(batch: int, dtype: str) -> Case:
    rng = np.random.default_rng(0)
    factors = (rng.gamma(1, size=(batch, size, 3)) for size in (27, 76, 7))
    x = np.einsum("npr,ngr,nvr->npgv", *factors) + rng.normal(size=(batch, 27, 76, 7))
    x[rng.random(x.shape) < 0.1] = np.nan
    return _batch("cp_als", partial(cp_als, rank=3), reference.cp_is_right, dtype, x)


def _svm(batch: int, dtype: str) -> Case:
    rng = np.random.default_rng(0)
    features = rng.normal(size=(batch, 182, 76))
    y = np.sign(features[..., :4].sum(axis=-1) + rng.normal(size=(batch, 182)))
    return _batch(
        "svm", partial(svm, lam=_LAM), partial(reference.svm_is_right, lam=_LAM), dtype, features, y
    )
