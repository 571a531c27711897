"""The public `sweep` and `cross_validate`, which score a grid of hyperparameters out of fold."""

from typing import Any

from jax import Array
from jax.sharding import Mesh

from repjax.core import checks
from repjax.core.names import REP
from repjax.methods.candidates import Hyperparameters, responses_and_grid
from repjax.methods.choosing import MethodLike, check_family, check_weights, label_for, method_of
from repjax.methods.grid import Grid
from repjax.model.fitting import REMEDY
from repjax.runtime.progress import doing
from repjax.search import cross_validation
from repjax.search import sweep as sweeping
from repjax.search.cross_validation import CrossValidation
from repjax.search.engine.search import Search
from repjax.search.folds import Folds, Labels, assign_folds
from repjax.search.sweep import SweepResult
from repjax.solvers.svm.family import Family, LossName, make_family
from repjax.study.arrays import Arrays, Covariates, Data, Responses, training_arrays, warn_unused
from repjax.study.responses import check_methods, method_for
from repjax.study.sorting import sort_patients


def sweep(
    x: Data,
    y: Responses | Hyperparameters | None = None,
    grid: Hyperparameters = Grid(),
    *,
    method: MethodLike = REP,
    covariates: Covariates | None = None,
    scale: bool = True,
    folds: Folds = None,
    groups: Labels | None = None,
    key: Array | None = None,
    memory: float | str | None = None,
    progress: bool = True,
    loss: LossName = "hinge",
    l1: float | None = None,
    l1_radius: float | None = None,
    nonnegative: bool = False,
    max_genes: int | None = None,
    sample_weight: checks.Numbers | None = None,
) -> SweepResult:
    """Cross-validate every cell of `grid` in all three protocols, on all cores and devices.

    The scores are those of a loop over `fit`, `predict` and `forecast` with the same `key`, to the
    solvers' tolerance, except that here the depth of a cohort of counts is one of rep-plus's
    covariates.

    Args:
        method: any method's name, a subclass of `Method`, or a scikit-learn classifier.
        x, y, covariates, scale, loss, l1, l1_radius, nonnegative, max_genes: as in `fit`.
        grid: the hyperparameters, as a `Grid` or as `Candidates`.
        folds: None leaves one patient or group out, a number makes that many stratified folds,
            and an array names each patient's fold.
        groups: each patient's site or family, which no fold divides.
        key: a JAX random key for the folds and the factors' start; None is a fixed one.
        memory: the budget, in bytes or as text such as "4GiB"; by default half of the machine's.
        progress: whether a long wait is explained on a terminal.
        sample_weight: as in `fit`. Every patient is still scored, and counts once in the metrics.

    Returns:
        A `SweepResult` with every cell's out-of-fold scores in each protocol, and their metrics.

    >>> rj.sweep(rj.datasets.synthetic(), folds=5).scores["forecast"].shape
    (4, 4, 4, 30, 6)
    """
    y, grid = responses_and_grid(y, grid)
    study = sort_patients(training_arrays(x, y, covariates), groups, folds, sample_weight)
    arrays, group, folds, _ = study
    family = make_family(loss, l1, l1_radius, nonnegative, max_genes)
    search = _make_search(arrays, grid, method, family, scale, key, memory)
    warn_unused(arrays, search.methods)
    fold = assign_folds(folds, search.y, search.key, group)
    with doing("sweeping", show=progress):
        result = sweeping.sweep(search, fold)
    checks.warn_unconverged(result.converged, "sweep", REMEDY)
    return study.sweep_as_given(result)


def cross_validate(
    x: Data,
    y: Responses | Hyperparameters | None = None,
    grid: Hyperparameters = Grid(),
    *,
    folds: Folds = None,
    method: MethodLike = REP,
    key: Array | None = None,
    covariates: Covariates | None = None,
    scale: bool = True,
    groups: Labels | None = None,
    memory: float | str | None = None,
    mesh: Mesh | None = None,
    max_folds: int | None = None,
    sample_weight: checks.Numbers | None = None,
    **classifier: Any,
) -> CrossValidation:
    """Compute the scores of `sweep` in one program that maps over the folds and the cells.

    It works under `jit` and `vmap`, with `x`, `y`, `covariates`, `sample_weight`, `key` and the
    grid's `lam`, `rho` and `reg` traced, and new values never recompile. For rep and rep-plus it
    has a `grad` too. A GPU solves all folds and ranks at once. A CPU device takes them in turn, on
    about one core, and the devices of a `mesh` divide the folds. With `memory`, the program is
    first compiled to learn what it would hold.

    With `max_folds`, `folds` may be traced too. It then gives each patient a number from 0 to
    `max_folds - 1`, and a fold may be empty. Input that is traced cannot be refused, so where it is
    wrong, `converged` is false.

    The options are those of `sweep`, but `key` chooses only the factors' start: a number of folds
    is dealt as by `sweep`'s default key, so that results for several keys can be compared.
    With `groups` and a traced `y`, that deal cannot be stratified, so it may differ from `sweep`'s.

    Args:
        x, y, grid, folds, method, covariates, scale, groups, memory, sample_weight: as in `sweep`.
        key: a JAX random key for the factors' start; None is a fixed one.
        mesh: the devices that divide the folds, from `jax.make_mesh`.
        max_folds: the most folds that there may be, which lets `folds` be traced.
        **classifier: `loss`, `l1`, `l1_radius`, `nonnegative` and `max_genes`, as in `fit`.

    Returns:
        A `CrossValidation` with the out-of-fold scores in each protocol, and which fits converged.

    >>> cohort, grid = rj.datasets.synthetic(14, 12, 4), rj.Grid(2, 0.1, (1, 3))
    >>> run = jax.vmap(lambda key: rj.cross_validate(cohort, grid, folds=2, key=key))
    >>> run(jax.random.split(jax.random.key(0), 3)).scores["recursive"].shape
    (3, 1, 1, 2, 14, 4)
    """
    if mesh is not None:
        checks.instance("mesh", mesh, Mesh, "jax.make_mesh")
    if max_folds is not None:
        max_folds = checks.count("max_folds", max_folds, least=2)
    with checks.also_traced() as validity:
        y, grid = responses_and_grid(y, grid)
        study = sort_patients(
            training_arrays(x, y, covariates), groups, folds, sample_weight, max_folds
        )
        arrays, group, folds, _ = study
        search = _make_search(arrays, grid, method, make_family(**classifier), scale, key, memory)
        grid.check()
    warn_unused(arrays, search.methods)
    result = cross_validation.cross_validate(search, folds, group, mesh, max_folds)
    checks.warn_unconverged(result.converged, "cross_validate", REMEDY)
    scores = {protocol: study.as_given(each, -2) for protocol, each in result.scores.items()}
    return CrossValidation(scores, validity.applied_to(result.converged))


def _make_search(
    arrays: Arrays,
    grid: Hyperparameters,
    method: MethodLike,
    family: Family,
    scale: bool,
    key: Array | None,
    memory: float | str | None,
) -> Search:
    """Check that the method suits the data and the classifier options, and build its `Search`."""
    method = method_for(arrays.endpoint, method)
    kind = method_of(method)
    check_family(kind, family)
    check_weights(kind, arrays.clinical)
    key = checks.random_key(key)
    methods = {label_for(method): kind}
    check_methods(arrays.endpoint, methods)
    return Search(
        arrays.dataset(), grid, key, methods, scale=bool(scale), family=family, memory=memory
    )
