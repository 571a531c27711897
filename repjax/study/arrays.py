"""A user's arrays or cohort, checked and laid out as the methods take them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from repjax.core import checks
from repjax.core.checks import HostOrTraced
from repjax.core.labels import Matcher
from repjax.core.names import numbered
from repjax.errors import InputError, StudyWarning
from repjax.methods.base import Clinical, Method, TrialRecords
from repjax.search.concordance import Order
from repjax.search.engine.search import Dataset
from repjax.study import audit, responses
from repjax.study.cohort import Cohort, adjustment, encode_covariates
from repjax.study.cohort.adjustment import Adjust
from repjax.study.cohort.arrays import matcher_for
from repjax.study.cohort.covariates import Coding, Covariate, column_names
from repjax.study.cohort.endpoint import Endpoint, Graded, Ranking

Data: TypeAlias = checks.Numbers | Cohort
Responses: TypeAlias = checks.Numbers
Covariates: TypeAlias = Any  # an array, nested lists, a dict of columns or a DataFrame


class Arrays(NamedTuple):
    """A study's checked inputs: expression `x[patient, visit, gene]` and the clinical records.

    What is not traced stays on the host.

    The covariates of `clinical` are the patients' own, as in `coding`, followed by what belongs to
    their samples: the sequencing depth, and the `adjusted` columns `[patient, visit]`. `matcher`
    has the names along each axis, from a cohort, a model or labelled arguments.

    `graded` has the scores, grades or times, if the responses are their standings. These are among
    a model's training patients if it gave its `ranking`, and else among the patients at hand.
    """

    x: HostOrTraced
    clinical: Clinical
    coding: Coding
    cohort: Cohort | None
    adjusted: dict[str, np.ndarray]
    matcher: Matcher
    endpoint: Endpoint
    graded: Graded | None
    ranking: Ranking | None

    def by_patient(self, name: str, value: Any) -> Any:
        """Return a further argument, such as `folds`, in the order of these patients."""
        return self.matcher.match(name, value, "patient")

    @property
    def visits(self) -> tuple[str, ...]:
        """The visits' names, or their indices if they have none."""
        return self.matcher.names("visit") or tuple(map(str, range(self.x.shape[1])))

    @property
    def order(self) -> Order | None:
        """The order of the scores, grades or times; None for good and poor responses."""
        if self.graded is None:
            return None
        return Order(*self.graded.bounds(), within_visits=self.endpoint.kind == "time")

    @property
    def covariate_names(self) -> list[str]:
        """The names of the covariates and of the columns that are adjusted for."""
        return [*(covariate.name for covariate in self.coding), *self.adjusted]

    def dataset(self) -> Dataset:
        """Return the `Dataset` that a search divides into folds.

        Its gaps are those of all the genes that a split may keep.
        """
        if self.cohort is None or self.cohort.raw is None:
            plain = Dataset.of(self.x, self.clinical)
            if not (self._is_ranked_anew or self._lateness is not None):
                return plain
            return plain._replace(normalised=lambda train: self.learnt_on(train)[:2])
        raw = Dataset.of(self.cohort.raw.x.swapaxes(1, 2), self.clinical)
        gaps = np.isnan(self.x).any(axis=2) | raw.gaps
        x = replace(raw.x, values=self.x)
        return Dataset(x, self.clinical, gaps, lambda train: self.learnt_on(train)[:2])

    @property
    def _given_columns(self) -> int:
        """The number of leading covariate columns, which are the patients' own."""
        return len(column_names(self.coding))

    def unadjusted(self) -> "Arrays":
        """Return these arrays without the `adjusted` columns, for fitting a model.

        A model must not predict from depth or a batch. In an evaluation they only strengthen
        no-genes, the baseline that the genes must beat.
        """
        given = self.clinical.covariates[..., : self._given_columns]
        return self._replace(clinical=self.clinical._replace(covariates=given), adjusted={})

    def as_cohort(self, groups: np.ndarray | None = None) -> Cohort:
        """Return a `Cohort` that has these arrays and all that was given beside the cohort.

        Plain arrays are named by their indices.
        """
        x = self.x.swapaxes(1, 2)
        y = np.where(self.clinical.y == 0, np.nan, self.clinical.y)
        axes = zip(("patient", "gene", "visit"), x.shape, strict=True)
        names = (tuple(f"{axis} {index}" for index in range(size)) for axis, size in axes)
        cohort = self.cohort or Cohort(x, y, *names)  # type: ignore[arg-type]
        adjusted = {
            k: column for k, column in self.adjusted.items() if k not in adjustment.AUTOMATIC
        }
        return replace(
            cohort,
            y=y,
            covariates=np.asarray(self.clinical.covariates)[:, 0, : self._given_columns],
            coding=self.coding,
            groups=cohort.groups if groups is None else tuple(map(str, groups)),
            columns=cohort.columns | adjusted,
            adjust=tuple(adjusted),
            endpoint=self.endpoint,
        )

    def findings(self, groups: np.ndarray | None = None) -> tuple[audit.Finding, ...]:
        """Return the flaws that the study's audit finds. Traced values are not checked."""
        if checks.is_traced((self.x, self.clinical)):
            return ()
        return audit.findings(self.as_cohort(groups))

    def learnt_on(self, train: np.ndarray) -> "Arrays":
        """Return everybody's arrays, preprocessed by the patients with the indices `train` alone.

        Those patients decide the normalisation, the ranking of the responses and the correction for
        late samples. Negative indices are ignored.
        """
        learnt = self._normalised_on(train)
        train = train[train >= 0]
        if self.graded is not None and self._is_ranked_anew:
            y = self.graded.standings(self.graded.ranking(train)).astype(self.x.dtype)
            learnt = learnt._replace(clinical=learnt.clinical._replace(y=y))
        if (lateness := self._lateness) is not None:
            y = np.asarray(learnt.clinical.y)
            learnt = learnt._replace(x=adjustment.without_drift(learnt.x, y, lateness, train))
        return learnt

    @property
    def _is_ranked_anew(self) -> bool:
        """Whether each training set ranks the scores, grades or times for itself."""
        return self.graded is not None and self.ranking is None

    @property
    def _lateness(self) -> np.ndarray | None:
        """Each sample's lateness `[patient, visit]`; None if it is not adjusted for, or traced."""
        traced = checks.is_traced((self.x, self.clinical.y))
        return None if traced else self.adjusted.get(adjustment.LATENESS)

    def _normalised_on(self, train: np.ndarray) -> "Arrays":
        """Return these arrays with the cohort normalised again on the patients in `train`."""
        if self.cohort is None:
            return self
        cohort = self.cohort.learnt_on(np.isin(np.arange(len(self.x)), train))
        if cohort is self.cohort:
            return self
        given = self.clinical.covariates[:, 0, : self._given_columns]
        x = expression(cohort.x.astype(self.x.dtype))
        adjusted = self.adjusted | _automatic_columns(cohort)
        clinical = self.clinical._replace(
            covariates=_covariates_by_visit(given, adjusted, cohort.x, x.dtype)
        )
        return self._replace(x=x, clinical=clinical, cohort=cohort, adjusted=adjusted)


