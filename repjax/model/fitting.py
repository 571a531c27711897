"""Learn from arrays: check the options, then complete and train."""

from collections.abc import Mapping
from typing import Any, get_args

from jax import Array
from jax.typing import ArrayLike, DTypeLike

from repjax.completion import Completion, LowRank, Measured, Settings
from repjax.core import checks
from repjax.core.names import listing
from repjax.errors import InputError
from repjax.methods import METHODS, ModelName, Rep, rep_plus
from repjax.methods.base import Cells, Clinical, Method, Patients
from repjax.methods.choosing import check_family, compiled_for, fingerprint, label_for, method_of
from repjax.methods.estimator import Estimator
from repjax.methods.grid import Grid
from repjax.model.fitted import Parameters
from repjax.runtime import compiling
from repjax.solvers.cp.api import REG, refuse_too_large, warn_of_lost_components
from repjax.solvers.cp.starts import draw_start
from repjax.solvers.svm.family import Family

REMEDY = "keep scale=True, and raise lam or reg, lower the rank, or use float64"


def fit(
    kind: type[Method],
    x: Measured,
    clinical: Clinical,
    settings: Settings,
    cell: Cells,
    family: Family,
) -> tuple[Parameters, Array]:
    """Complete the tensor and train the method; return the parameters, and if both converged."""
    weight = clinical.weight
    if weight is not None:
        x = x.weighted(weight)
        clinical = clinical.without(weight == 0)
    completion, z, completed = _learn(kind.needs(family, False).completion, x, settings)
    patients = Patients(z, x.attended, clinical)
    fingerprint(kind, patients, cell, family)  # which checks a user's own method
    learnt, converged = compiled_for(kind, _train)(kind, patients, cell, family, completed)
    return Parameters(completion, learnt), converged


def impute(kind: type[Method], x: Measured, settings: Settings) -> tuple[Array, Completion, Array]:
    """Fill the gaps of `x` with the method's completion.

    Returns:
        The filled `[patient, gene, visit]`, the completion, and whether it converged.
    """
    return _impute(kind.needs(Family(), False).completion, x, settings)


def check_components(completion: Completion, settings: Settings) -> None:
    """Warn if the ridge has erased components, which depends on the units of unscaled genes."""
    if not settings.scale and isinstance(completion, LowRank) and not checks.is_traced(completion):
        remedy = ": lower reg, or keep scale=True"
        warn_of_lost_components(
            completion.gene, completion.rank, settings.reg, remedy, stacklevel=3
        )


def model_kind(method: str | type[Method], family: Family = Family()) -> type[Method]:
    """Return the class of a method of `fit`, after checking it and its classifier options."""
    kind = method_of(method, names=get_args(ModelName))
    if issubclass(kind, Estimator):
        raise InputError("a scikit-learn classifier can be given only to evaluate and sweep")
    check_family(kind, family)
    return kind


def hyperparameters(
    kind: type[Method], lam: ArrayLike | None, rho: ArrayLike | None
) -> tuple[Any, Any]:
    """Return `lam` and `rho`, with rep-plus's defaults for any that is None. rep needs both."""
    if kind is Rep and (lam is None or rho is None):
        raise InputError("rep needs rank, lam and rho: find them with sweep, or use rep-plus")
    return rep_plus.LAM if lam is None else lam, rep_plus.RHO if rho is None else rho


def make_cell(
    kind: type[Method], lam: Any, rho: Any, others: Mapping[str, Any], dtype: DTypeLike
) -> Cells:
    """Check each of the method's hyperparameters, and return it by name as an array of length 1."""
    if kind in METHODS.values():
        lam, rho = hyperparameters(kind, lam, rho)
    axes = kind.axes(Grid())
    given = {"lam": lam, "rho": rho, **others}
    if unknown := [name for name in others if name not in axes]:
        raise InputError(f"cell has {listing(unknown)}, which {label_for(kind)} does not use")
    cell = {}
    for name, choices in axes.items():
        value = given.get(name)
        if value is None and len(choices) > 1:
            raise InputError(f"{label_for(kind)} needs one {name}: give cell={{{name!r}: ...}}")
        value = choices[0] if value is None else value
        if name in ("lam", "rho"):
            checks.scalar(name, value, dtype, zero_ok=name == "rho")
        cell[name] = checks.on_host(checks.floats(name, value, dtype)).reshape(1)
    return cell


def checked_rank(kind: type[Method], rank: Any, max_rank: int | None = None) -> tuple[Any, int]:
    """Return `checks.rank`'s rank and size. A method whose completion has no rank may omit it."""
    has_rank = kind.needs(Family(), False).completion.has_rank
    return checks.rank(1 if rank is None and not has_rank else rank, max_rank)


def make_settings(
    kind: type[Method],
    x: Array,
    rank: ArrayLike | None,
    max_rank: int | None = None,
    reg: ArrayLike = REG,
    scale: bool = True,
    key: Array | None = None,
) -> Settings:
    """Check the options of a completion of `x[patient, visit, gene]`, and draw its start."""
    rank, size = checked_rank(kind, rank, max_rank)
    refuse_too_large(size, x.shape, x.dtype)
    start = draw_start(checks.random_key(key), size, x.shape, x.dtype)
    return Settings(start, rank, checks.scalar("reg", reg, x.dtype, zero_ok=True), bool(scale))


@compiling.jit(0)
def _impute(
    kind: type[Completion], x: Measured, settings: Settings
) -> tuple[Array, Completion, Array]:
    """Learn a completion; return `x` filled in the user's units, the completion and its status."""
    completion, z, converged, _ = kind.learn(x, settings)
    return x.restored(z, completion.scaling), completion, converged


@compiling.jit(0)
def _learn(kind: type[Completion], x: Measured, settings: Settings) -> tuple[Any, Array, Array]:
    """Learn a completion; return it, the filled tensor in its units, and whether it converged."""
    return kind.learn(x, settings)[:3]


@compiling.jit(0)
def _train(
    kind: type[Method], patients: Patients, cell: Cells, family: Family, completed: Array
) -> tuple[Method, Array]:
    """Train one cell; return the classifier, and whether it and the completion both converged."""
    learnt, converged = kind.train_all(patients, cell, family)
    return learnt.in_cell(0), converged[0] & completed
