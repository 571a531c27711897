"""The benchmark's cases: three sweeps, `cross_validate`, and batches of sweeps and solvers."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from math import prod
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from repjax.api.searching import cross_validate, sweep
from repjax.benchmark import conditions, witness
from repjax.benchmark.reference import GRID, ExpectedScores
from repjax.datasets.generator import microarray, synthetic
from repjax.runtime import compiling
from repjax.search.cross_validation import CrossValidation
from repjax.search.sweep import SweepResult
from repjax.solvers.batching import blocks_of
from repjax.solvers.cp.api import cp_als
from repjax.solvers.cp.solver import CPResult
from repjax.solvers.nnls.api import nnls
from repjax.solvers.svm.api import svm
from repjax.solvers.svm.solver import SVMResult

NAMES = "paper", "cross_validate", "sweeps", "wide", "tall", "nnls", "cp_als", "svm"
_PAPER = 27, 76, 7
_LAM = 0.1
_DUALS_AT_ONCE = 64  # so that every batch of SVMs is checked by one compiled program

Size = tuple[int, ...]


class Case(NamedTuple):
    """One call that solves so many `problems`, and the test of all its answers."""

    name: str
    problems: int
    run: Callable[[], Any]
    is_right: Callable[[Any], bool]


class Selection(NamedTuple):
    """The choice of cases to time, and of their sizes and dtype.

    Attributes:
        names: some of `NAMES`; by default all.
        size: patients, genes and visits, in place of each sweep's own.
        batches: in place of the own batches of `sweeps` and of each solver.
    """

    quick: bool = False
    names: Sequence[str] = ()
    size: Size | None = None
    batches: Sequence[int] = ()
    dtype: str = "float32"


def cases(chosen: Selection) -> Iterator[Case]:
    """Make the cases one at a time. Those of one name have the same data on every machine."""
    suffix = "" if chosen.dtype == "float32" else f" {chosen.dtype}"
    for name in chosen.names or NAMES:
        for case in _named(name, chosen):
            yield case._replace(name=case.name + suffix)


def _named(name: str, chosen: Selection) -> Iterator[Case]:
    """Yield the cases of one of `NAMES`: a single one, or one for each batch size."""
    quick, _, size, batches, dtype = chosen
    own: tuple[int, ...]
    solvers = {"nnls": (_nnls, 16_384), "cp_als": (_cp_als, 256), "svm": (_svm, 1024)}
    if name in solvers:
        make, largest = solvers[name]
        own = (1, largest // 16) if quick else (1, largest // 64, largest // 8, largest)
        yield from (make(batch, dtype) for batch in batches or own)
    elif name == "sweeps":
        # A CPU is full with one. An accelerator is not, so its batch goes on growing.
        if quick:
            own = (4,)
        elif jax.default_backend() == "cpu":
            own = (1, 4)
        else:
            own = (1, 4, 32, 256)
        yield from (_sweeps(batch, size or _PAPER, dtype) for batch in batches or own)
    elif name == "cross_validate":
        yield _cross_validate(size or _PAPER, dtype)
    elif name == "paper":
        yield _paper(size or _PAPER, dtype)
    elif name == "wide":
        yield _in_five_folds(name, size or (32, 1000 if quick else 12_625, 4), dtype)
    else:
        yield _in_five_folds(name, size or ((200, 50, 4) if quick else (2000, 200, 8)), dtype)


@lru_cache(1)
def paper_sized_cohort(size: Size, dtype: str) -> tuple[np.ndarray, np.ndarray, ExpectedScores]:
    """Return a made `x` with the paper's share of gaps, its `y`, and their leave-one-out check."""
    cohort = synthetic(*size, rank=5, noise=1, missing=0)
    lost = np.random.default_rng(0).random(cohort.x.shape) < 0.0023
    x = np.where(lost, np.nan, cohort.x).astype(dtype)
    return x, cohort.y.astype(dtype), ExpectedScores(x, np.arange(len(x)))


def _title(name: str, size: Size) -> str:
    return f"{name} {'x'.join(map(str, size))}"


def _is_right(
    reference: ExpectedScores, y: np.ndarray, found: SweepResult | CrossValidation
) -> bool:
    """Return whether a sweep converged, and all its scores agree with the reference."""
    return bool(found.converged.all() and reference.is_right(jax.device_get(found.scores), y).all())


def _paper(size: Size, dtype: str) -> Case:
    """Return the case of the paper's sweep: the default grid, leaving one patient out."""
    x, y, reference = paper_sized_cohort(size, dtype)
    run = partial(sweep, x, y, progress=False)
    is_right = partial(_is_right, reference, y)
    return Case(_title("paper", size), len(x) * prod(GRID.shape), run, is_right)


