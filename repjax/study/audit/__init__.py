"""Check a study for what could decide its answer in place of the genes. NumPy alone.

A check is a function that takes the `CohortViews` and yields `Finding`s. To add one, write it and
list it in `CHECKS`. It changes nothing, and says which option deals with what it found.
"""

from collections.abc import Callable, Iterable

from repjax.runtime import limits
from repjax.study.audit.censoring import cut_times, doubtful_events
from repjax.study.audit.confounders import (
    adjusted_outcomes,
    confounding_columns,
    leaking_adjustments,
    mirrored_baselines,
)
from repjax.study.audit.copies import copied_patients, repeated_samples
from repjax.study.audit.failures import failed_samples, odd_values
from repjax.study.audit.finding import Finding
from repjax.study.audit.gaps import uneven_gaps
from repjax.study.audit.relatives import related_patients
from repjax.study.audit.views import CohortViews
from repjax.study.cohort import Cohort

__all__ = ["CHECKS", "FEWEST_PATIENTS", "CohortViews", "Finding", "findings"]

FEWEST_PATIENTS = 10  # for a verdict
CHECKS: list[Callable[[CohortViews], Iterable[Finding]]] = [
    confounding_columns,
    leaking_adjustments,
    adjusted_outcomes,
    mirrored_baselines,
    cut_times,
    doubtful_events,
    related_patients,
    copied_patients,
    repeated_samples,
    uneven_gaps,
    failed_samples,
    odd_values,
]


def findings(cohort: Cohort) -> tuple[Finding, ...]:
    """Run every check in `CHECKS` on a cohort, and return what they find.

    >>> findings(rj.datasets.synthetic())
    ()
    """
    samples = CohortViews(cohort)
    if not samples.sampled.any():
        return ()
    with limits.blas_threads(1):  # the products are small
        return tuple(finding for check in CHECKS for finding in check(samples))
