"""Patients in the order of their names, so that the order of a file's rows decides nothing."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from repjax.core import checks
from repjax.errors import InputError
from repjax.methods.base import TrialRecords
from repjax.search.folds import Folds, Labels, is_listed, numbered_folds
from repjax.search.sweep import SweepResult
from repjax.study.arrays import Arrays
from repjax.study.groups import Clusters, groups_of


class SortedStudy(NamedTuple):
    """A study with its patients sorted by name, as a search takes it.

    Attributes:
        arrays: the sorted arrays, whose records also say who is related, and each patient's weight.
            Patients who have no names keep their order.
        group, folds: the arguments `groups` and `folds`, in the same order.
        places: the row in `arrays` of each of the caller's patients.
    """

    arrays: Arrays
    group: np.ndarray | None
    folds: Folds
    places: np.ndarray

    def as_given(self, values: Any, axis: int = 0) -> Any:
        """Return `values` with the patients along `axis` in the caller's order again."""
        moved = (np.diff(self.places) < 0).any()
        return values.take(self.places, axis=axis) if moved else values

    def sweep_as_given(self, result: SweepResult) -> SweepResult:
        """Return a sweep with the patients in the caller's order again.

        It also gets the `Order` of its scores, grades or times, and each patient's group.
        """
        scores = {protocol: self.as_given(each, -2) for protocol, each in result.scores.items()}
        order = self.arrays.order
        return replace(
            result,
            scores=scores,
            folds=self.as_given(result.folds),
            y=self.as_given(result.y),
            _order=order and order.of(self.places),
            _unit=self.places if self.group is None else self.as_given(self.group),
        )


def sort_patients(
    arrays: Arrays,
    groups: Labels | None = None,
    folds: Folds = None,
    sample_weight: checks.Numbers | None = None,
    max_folds: int | None = None,
) -> SortedStudy:
    """Check the arguments that describe each patient, and put all in the order of their names."""
    group = groups_of(arrays, groups)
    folds = arrays.by_patient("folds", folds)
    if is_listed(folds):
        folds = numbered_folds(folds, len(arrays.x), group, max_folds)
    weight = None if sample_weight is None else _checked_weight(arrays, sample_weight)
    names = arrays.matcher.names("patient")
    rows = np.arange(len(arrays.x))
    if names is not None:
        rows = np.array(sorted(rows, key=lambda row: _natural_key(names[row])))
    if (np.diff(rows) < 0).any():
        arrays = _reordered(arrays, rows)
        group = None if group is None else group[rows]
        folds = folds[rows] if is_listed(folds) else folds
        weight = None if weight is None else weight[rows]
    unit = Clusters.of(group, len(rows)).unit
    related = unit.astype(arrays.x.dtype) if unit.max() + 1 < len(rows) else None
    endpoint = arrays.endpoint
    clinical = TrialRecords.of(
        arrays.clinical, endpoint.is_graded, endpoint.pending, related, weight
    )
    return SortedStudy(arrays._replace(clinical=clinical), group, folds, np.argsort(rows))


def _checked_weight(arrays: Arrays, given: checks.Numbers) -> checks.HostOrTraced:
    """Return each patient's `sample_weight`, refusing any that leave nothing to learn from."""
    name = "sample_weight"
    patients = len(arrays.x)
    weight = checks.floats(name, arrays.by_patient(name, given), arrays.x.dtype)
    if weight.shape != (patients,):
        raise InputError(
            f"{name} must have one for each of {patients} patients, not shape {weight.shape}"
        )
    weight = checks.weights(name, weight, weight.shape, weight.dtype)
    checks.refuse(name, (weight == 0).all(), "is 0 for every patient")
    counted = checks.on_host(arrays.clinical.y) * (weight > 0).astype(weight.dtype)[:, None]
    checks.refuse_one_class(f"y, where {name} is above 0,", counted)
    return weight


def _natural_key(name: object) -> tuple[list[str], str]:
    """Return a key for a natural sort, in which P9 comes before P10."""
    parts = re.split(r"([0-9]+)", str(name))
    return [part.zfill(40) if place % 2 else part for place, part in enumerate(parts)], str(name)


def _reordered(arrays: Arrays, rows: np.ndarray) -> Arrays:
    """Return the arrays with their patients in the order of `rows`."""
    cohort, graded = arrays.cohort, arrays.graded
    x, clinical = jax.tree.map(lambda a: a[rows], (arrays.x, arrays.clinical))
    if graded is not None:
        graded = graded._replace(values=graded.values[rows], observed=graded.observed[rows])
    return arrays._replace(
        x=x,
        clinical=clinical,
        cohort=None if cohort is None else cohort[rows],
        adjusted={name: column[rows] for name, column in arrays.adjusted.items()},
        graded=graded,
    )
