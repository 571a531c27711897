"""Folds of whole patients, or of whole groups of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.core.containers import as_cells
from repjax.errors import InputError
from repjax.search.engine.fold import NOBODY, Sides

Labels: TypeAlias = Any  # a number or a name for each patient
Folds: TypeAlias = int | Labels | None


class Splits(NamedTuple):
    """The patients who train and those who are tested, as booleans `[split, patient]`."""

    train: np.ndarray
    test: np.ndarray

    @property
    def sides(self) -> Sides[np.ndarray]:
        """The training and the tested patients as indices, padded with `NOBODY` to one length."""

        def indices(mask: np.ndarray) -> np.ndarray:
            first = np.argsort(~mask, axis=1, kind="stable")[:, : max(mask.sum(axis=1).max(), 1)]
            return np.where(np.take_along_axis(mask, first, axis=1), first, NOBODY)

        return Sides(indices(self.train), indices(self.test))


def numbered_labels(name: str, labels: Labels, patients: int) -> np.ndarray:
    """Check each patient's fold or group label, and return the labels numbered from 0."""
    if checks.is_traced(labels):
        raise InputError(f"{name} fixes array shapes, so it cannot be traced: make it static")
    given = as_cells(name, labels)
    if given.shape != (patients,):
        raise InputError(f"{name} must name one for each of {patients} patients, not {given.shape}")
    absent = [label is None or label != label for label in given.tolist()]
    checks.refuse(name, np.array(absent), "is NaN, but every patient needs one")
    return np.unique(given.astype(str) if given.dtype == object else given, return_inverse=True)[1]


def is_dealt(folds: Folds) -> bool:
    """Return whether `folds` is a number of folds, into which patients are dealt at random."""
    return folds is not None and np.ndim(folds) == 0


def is_listed(folds: Folds) -> bool:
    """Return whether `folds` names each patient's fold."""
    return folds is not None and not is_dealt(folds)


def numbered_folds(
    folds: Labels, patients: int, group: np.ndarray | None, most: int | None = None
) -> HostOrTraced:
    """Check each patient's fold, and return them numbered from 0.

    Args:
        most: the argument `max_folds`. With it, the folds must be numbers below it, which are kept
            as they are and may be traced.
    """
    fold: HostOrTraced
    if most is None:
        if checks.is_traced(folds):
            raise InputError(
                "folds fixes array shapes, so it cannot be traced: make it static, or give "
                "max_folds to cross_validate"
            )
        fold = numbered_labels("folds", folds, patients)
    else:
        fold = jnp.asarray(folds) if checks.is_traced(folds) else as_cells("folds", folds)
        if fold.shape != (patients,) or fold.dtype.kind not in "iu":
            raise InputError(
                f"with max_folds, folds must be a whole number for each of {patients} patients, "
                f"not {fold.dtype.name} of shape {fold.shape}"
            )
        cause = f"is not between 0 and {most - 1}, as it must be with max_folds={most}"
        checks.refuse("folds", (fold < 0) | (fold >= most), cause)
    cause = "puts all patients in one fold, which leaves none to train on"
    checks.refuse("folds", (fold == fold[0]).all(), cause)
    if group is not None:
        first_member = np.unique(group, return_index=True)[1][group]
        checks.refuse("folds", fold != fold[first_member], "parts a patient from their group")
    return fold


def assign_folds(
    folds: Folds, y: np.ndarray, key: Array, group: np.ndarray | None = None, draw: int = 0
) -> np.ndarray:
    """Return each patient's fold, numbered from 0. No `group` is divided.

    Args:
        folds: a number of folds, a label for each patient, or None to leave out each patient or
            group in turn.
        y: the responses `[patient, visit]`, by which dealt folds are stratified.
        draw: which repeat of a random deal this is.
    """
    members = "patients" if group is None else "groups"
    group = np.arange(len(y)) if group is None else group
    if not group.any():
        raise InputError(f"x has one {members[:-1]}, and cross-validation needs at least two")
    if folds is None:
        return group
    if is_dealt(folds):
        count = checks.count("folds", folds, least=2)
        if count > group.max() + 1:
            raise InputError(
                f"folds is {count}, more than the {group.max() + 1} {members}; ask for fewer, or "
                f"leave folds out, which makes each {members[:-1]} a fold"
            )
        return deal(y, group, count, key, draw)
    return numbered_folds(folds, len(y), group)


