"""Folds of whole patients."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from repjax import checks
from repjax.errors import InputError


class Splits(NamedTuple):
    """Who trains and who is tested, as booleans `[split, patient]`."""

    train: np.ndarray
    test: np.ndarray


def assign_folds(folds: int | ArrayLike | None, y: np.ndarray, key: Array) -> np.ndarray:
    """Each patient's fold, numbered from 0."""
    patients = len(y)
    if patients < 2:
        raise InputError("x has one patient, and cross-validation needs at least two")
    if folds is None:
        return np.arange(patients)
    if np.ndim(folds) == 0:
        count = checks.count("folds", folds, least=2)
        if count > patients:
            raise InputError(f"folds is {count}, more than the {patients} patients")
        return stratify(y, count, shuffled(patients, key))
    given = np.asarray(folds)
    if given.shape != (patients,):
        raise InputError(
            f"folds must name a fold for each of {patients} patients, not {given.shape}"
        )
    if given.dtype.kind == "f":
        checks.refuse("folds", np.isnan(given), "is NaN, but every patient needs a fold")
    names, fold = np.unique(given, return_inverse=True)
    if len(names) < 2:
        raise InputError("folds puts all patients in one fold, which leaves none to train on")
    return fold


def shuffled(count: int, key: Array) -> np.ndarray:
    """A permutation drawn on the host, which spares a compilation for each size."""
    return host_generator(key).permutation(count)


def host_generator(key: Array) -> np.random.Generator:
    """A NumPy generator seeded by a JAX key."""
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def stratify(y: np.ndarray, count: int, tiebreak: np.ndarray) -> np.ndarray:
    """Deal the patients to `count` folds in the order of their mean response."""
    mean = y.sum(axis=1) / np.maximum(np.abs(y).sum(axis=1), 1)
    fold = np.empty(len(y), int)
    fold[np.lexsort((tiebreak, mean))] = np.arange(len(y)) % count
    return fold


def hold_out(fold: np.ndarray) -> Splits:
    """Test each fold, and train on the others."""
    test = fold == np.arange(fold.max() + 1)[:, None]
    return Splits(~test, test)
