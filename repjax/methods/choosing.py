"""Resolve a user's `method` argument to a class, and check a method that they wrote."""

import hashlib
from collections.abc import Collection
from inspect import getattr_static, isabstract, isfunction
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
    """Return the `Method` subclass that a name, a class or a scikit-learn classifier stands for.

    Args:
        label: what error messages call the argument.
        names: the built-in methods that are allowed.
    """
    if isinstance(given, str):
        return METHODS[checks.choice(label, given, names)]
    if isinstance(given, Method):
        raise InputError(f"{label} takes the class {type(given).__name__}, not an instance of it")
    if isinstance(given, type) and issubclass(given, Method):
        trains = any({"train", "train_all"} & {*vars(c)} for c in given.__mro__ if c is not Method)
        if isabstract(given) or not trains:
            raise InputError(f"{given.__name__} needs both the methods train and score")
        for name in "axes", "needs", "train", "train_all":
            if isfunction(getattr_static(given, name)):
                raise InputError(f"{given.__name__}.{name} must be a @classmethod")
        return given
    if hasattr(given, "fit"):
        return Estimator.of(label, given)
    raise InputError(
        f"{label} must be one of {', '.join(names)}, a subclass of repjax.Method, or a "
        f"scikit-learn classifier; not {given!r}"
    )


def label_for(given: MethodLike) -> str:
    """Return what a method is called in results, if the user gave it no label."""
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
    """Return the `compiling.jit` function for a built-in method, and its plain version otherwise.

    A user's method may be edited, and a compiled program would then be stale.
    """
    return function if method in METHODS.values() else function.__wrapped__


def fingerprint(method: type[Method], patients: Patients, cells: Cells, family: Family) -> str:
    """Return a digest that changes when a user's method is edited, or "" for one of ours.

    It digests what the method computes, so a changed helper or constant counts too. Only the shapes
    of `patients` and `cells` matter. Tracing also refuses a method whose `train_all` or `score`
    returns the wrong thing.
    """
    if method in METHODS.values() or issubclass(method, Estimator):
        return ""

    def run(patients: Patients, cells: Cells, protocol: jax.Array) -> Any:
        learnt, converged = method.train_all(patients, cells, family)
        if not isinstance(learnt, method):
            raise InputError(f"{method.__name__}.train_all must return an instance of its class")
        scores = learnt.in_cell(0).score(patients, protocol)
        shape = getattr(scores, "shape", type(scores).__name__)
        if shape != patients.y.shape:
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