def _cross_validate(size: Size, dtype: str) -> Case:
    """Return the case of the paper's sweep under a user's own `jit`."""
    x, y, _ = paper_sized_cohort(size, dtype)
    run = partial(jax.jit(cross_validate), *jax.device_put((x, y)))
    return _paper(size, dtype)._replace(name=_title("cross_validate", size), run=run)


def _sweeps(batch: int, size: Size, dtype: str) -> Case:
    """Return the case of a permutation test: the paper's sweep in one `vmap` over responses.

    The first responses are the true ones, and the others are shuffled.
    """
    x, y, reference = paper_sized_cohort(size, dtype)
    rng = np.random.default_rng(0)
    ys = np.array([y, *(rng.permutation(y) for _ in range(batch - 1))])

    def is_right(found: CrossValidation) -> bool:
        found = jax.device_get(found)
        each = (jax.tree.map(itemgetter(index), found) for index in range(batch))
        return all(map(partial(_is_right, reference), ys, each))

    run = partial(_batched(cross_validate, None, 0), *jax.device_put((x, ys)))
    name = f"{_title('sweeps', size)} x{batch}"
    return Case(name, batch * len(x) * prod(GRID.shape), run, is_right)


def _in_five_folds(name: str, size: Size, dtype: str) -> Case:
    """Return the case of a five-fold sweep of a made microarray cohort."""
    cohort = microarray(size[0], size[1], size[2])
    x, y = cohort.x.astype(dtype), cohort.y

    def is_right(found: SweepResult) -> bool:
        return _is_right(ExpectedScores(x, found.folds), y, found)

    run = partial(sweep, x, y, folds=5, progress=False)
    return Case(_title(name, size), 5 * prod(GRID.shape), run, is_right)


def _batched(function: Callable[..., Any], *axes: int | None) -> Callable[..., Any]:
    """Return a `vmap` that is compiled as a sweep is."""
    return jax.jit(jax.vmap(function, axes or 0), compiler_options=compiling.options())


def _batch(
    name: str,
    solve: Callable[..., Any],
    are_right: Callable[[Any], np.ndarray],
    *inputs: np.ndarray,
) -> Case:
    """Return the case of a solver under `vmap`. Moving `inputs` to the device is not timed."""

    def is_right(found: Any) -> bool:
        return bool(found.converged.all() and are_right(jax.device_get(found)).all())

    count = len(inputs[0])
    return Case(
        f"{name} x{count}", count, partial(_batched(solve), *jax.device_put(inputs)), is_right
    )


def _nnls(batch: int, dtype: str) -> Case:
    """Return the case of a batch of NNLS problems, each of 76 rows and 5 columns."""
    rng = np.random.default_rng(0)
    a = rng.gamma(1, size=(batch, 76, 5))
    b = np.einsum("nrc,nc->nr", a, rng.normal(0.5, 1, (batch, 5))) + rng.normal(size=(batch, 76))
    a, b = a.astype(dtype), b.astype(dtype)
    return _batch("nnls", nnls, lambda found: conditions.solves_nnls(found.x, a, b), a, b)


def _cp_als(batch: int, dtype: str) -> Case:
    """Return the case of a batch of rank-3 CP problems of the paper's size, with 10% gaps."""
    rng = np.random.default_rng(0)
    planted = [rng.gamma(1, size=(batch, size, 3)) for size in _PAPER]
    x = (conditions.reconstruct(planted) + rng.normal(size=(batch, *_PAPER))).astype(dtype)
    x[rng.random(x.shape) < 0.1] = np.nan

    def are_right(found: CPResult) -> np.ndarray:
        is_as_good = conditions.fits_as_well(found.loss, found.factors, planted, x)
        return is_as_good & conditions.solves_cp(found.factors, x)

    return _batch("cp_als", partial(cp_als, rank=3), are_right, x)


def _svm(batch: int, dtype: str) -> Case:
    """Return the case of a batch of SVMs, each of 182 samples and 76 features."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(batch, 182, 76)).astype(dtype)
    y = np.sign(features[..., :4].sum(axis=-1) + rng.normal(size=(batch, 182))).astype(dtype)

    def are_right(found: SVMResult) -> np.ndarray:
        cell = np.full(1, _LAM, dtype), np.ones(1, dtype)
        blocks = blocks_of(batch, _DUALS_AT_ONCE)
        duals = [witness.classifiers(features[rows], y[rows], *cell).dual for rows in blocks]
        weights, bias = (np.asarray(each)[:, None] for each in (found.weights, found.bias))
        return conditions.solves_svm(
            weights, bias, np.concatenate(duals)[:batch], features, y, _LAM
        )

    return _batch("svm", partial(svm, lam=_LAM), are_right, features, y)
