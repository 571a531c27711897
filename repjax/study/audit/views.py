"""A cohort as the checks see it. Each view is computed once, and only if a check asks for it."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from repjax.study.audit import outliers, signs
from repjax.study.audit.finding import Place
from repjax.study.audit.links import Regressors
from repjax.study.audit.neighbours import are_distinctive
from repjax.study.audit.scales import (
    log_like,
    principal_axes,
    quantiles,
    standardised,
    with_axes_shrunk,
)
from repjax.study.cohort import Cohort, adjustment
from repjax.study.cohort.cohort import MANY_GROUPS

_MOST_CHECKED = 1000  # genes show a failed or copied sample as well as all would
_COMPONENTS = 12


class CohortViews:
    """The arrays that the checks share, derived from one cohort. They are `[patient, visit, ...]`.

    Attributes:
        cohort: the cohort, without the genes that no sample has.
        sampled: whether a visit has any measured gene.
        y: the responses, with 0 where unknown.
        gaps: the share of genes that each sample lacks, or NaN where there is no sample.
    """

    def __init__(self, cohort: Cohort) -> None:
        missing = np.isnan(cohort.x)
        self.sampled = ~missing.all(axis=1)
        absent = missing.all(axis=0).all(axis=1)
        if self.sampled.any() and absent.any():
            genes = tuple(compress(cohort.genes, ~absent))  # a panel's file lacks most
            cohort = replace(cohort, x=cohort.x[:, ~absent], genes=genes)
            missing = missing[:, ~absent]
        self.cohort, self.y = cohort, np.nan_to_num(cohort.y)
        self.gaps = np.where(self.sampled, missing.mean(axis=1), np.nan)

    @cached_property
    def wild(self) -> np.ndarray:
        """The mask `[patient, visit, gene]` of the values that seem mistyped, among all genes."""
        x = self.cohort.x.swapaxes(1, 2)
        if self.sampled.sum() < outliers.FEWEST_SAMPLES:
            return np.zeros(x.shape, bool)
        patient, visit = (axis[:: len(axis) // 30 + 1] for axis in np.nonzero(self.sampled))
        low, level, high = quantiles(x[patient, visit], 0.1, 0.5, 0.9)
        return signs.wild_values(x, level, (high - low) / 2.56)  # a normal's SD

    @cached_property
    def values(self) -> np.ndarray:
        """The values of evenly spaced genes, on a log scale if raw, and without wild values."""
        step = -(-len(self.cohort.genes) // _MOST_CHECKED)
        x = self.cohort.x[:, ::step].swapaxes(1, 2)
        return log_like(np.where(self.wild[..., ::step], np.nan, x))

    @cached_property
    def failures(self) -> dict[Place, str]:
        """The fault of each sample that has failed or lies far from all others, by its place."""
        return outliers.failures(self.cohort, self.values, self.gaps)

    @cached_property
    def sound(self) -> np.ndarray:
        """The mask of the samples that have not failed, which alone the other checks judge."""
        sound = self.sampled.copy()
        for place in self.failures:
            sound[place] = False
        return sound

    @cached_property
    def z(self) -> np.ndarray:
        """The sound samples' `values` in standard deviations, and 0 in gaps and other samples."""
        return standardised(self.values, self.sound) * self.sound[..., None]

    @cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The principal axes `[gene, component]` of `z`, and the deviation along each."""
        return principal_axes(self.z[self.sound], _COMPONENTS)

    @cached_property
    def details(self) -> np.ndarray:
        """The values `z` with their few strong patterns shrunk, which samples share by chance."""
        axes, sizes = self.axes
        strong = 1 + min(len(axes) // 2, self.sound.any(axis=1).sum() // 3)
        return with_axes_shrunk(self.z, axes[:, :strong], sizes[:strong])

    @cached_property
    def distinctive(self) -> np.ndarray:
        """The mask of the sound samples whose values no other would have by chance."""
        distinctive = self.sound.copy()
        distinctive[self.sound] = are_distinctive(self.values[self.sound])
        return distinctive

    @cached_property
    def groups(self) -> np.ndarray | None:
        """Each patient's group as a number from 0, or None if the cohort has no groups."""
        groups = self.cohort.groups
        return None if groups is None else np.unique(groups, return_inverse=True)[1]

    @cached_property
    def background(self) -> Regressors:
        """The regressors that no-genes knows, for the sound samples that have a response."""
        cohort = self.cohort
        by_patient = []
        if cohort.covariates is not None:
            by_patient.append(cohort.covariates)
        if self.groups is not None and self.groups.max() + 1 < MANY_GROUPS:
            by_patient.append(np.eye(self.groups.max() + 1)[self.groups])
        terms = [np.repeat(each[:, None], len(cohort.visits), axis=1) for each in by_patient]
        if adjusted := cohort.adjusted_columns():
            terms.append(adjustment.terms(adjusted, self.sampled))
        return Regressors(self.sound & (self.y != 0), terms)
