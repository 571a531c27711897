"""The checks of the columns that were left out, and of those that are adjusted for.

A batch and an outcome both go with the response, and with genes that predict it. What tells them
apart is that a batch still goes with the genes among patients of the same response.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from repjax.study.audit.finding import Finding, adjusting, option
from repjax.study.audit.links import Regressors, ranked
from repjax.study.audit.relatives import are_families
from repjax.study.audit.scales import log_like, standardised
from repjax.study.audit.views import CohortViews
from repjax.study.cohort import Cohort, columns, meanings

# Each is a two-sided z.
_HINT = 1.96  # 5%
_SOME = 2.24  # 2.5%: less than a gain needs, so that no column can give one unseen
_CLEAR = 3.1  # 0.2%
_SURE = 3.8  # 0.015%, for the best of a dozen components
_LEAKING = 5.0
_FEW_ODD = 5  # genes stand out from the others; more are a kind of gene


def confounding_columns(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding for each unadjusted column that goes with the response and the genes.

    A gene that looks like a column gets one too, if it clearly goes with the response.
    """
    cohort, genes = samples.cohort, _GeneSummary(samples)
    for name, column in _unadjusted_columns(cohort):
        if _goes_with_response(samples, column) and genes.go_with(name, column):
            text = (
                f"the column {name!r} goes with both the response and the genes, so what they "
                f"seem to predict may be its effect. {_remedy(cohort, name, column)}"
            )
            yield Finding("confounder", text, (name,))
    for name, column in _odd_genes(samples):
        if meanings.numbers_the_rows(name, column) or _is_baseline(cohort, name, column):
            continue
        if _goes_with_response(samples, column, _CLEAR):
            yield Finding("confounder", _odd_gene_text(cohort, name, column), (name,))


