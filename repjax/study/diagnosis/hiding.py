"""Measure a completion on values that it was not shown."""

from typing import NamedTuple, get_args

import numpy as np

from repjax.completion import Measured
from repjax.core import checks
from repjax.core.display import Sheet
from repjax.errors import InputError
from repjax.methods import ModelName
from repjax.model import fitting
from repjax.search.metrics import ratio
from repjax.study.cohort import Cohort

_SHARE = 0.1


class Hidden(NamedTuple):
    """A cohort `x[patient, visit, gene]`, and masks of the values and the visits to hide."""

    x: np.ndarray
    values: np.ndarray
    visits: np.ndarray

    @classmethod
    def at_random(cls, x: np.ndarray, rng: np.random.Generator) -> "Hidden":
        """Choose at random a tenth of the visits to hide, and a tenth of the other values.

        Every patient keeps at least one sampled visit.
        """
        seen = ~np.isnan(x)
        sampled = seen.any(axis=2)
        luck = np.where(sampled, rng.random(sampled.shape), -1)
        spare = sampled & (luck < luck.max(axis=1, keepdims=True))
        chosen = rng.permutation(np.flatnonzero(spare))[: round(_SHARE * sampled.sum())]
        visits = seen & np.isin(np.arange(sampled.size), chosen).reshape(*sampled.shape, 1)
        values = seen & ~visits & (rng.random(x.shape) < _SHARE)
        if not values.any():
            raise InputError(f"x has only {seen.sum()} measured values, too few to hide some")
        return cls(x, values, visits)

    @property
    def shown(self) -> np.ndarray:
        """The values `x`, with NaN in place of those that are hidden."""
        return np.where(self.values | self.visits, np.nan, self.x)

    @property
    def visit_mean(self) -> np.ndarray:
        """The simplest filling: each gene's mean at the visit, or else at all visits."""
        shown = self.shown
        total, count = np.nansum(shown, axis=0), np.sum(~np.isnan(shown), axis=0)
        return np.where(
            count, ratio(total, count), np.nan_to_num(ratio(total.sum(0), count.sum(0)))
        )

    def errors(self, filled: np.ndarray) -> np.ndarray:
        """Return the errors of `filled` on the hidden values and on the hidden visits.

        Each is a root mean square, in the genes' standard deviations.
        """
        count = np.sum(~np.isnan(self.x), axis=(0, 1))
        mean = ratio(np.nansum(self.x, axis=(0, 1), dtype=float), count)
        variance = ratio(np.nansum((self.x - mean) ** 2, axis=(0, 1)), count)
        squares = np.nan_to_num(ratio((filled - self.x) ** 2, variance))
        masks = self.values, self.visits
        return np.sqrt([ratio(squares[mask].sum(), mask.sum()) for mask in masks])


class FillingCheck(NamedTuple):
    """A comparison of the ways to fill a cohort's gaps.

    Attributes:
        errors: each way's error on hidden "values" and on hidden "visits".
        best: the way with the least error on the kinds of gap that the cohort has.
    """

    errors: dict[str, dict[str, float]]
    best: str

    def sheet(self, used: str) -> Sheet:
        """Return the table of errors, with advice if the method that was `used` is not the best."""
        rows = [
            [way, *(f"{e:.3f}" for e in errors.values())] for way, errors in self.errors.items()
        ]
        advice = f"--method {self.best} would fill gaps like these better."
        if self.best == "visit mean":
            advice = "Neither method fills gaps like these better than the visit's mean."
        title = "The error on a tenth that was hidden, in the genes' standard deviations:"
        header = ["filled by", "single values", "whole visits"]
        return Sheet(title, header, rows, "" if self.best == used else advice)


def check_filling(cohort: Cohort, rank: int) -> FillingCheck | None:
    """Compare how well both methods and the visit mean fill values that are hidden from them.

    Return None for a cohort that is too small to hide any.
    """
    x = cohort.x.swapaxes(1, 2)
    try:
        hidden = Hidden.at_random(x, np.random.default_rng(0))
    except InputError:
        return None
    filled = {method: _filled(hidden.shown, method, rank) for method in get_args(ModelName)}
    filled["visit mean"] = hidden.visit_mean
    errors = {way: hidden.errors(values) for way, values in filled.items()}
    missed = np.isnan(x).all(axis=2).sum() * x.shape[2]
    gaps = np.array([np.isnan(x).sum() - missed, missed]) + 1e-3  # of each kind
    best = min(errors, key=lambda way: np.nansum(gaps * errors[way] ** 2))
    named = {way: {"values": values, "visits": visits} for way, (values, visits) in errors.items()}
    return FillingCheck(named, best)


def _filled(x: np.ndarray, method: ModelName, rank: int) -> np.ndarray:
    """Return `x[patient, visit, gene]` as the method's completion fills it."""
    kind, values = fitting.model_kind(method), checks.floats("x", x)
    filled, _, converged = fitting.impute(
        kind, Measured.of(values), fitting.make_settings(kind, values, rank)
    )
    checks.warn_unconverged(converged, "impute", "lower the rank or raise reg")
    return np.asarray(filled).mT