def training_arrays(
    x: Data, y: Responses | None, covariates: Covariates | None, adjust: Adjust | None = None
) -> Arrays:
    """Check the inputs that a model is to be learnt from, and return them as `Arrays`."""
    if y is None and not isinstance(x, Cohort):
        raise InputError("y is missing: give the responses, or a Cohort in place of x and y")
    arrays = make_arrays(x, y, covariates, adjust, train=True)
    refuse_empty(arrays.x)
    return arrays


def make_arrays(
    x: Data,
    y: Responses | None,
    covariates: Covariates | None,
    adjust: Adjust | None = None,
    *,
    coding: Coding | None = None,
    matcher: Matcher | None = None,
    endpoint: Endpoint | None = None,
    ranking: Ranking | None = None,
    train: bool = False,
) -> Arrays:
    """Check the inputs, match them by their names, and return them as `Arrays`.

    A cohort brings its own `y`, `covariates` and `adjust`, unless they are given. `coding`,
    `endpoint` and `ranking` are a model's, and so are the names that `matcher` has.
    """
    cohort = x if isinstance(x, Cohort) else None
    matcher = matcher or matcher_of(x)
    values = expression(matcher.match("x", x, "patient", "gene", "visit"))
    y = matcher.match("y", y, "patient", "visit")
    shape, dtype = values.shape[:2], values.dtype
    if covariates is None and cohort is not None and cohort.covariates is not None:
        covariates = cohort.covariates
        coding = coding or cohort.coding or None
    endpoint = responses.endpoint_of(cohort, y, endpoint)
    graded = responses.graded_of(cohort, y, endpoint, shape, dtype)
    if graded is None:
        signs, scores = responses.good_and_poor(cohort, y, shape, dtype, train)
    else:
        signs = responses.standings(graded, ranking, dtype)
        scores = np.full(shape, np.nan)
    encoded, coding = _encoded_covariates(covariates, coding, matcher, shape[0], dtype)
    by_gene = values.swapaxes(1, 2) if cohort is None else cohort.x
    adjusted = _columns_to_adjust_for(adjust, cohort, matcher, by_gene, signs)
    known = _covariates_by_visit(encoded, adjusted, by_gene, dtype)
    clinical = Clinical(checks.on_host(signs), checks.on_host(scores.astype(dtype)), known)
    clinical = TrialRecords.of(clinical, endpoint.is_graded, endpoint.pending)
    return Arrays(values, clinical, coding, cohort, adjusted, matcher, endpoint, graded, ranking)