def leaking_adjustments(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding for each adjusted column that rises and falls with a patient's response.

    It may be a measure of disease under an unknown name.
    """
    cohort, y = samples.cohort, samples.y
    used = samples.sound & (y != 0)
    for name in cohort.adjust:
        column = cohort.columns[name]
        if meanings.is_technical(name, column) or not columns.changes(column):
            continue
        background = Regressors(used, [_mean_response(y, used)])
        if background.link(y, _terms(column)) > _LEAKING:
            text = (
                f"{name!r} is adjusted for, but changes as each patient's response does. If it is "
                "a clinical measurement, it gives the response away, so accuracies are too high "
                f"and the genes cannot add to it: use {option(cohort, 'covariates', name)} instead"
            )
            yield Finding("leak", text, (name,))


def adjusted_outcomes(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding for each adjusted column or covariate that is titled as a later value."""
    cohort = samples.cohort
    for name in *cohort.adjust, *(covariate.name for covariate in cohort.coding):
        if meanings.names_a_later_value(name):
            text = (
                f"no-genes knows {name!r}, which seems to be from after the start. If it is an "
                "outcome, it gives the response away and erases a true signal, so leave it out"
            )
            yield Finding("leak", text, (name,))


def mirrored_baselines(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding for each baseline score that goes with the response and the genes.

    Patients who start high tend to fall, so genes that mirror a baseline foretell its change.
    """
    cohort, genes = samples.cohort, _GeneSummary(samples)
    covariates = [covariate.name for covariate in cohort.coding]

    def finding(name: str, what: str) -> Finding:
        how = option(cohort, "covariates", ",".join([*covariates, name]))
        text = (
            f"{what}, and that goes with the response. The genes may only tell how ill a patient "
            "was, as when the response is a change from baseline, which regresses to the mean. "
            f"Make it a covariate, with {how}"
        )
        return Finding("baseline", text, (name,))

    known = {*covariates, *cohort.adjust}
    for name, column in cohort.columns.items():
        if name in known or not meanings.has_a_baseline(name, column, cohort.y):
            continue
        first = np.broadcast_to(column[:, :1], column.shape)
        if _goes_with_response(samples, first) and genes.go_with(name, first):
            yield finding(name, f"the genes mirror {name!r} at the first visit")
    for name, column in _odd_genes(samples):
        if _is_baseline(cohort, name, column) and _goes_with_response(samples, column):
            yield finding(name, f"{name!r} was read as a gene, but looks like a baseline score")


def _is_baseline(cohort: Cohort, name: str, column: np.ndarray) -> bool:
    """Return whether an odd gene is named as a baseline score is, or is the same at all visits."""
    repeats = np.sum(~np.isnan(column), axis=1).max() > 1 and not columns.changes(column)
    is_clinical = repeats and not meanings.is_technical(name, column)
    is_outcome = meanings.is_outcome(name, column, cohort.y) or meanings.names_a_later_value(name)
    return bool(meanings.names_a_baseline(name) or (is_clinical and not is_outcome))


def _unadjusted_columns(cohort: Cohort) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and values of each column that could be an unadjusted confounder.

    That excludes identifiers, families and outcomes. A technical column counts even if it is a
    covariate: that is known at the first visit only, which is too little for a batch.
    """
    covariates = {covariate.name for covariate in cohort.coding}
    for name, column in cohort.columns.items():
        if name in cohort.adjust or columns.is_identifier(column):
            continue
        if meanings.numbers_the_rows(name, column) or are_families(name, column):
            continue
        if name in covariates and not meanings.is_technical(name, column):
            continue
        if not (meanings.is_outcome(name, column, cohort.y) or meanings.names_a_later_value(name)):
            yield name, column


def _odd_genes(samples: CohortViews) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the few genes that are named, rounded or constant as the others are not."""
    cohort = samples.cohort
    patient, visit = (axis[:: len(axis) // 30 + 1] for axis in np.nonzero(samples.sound))
    tenths = 10 * cohort.x[patient, :, visit]
    dense = np.sum(np.abs(tenths) > 0, axis=0) >= max(len(tenths) / 4, 4)
    rounded = dense & ~(np.abs(tenths - np.rint(tenths)) > 1e-4).any(axis=0)
    named = np.array([_is_named_like_a_column(gene) for gene in cohort.genes])
    some = cohort.x[np.unique(patient)]
    varies = (np.fmax.reduce(some, axis=2) > np.fmin.reduce(some, axis=2)).any(axis=0)
    constant = dense & ~varies & (np.sum(~np.isnan(some), axis=2).max(axis=0, initial=0) > 1)
    rounding_is_rare = rounded.sum() <= dense.sum() / 4
    kinds = rounded & rounding_is_rare, named, constant & varies.any()
    odd = np.any([kind & (kind.sum() <= _FEW_ODD) for kind in kinds], axis=0)
    yield from ((cohort.genes[gene], cohort.x[:, gene]) for gene in np.flatnonzero(odd))


def _is_named_like_a_column(gene: str) -> bool:
    """Return whether it is named as a batch or a baseline is. KIT and RIN1 are genes."""
    if gene.isupper() and gene.isalnum():
        return False
    return meanings.names_a_technicality(gene) or meanings.names_a_baseline(gene)


def _terms(column: np.ndarray) -> np.ndarray:
    """Encode a column as regressors `[patient, visit, term]`: one-hot categories, or ranks."""
    return columns.encoded(column) if columns.is_categorical(column) else ranked(column)[..., None]


def _mean_response(y: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return each patient's mean response, as a regressor `[patient, visit, 1]`."""
    mean = np.sum(y * used, axis=1) / np.maximum(used.sum(axis=1), 1)
    return np.broadcast_to(mean[:, None, None], (*y.shape, 1))


def _goes_with_response(samples: CohortViews, column: np.ndarray, bar: float = _SOME) -> bool:
    """Return whether a column explains the response beyond no-genes, with a |z| above `bar`."""
    return samples.background.link(samples.y, _terms(column)) > bar


class _GeneSummary:
    """The genes in a few numbers for each sample, which are computed only if a column needs it."""

    def __init__(self, samples: CohortViews) -> None:
        self._samples, self._background, self._y = samples, samples.background, samples.y

    def go_with(self, name: str, column: np.ndarray) -> bool:
        """Return whether the genes go with a column by more than the response explains."""
        terms, evidence = _terms(column), self._evidence
        beyond_response = self._given_response.link(evidence, terms)
        if beyond_response > _CLEAR or self._given_response.link(self._components, terms) > _SURE:
            return True
        # Few patients may tell the column from the response. Then ask which explains more.
        technical = meanings.is_technical(name, column)
        if self._background.link(evidence, terms) < (_SOME if technical else _CLEAR):
            return False
        beyond_column = self._background.given(terms).link(evidence, self._y[..., None])
        if technical:
            return beyond_response > _SOME or beyond_column < _SOME
        return beyond_response > max(_HINT, beyond_column)

    @cached_property
    def _given_response(self) -> Regressors:
        """The regressors that compare only patients of like responses.

        They add the response at this visit, on average, and in the end to the background.
        """
        y, known = self._y, self._y != 0
        last = np.take_along_axis(y, (known * np.arange(y.shape[1])).argmax(axis=1)[:, None], 1)
        final = np.broadcast_to(last[..., None], (*y.shape, 1))
        return self._background.given(y[..., None], _mean_response(y, known), final)

    @cached_property
    def _components(self) -> np.ndarray:
        """The samples' ranks along each principal component, as `[patient, visit, component]`."""
        scores = self._samples.z @ self._samples.axes[0]
        return np.dstack([ranked(each) for each in np.moveaxis(scores, 2, 0)])

    @cached_property
    def _evidence(self) -> np.ndarray:
        """Each sample's ranked score along the genes' link with the other patients' responses."""
        background, used = self._background, self._background.used
        z = standardised(log_like(self._samples.cohort.x.swapaxes(1, 2)), used)
        z *= used[..., None]
        basis = np.zeros((*used.shape, background.basis.shape[1]), z.dtype)
        basis[used] = background.basis
        z -= basis @ np.tensordot(basis, z, ([0, 1], [0, 1]))
        y = background.residual(self._y[..., None]).astype(z.dtype)
        # A patient also had a part in the background's fit, which the leverages undo.
        leverage = basis @ basis.mT
        own = z.mT @ np.linalg.solve(1.001 * np.eye(used.shape[1], dtype=z.dtype) - leverage, y)
        everyone = np.tensordot(z, y, ([0, 1], [0, 1]))
        return ranked(np.where(used, (z @ (everyone - own))[..., 0], np.nan))


def _remedy(cohort: Cohort, name: str, column: np.ndarray) -> str:
    """Return the advice for a confounder: to adjust for it, or to make it a covariate."""
    adjust = f"Evaluate with {adjusting(cohort, name)}"
    if meanings.names_a_technicality(name):
        return adjust
    unless = "But not if it is an outcome, as that would erase a true signal"
    if columns.changes(column) or meanings.is_technical(name, column):
        return f"{adjust}. {unless}"
    if not cohort.source:
        return f"{adjust}; or make it a covariate, if it is a clinical fact. {unless}"
    covariates = option(cohort, "covariates", ",".join([*(c.name for c in cohort.coding), name]))
    if meanings.names_an_arm(name):
        return f"Evaluate with {covariates}"
    return f"{adjust}; or with {covariates}, if it is a clinical fact from beforehand. {unless}"


def _odd_gene_text(cohort: Cohort, name: str, column: np.ndarray) -> str:
    """Return the warning for a gene that looks like a clinical or technical column."""
    text = f"{name!r} is among the genes and goes with the response, but does not look like a gene"
    if not cohort.source:
        return f"{text}. If it is none, take it out of x; and give a batch or the like as adjust="
    text += f". If it is a clinical measurement, leave it out with {option(cohort, 'ignore', name)}"
    if meanings.is_outcome(name, column, cohort.y):
        return text
    return f"{text}; if it tells how samples were processed, use {adjusting(cohort, name)}"