def deal(y: np.ndarray, group: np.ndarray, count: int, key: Array, draw: int = 0) -> np.ndarray:
    """Return each patient's fold among `count` stratified folds of whole groups.

    The groups are sorted by size and then by mean response, and each goes to the emptiest fold.
    """
    size = np.bincount(group)
    rng = checks.host_generator(key, draw)
    mean = np.bincount(group, mean_response(y)) / size
    order = np.lexsort((rng.permutation(len(size)), mean, -size))
    if draw:  # where few means are tied, all draws would be alike, so shuffle each round, by class
        rounds = np.arange(len(size)) // count
        order = order[np.lexsort((rng.random(len(size)), mean[order] > 0, rounds))]
    fold = np.empty_like(size)
    filled = np.zeros(count)  # the patients in each fold so far
    for each in order:
        fold[each] = filled.argmin()
        filled[fold[each]] += size[each]
    return fold[group]


def mean_response(y: Any) -> Any:
    """Return each patient's mean known response, from -1 to 1. `y` may be traced."""
    return y.sum(axis=1) / abs(y).sum(axis=1).clip(1)


def hold_out(fold: np.ndarray) -> Splits:
    """Return one split for each fold, which tests that fold and trains on the others."""
    test = fold == np.arange(fold.max() + 1)[:, None]
    return Splits(~test, test)


def hold_out_in_place(fold: HostOrTraced, count: int) -> Sides[HostOrTraced]:
    """Return the sides of `count` folds, with a place for every patient on both.

    Their shapes do not depend on who is in which fold, so that may be traced. A fold out of range
    counts as the nearest that is not.
    """
    xp = fold.__array_namespace__()
    patient = np.arange(len(fold))[None]
    is_new = fold.clip(0, count - 1)[None] == np.arange(count)[:, None]
    return Sides(xp.where(is_new, NOBODY, patient), xp.where(is_new, patient, NOBODY))


def pooled(parts: Sequence[np.ndarray], test: np.ndarray) -> np.ndarray:
    """Join the splits' results `[..., new, visit]` into one array `[..., patient, visit]`.

    `test[split, patient]` says whom each split tested. A patient who is in no test gets NaN.
    """
    *leading, _, visits = parts[0].shape
    pool = np.full((*leading, test.shape[1], visits), np.nan, parts[0].dtype)
    for part, tested in zip(parts, test, strict=True):
        pool[..., tested, :] = part[..., : tested.sum(), :]
    return pool


def inner_splits(
    train: np.ndarray, y: np.ndarray, group: np.ndarray | None, count: int, key: Array
) -> Splits:
    """Return `count` stratified splits of the patients who `train`, for tuning.

    A `count` of 1 holds out one patient, or one group, for validation.
    """
    members = np.flatnonzero(train)
    fold = np.full(len(train), -1)
    if len(members) < 2:
        raise InputError("folds leaves one patient to train on, but tuning needs at least two")
    units = np.arange(len(members))
    if group is not None and np.ptp(group[members]) > 0:
        _, units = np.unique(group[members], return_inverse=True)
    count = min(count, units.max() + 1)
    if count > 1:
        fold[members] = deal(y[members], units, count, key)
    else:
        fold[members] = checks.host_generator(key).permutation(units.max() + 1)[units]
    test = fold == np.arange(count)[:, None]
    return Splits(train & ~test, test)


def shuffle_within(blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a random permutation of the patients that keeps each in their block."""
    order = np.empty_like(blocks)
    order[np.argsort(blocks, kind="stable")] = np.lexsort((rng.random(len(blocks)), blocks))
    return order