def matcher_of(
    x: Data, genes: Sequence[str] | None = None, visits: Sequence[str] | None = None
) -> Matcher:
    """Return the `Matcher` that aligns the arguments beside `x` by their names.

    It has the cohort's names, or else a model's `genes` and `visits`.
    """
    return x._matcher() if isinstance(x, Cohort) else matcher_for(None, genes, visits)


def expression(x: Data) -> HostOrTraced:
    """Check `x[patient, gene, visit]`, and return it as `[patient, visit, gene]`."""
    given = checks.array("x", x.x if isinstance(x, Cohort) else x, "patient", "gene", "visit")
    swapped = checks.on_host(given).swapaxes(1, 2)
    return swapped if isinstance(swapped, Array) else np.ascontiguousarray(swapped)


def refuse_empty(x: Array) -> None:
    """Refuse expression that is all NaN, from which nothing can be learnt."""
    values = checks.on_host(x)
    checks.refuse("x", (values != values).all(), "has no measured value")


def warn_of(findings: Iterable[audit.Finding]) -> None:
    """Give a `StudyWarning` for each finding, pointing at the user's call."""
    for finding in findings:
        warnings.warn(f"{finding.text}.", StudyWarning, stacklevel=3)


def warn_unused(arrays: Arrays, methods: Mapping[str, type[Method]]) -> None:
    """Warn of each method that ignores the covariates that were given."""
    for label, method in methods.items():
        if arrays.coding and not method.uses_covariates:
            warnings.warn(f"{label} does not use covariates; rep-plus does", stacklevel=3)


def _encoded_covariates(
    covariates: Covariates | None,
    coding: Coding | None,
    matcher: Matcher,
    patients: int,
    dtype: DTypeLike,
) -> tuple[HostOrTraced, Coding]:
    """Return the covariates as numbers `[patient, column]`, and their coding."""
    if covariates is None:
        if coding:
            names = ", ".join(covariate.name for covariate in coding)
            raise InputError(f"covariates are missing: the model needs {names} (NaN if unknown)")
        xp = np if isinstance(patients, int) else jnp  # under `jax.export`, a size may be a symbol
        return xp.zeros((patients, 0), dtype), ()
    if not checks.is_traced(covariates):
        covariates, coding = encode_covariates(covariates, coding, matcher)
    values = checks.on_host(checks.floats("covariates", covariates, dtype))
    if values.ndim != 2 or values.shape[0] != patients:
        raise InputError(f"covariates need a row for each of {patients} patients: {values.shape}")
    coding = coding or tuple(map(Covariate, numbered("covariate ", values.shape[1])))
    columns = len(column_names(coding))
    if values.shape[1] != columns:
        raise InputError(f"covariates has {values.shape[1]} columns, but the model has {columns}")
    return values, coding


def _automatic_columns(cohort: Cohort | None) -> dict[str, np.ndarray]:
    """Return the columns that are adjusted for unasked, such as the sequencing depth."""
    if cohort is None:
        return {}
    return adjustment.automatic(cohort.depth, cohort.lateness, cohort.earlier)


def _columns_to_adjust_for(
    adjust: Adjust | None, cohort: Cohort | None, matcher: Matcher, x: HostOrTraced, y: HostOrTraced
) -> dict[str, np.ndarray]:
    """Return the columns to adjust for: the automatic ones, and those that `adjust` asks for.

    Without `adjust`, the cohort's own choice holds. `x` is `[patient, gene, visit]`.
    """
    if adjust is None:
        return {} if cohort is None else cohort.adjusted_columns()
    if checks.is_traced((x, y)):
        raise InputError("adjust needs the values of x and y, so call this outside jit and vmap")
    known = {} if cohort is None else cohort.columns
    return _automatic_columns(cohort) | adjustment.chosen(adjust, known, x, np.asarray(y), matcher)


def _covariates_by_visit(
    covariates: Array, adjusted: dict[str, np.ndarray], x: HostOrTraced, dtype: DTypeLike
) -> Array:
    """Return `[patient, visit, column]`: the covariates at each visit, then the `adjusted` terms.

    `x` is `[patient, gene, visit]`, and says which visits have a sample.
    """
    xp = jnp if isinstance(covariates, Array) else np
    repeated = xp.repeat(covariates[:, None], x.shape[2], axis=1)
    if not adjusted:
        return repeated
    terms = adjustment.terms(adjusted, sampled=~np.isnan(x).all(axis=1))
    return xp.concatenate([repeated, terms.astype(dtype)], axis=-1)
