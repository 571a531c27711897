"""Patients who are not independent of each other: families, sites and copies."""

from typing import NamedTuple

import numpy as np

from repjax.search.folds import Labels, numbered_labels
from repjax.study.arrays import Arrays
from repjax.study.audit.copies import COPIES, copy_groups
from repjax.study.cohort.cohort import MANY_GROUPS


class Clusters(NamedTuple):
    """Each patient's `unit` and `site`: who is independent of whom, and who can be compared.

    Many groups, such as families, are each one `unit`. A few, such as hospitals, are too few to
    show their own variation, so patients are then compared only within their `site`.
    """

    unit: np.ndarray
    site: np.ndarray

    @classmethod
    def of(cls, group: np.ndarray | None, patients: int) -> "Clusters":
        """Return the clusters for each patient's `group`. With none, all are independent."""
        own_unit = np.arange(patients)
        one_site = np.zeros(patients, int)
        if group is None:
            return cls(unit=own_unit, site=one_site)
        if group.max() + 1 >= MANY_GROUPS:
            return cls(unit=group, site=one_site)
        return cls(unit=own_unit, site=group)


def groups_of(arrays: Arrays, groups: Labels | None) -> np.ndarray | None:
    """Return each patient's group, numbered from 0, or None if there are no groups.

    A cohort brings its own, unless they are given.
    """
    if groups is None and arrays.cohort is not None:
        groups = arrays.cohort.groups
    if isinstance(groups, str) and groups == COPIES:
        groups = copy_groups(arrays.as_cohort())
    groups = arrays.by_patient("groups", groups)
    return None if groups is None else numbered_labels("groups", groups, len(arrays.x))
