"""The base class of `Cohort`, which holds its fields for the transformations that it calls."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from repjax.core.containers import as_cells, as_floats, as_names, columns_of
from repjax.core.labels import Matcher
from repjax.study.cohort.arrays import BY_VISIT, Raw, matcher_for
from repjax.study.cohort.columns import as_column
from repjax.study.cohort.covariates import Coding, as_table, encode_covariates
from repjax.study.cohort.endpoint import Endpoint, Graded
from repjax.study.cohort.normalisation import Normalisation
from repjax.study.timelines.schedule import Schedule


@dataclass(frozen=True, repr=False, eq=False)
class CohortFields:
    """The fields of a `Cohort`, whose docstring describes each."""

    x: np.ndarray
    y: np.ndarray
    patients: tuple[str, ...]
    genes: tuple[str, ...]
    visits: tuple[str, ...]
    log_offset: float | None = None
    notes: tuple[str, ...] = ()
    source: dict[str, str] = field(default_factory=dict)
    covariates: np.ndarray | None = None
    coding: Coding = ()
    scores: np.ndarray | None = None
    groups: tuple[str, ...] | None = None
    schedule: Schedule | None = None
    normalisation: Normalisation | None = None
    depth: np.ndarray | None = None
    raw: Raw | None = None
    days: np.ndarray | None = None
    annotations: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    adjust: tuple[str, ...] = ()
    good: str = ""
    endpoint: Endpoint = Endpoint()
    events: np.ndarray | None = None
    lateness: np.ndarray | None = None
    earlier: np.ndarray | None = None

    __iter__ = None  # or NumPy would take a cohort for an endless nest of sequences

    def __post_init__(self) -> None:
        for name in "patients", "genes", "visits":
            object.__setattr__(self, name, as_names(getattr(self, name)))
        for name, value in self._as_arrays(self._matcher()).items():
            object.__setattr__(self, name, value)

    def _matcher(self) -> Matcher:
        return matcher_for(self.patients, self.genes, self.visits)

    def _as_arrays(self, matcher: Matcher) -> dict[str, Any]:
        """Convert the fields that came in other containers to arrays, in the names' order."""
        found: dict[str, Any] = {}
        for name in BY_VISIT:
            if not _is_plain(value := getattr(self, name)):
                axes = ("patient", "gene", "visit") if name == "x" else ("patient", "visit")
                found[name] = as_floats(name, matcher.match(name, value, *axes))
        if not _is_plain(given := self.covariates):
            table = as_table(given, matcher, self.coding)
            if isinstance(table, dict):
                found["covariates"], found["coding"] = encode_covariates(table, self.coding or None)
            else:
                found["covariates"] = table
        if not isinstance(self.groups, tuple | str | None):
            groups = as_cells("groups", matcher.match("groups", self.groups, "patient"))
            found["groups"] = tuple(np.atleast_1d(groups).tolist())
        shape = len(self.patients), len(self.visits)
        found["columns"] = {
            name: column
            if _is_plain(column, "fU") and column.ndim == 2
            else as_column(name, matcher.match(name, column, "patient", "visit"), shape)
            for name, column in (columns_of("columns", self.columns) or {}).items()
        }
        found["annotations"] = {
            name: as_cells(name, matcher.match(name, column, "patient"))
            for name, column in (columns_of("annotations", self.annotations) or {}).items()
        }
        return found

    def __len__(self) -> int:
        return len(self.patients)

    def _graded(self) -> Graded | None:
        """Return the scores, grades or times where `y` is known; None for a binary response."""
        if not self.endpoint.is_graded:
            return None
        values = np.where(np.isnan(self.y), np.nan, np.nan if self.scores is None else self.scores)
        observed = np.ones(values.shape, bool) if self.events is None else self.events != 0
        return Graded(self.endpoint, values, observed)

    def _tallies(self) -> dict[str, np.ndarray]:
        """Return a mask `[patient, visit]` for each count in a table of the visits, by title."""
        if (graded := self._graded()) is None:
            return {"good": self.y > 0, "poor": self.y < 0}
        known = ~np.isnan(graded.values)
        if self.endpoint.kind == "time":
            return {"at risk": known, "later events": known & graded.observed}
        by_grade = {grade: graded.values == at for at, grade in enumerate(self.endpoint.grades)}
        return by_grade or {"scores": known}

    def _with_graded(
        self, endpoint: Endpoint, scores: np.ndarray, events: np.ndarray | None = None
    ) -> Self:
        """Return the cohort with these responses, and their standings among its patients as `y`."""
        observed = np.full(scores.shape, True if events is None else events != 0)
        graded = Graded(endpoint, scores, observed)
        y = np.where(np.isnan(scores), np.nan, graded.standings(graded.ranking()))
        return replace(self, y=y, scores=scores, events=events, endpoint=endpoint, good="")

    def with_samples(
        self,
        values: np.ndarray,
        depth: np.ndarray | None,
        genes: tuple[str, ...],
        how: Normalisation,
        raw: Raw,
    ) -> Self:
        """Return the cohort with normalised `values[sample, gene]`, in `as_samples`'s order."""
        x = np.ascontiguousarray(values.reshape(*self.y.shape, -1).swapaxes(1, 2))
        depth = None if depth is None else depth.reshape(self.y.shape)
        return replace(self, x=x, depth=depth, genes=genes, normalisation=how, raw=raw)


def _is_plain(value: Any, kinds: str = "biufV") -> bool:
    """Return whether a value needs no conversion.

    That is None, or a NumPy or JAX array of these dtype `kinds` with no mask. It may be traced.
    """
    is_array = type(value) in (np.ndarray, np.memmap) or hasattr(type(value), "aval")
    return value is None or (is_array and value.dtype.kind in kinds and not value.dtype.names)
