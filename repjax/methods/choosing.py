"""From what a user gives as a method to its class, and the checks of one that they wrote."""

import hashlib
from collections.abc import Collection
from inspect import isabstract
from typing import Any, TypeAlias

import jax
import numpy as np

from repjax.core import checks
from repjax.errors import InputError
from repjax.methods import METHODS
from repjax.methods.base import Cells, Clinical, Method, Patients
from repjax.methods.estimator import Estimator
from repjax.solvers.svm.family import Family

MethodLike: TypeAlias = Any  # a name, a subclass of `Method`, or a scikit-learn classifier


def method_of(
    given: MethodLike, label: str = "method", names: Collection[str] = tuple(METHODS)
) -> type[Method]:
    """The class that one of the `names`, a class or an estimator stands for."""
    if isinstance(given, str):
        return METHODS[checks.choice(label, given, names)]
    if isinstance(given, Method):
        raise InputError(f"{label} takes the class {type(given).__name__}, not an instance of it")
    if isinstance(given, type) and issubclass(given, Method):
        trains = any({"train", "train_all"} & {*vars(c)} for c in given.__mro__ if c is not Method)
        if isabstract(given) or not trains:
            raise InputError(f"{given.__name__} needs both the methods train and score")
        return given
    if hasattr(given, "fit"):
        return Estimator.of(label, given)
    raise InputError(
        f"{label} must be one of {', '.join(names)}, a subclass of repjax.Method, or a "
        f"scikit-learn classifier; not {given!r}"
    )


def label_for(given: MethodLike) -> str:
    """What a method is called in results, if the user gave it no label."""
    if isinstance(given, str):
        return given
    kind = given if isinstance(given, type) else type(given)
    return next((name for name, ours in METHODS.items() if ours is kind), kind.__name__)


def check_family(method: type[Method], family: Family) -> None:
    """Refuse the classifier options that a method would ignore."""
    for name, default in vars(Family()).items():
        value = getattr(family, name)
        if name not in method.family_options and (checks.is_traced(value) or value != default):
            takers = [label for label, kind in METHODS.items() if name in kind.family_options]
            raise InputError(f"{name} is for {' and '.join(takers)}, not for {label_for(method)}")


def check_weights(method: type[Method], clinical: Clinical) -> None:
    """Refuse `sample_weight` for a method that would ignore it."""
    if clinical.weight is not None and not method.uses_weights:
        takers = " and ".join(label for label, kind in METHODS.items() if kind.uses_weights)
        raise InputError(f"sample_weight is for {takers}, not for {label_for(method)}")


def compiled_for(method: type[Method], function: Any) -> Any:
    """A function of `compiling.jit`; or the plain one for a user's method, which may be edited."""
    return function if method in METHODS.values() else function.__wrapped__


def fingerprint(method: type[Method], patients: Patients, cells: Cells, family: Family) -> str:
    """What tells a user's method from the same after an edit; for one of ours, nothing.

    It is a digest of what the method computes, so a changed helper or constant counts too. Only
    the shapes of `patients` and `cells` matter.
    """
    if method in METHODS.values() or issubclass(method, Estimator):
        return ""

    def run(patients: Patients, cells: Cells, protocol: jax.Array) -> Any:
        learnt, converged = method.train_all(patients, cells, family)
        if not isinstance(learnt, method):
            raise InputError(f"{method.__name__}.train_all must return an instance of its class")
        scores = learnt.in_cell(0).score(patients, protocol)
        if (shape := getattr(scores, "shape", type(scores).__name__)) != patients.y.shape:
            raise InputError(
                f"{method.__name__}.score must return [patient, visit], here of shape "
                f"{patients.y.shape}, but it returned {shape}"
            )
        return scores, converged

    traced = jax.make_jaxpr(run)(patients, cells, np.int32(0))
    digest = hashlib.sha256(f"{id(method)} {traced}".encode())
    for constant in traced.consts:
        digest.update(b"traced" if checks.is_traced(constant) else _as_bytes(constant))
    return digest.hexdigest()


def _as_bytes(constant: Any) -> bytes:
    is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()
