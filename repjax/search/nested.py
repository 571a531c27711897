"""Nested cross-validation: inner folds choose a cell, and an outer fold measures it."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from typing import NamedTuple, cast

import jax
import numpy as np

from repjax.core.protocols import PROTOCOLS
from repjax.runtime import progress
from repjax.search import metrics
from repjax.search.engine.fold import NOBODY, Completed, FoldResults, Results, Sides
from repjax.search.engine.schedule import plan, stream
from repjax.search.engine.search import Search
from repjax.search.engine.tasks import drawn_start
from repjax.search.folds import Splits, inner_splits, pooled
from repjax.solvers.cp.factors import Factors

_LARGE = 200_000  # values, below which a warm start saves little


class Tuned(NamedTuple):
    """One method's results in one outer fold, in the cells that the inner folds chose."""

    scores: np.ndarray  # [draw, protocol, new, visit], of the chosen cells
    gene_parts: np.ndarray  # [protocol, new, visit]
    cells: np.ndarray  # [protocol], the indices of those cells
    every_cell: Results  # of the true responses
    converged: bool


def nested(
    search: Search, outer: Splits, inner_folds: int = 5, group: np.ndarray | None = None
) -> dict[str, list[Tuned]]:
    """Return each method's results in each outer fold, tuned by `inner_folds` within it.

    Every protocol is tuned on its own.
    """
    tuned = list(filter(search.has_choice, search.methods))
    responses = [_responses(search, train) for train in outer.train] if tuned else []
    inner = [
        inner_splits(train, y, group, inner_folds, search.key)
        for train, y in zip(outer.train, responses, strict=False)
    ]
    every = Splits(*map(np.vstack, zip(outer, *inner, strict=True))).sides  # so all have one shape
    search = replace(search, splits=every, wanted=("gene_parts", "weights"))
    starts_warm = bool(tuned) and _starts_warm(search)
    if starts_warm:
        cold = jax.tree.map(itemgetter(None), drawn_start(search))
        search = replace(search, wanted=(*search.wanted, "completion"), starts=lambda _: cold)
    how = plan(search)
    count = len(outer.test)
    of_outer = Sides(every.train[:count], every.new[:count])
    of_inner = Sides(every.train[count:], every.new[count:])

    with progress.doing("cross-validating", len(search)):
        finished = list(stream(replace(search, splits=of_outer), how))
        parents = np.repeat(range(len(inner)), [len(own.test) for own in inner])

        def start(split: int) -> Factors:
            """Return an inner split's starting factors, from the outer split that it lies in."""
            parent = parents[split]
            factors = cast(Completed, finished[parent].completed).factors
            return _warm_start(factors, of_outer.train[parent], of_inner.train[split])

        tuning = replace(search, splits=of_inner, starts=start if starts_warm else None)
        with closing(stream(tuning, how.only(tuned))) as trials:
            tests = zip(inner, responses, strict=True)
            choices = [_choose_cells(tuning, trials, own.test, y) for own, y in tests]
        if not choices:  # no method has anything to tune
            choices = [{}] * count
    return {
        label: [
            _in_chosen_cells(fold.methods[label], chosen.get(label))
            for fold, chosen in zip(finished, choices, strict=True)
        ]
        for label in search.methods
    }


def _responses(search: Search, train: np.ndarray) -> np.ndarray:
    """Return the responses by which one outer split is tuned.

    Standings are taken among the patients who `train` alone, so that no other has a say.
    """
    if search.data.normalised is None or not search.data.clinical.graded:
        return search.y
    return np.asarray(search.data.normalised(np.flatnonzero(train))[1].y)


def _starts_warm(search: Search) -> bool:
    """Return whether inner folds start from their outer split's factors, to need fewer sweeps.

    They then reach other local optima than `sweep` would. Where filled samples are scored, that
    is enough to change which cell wins.
    """
    is_large = search.data.x.values.size > _LARGE
    return bool(search.settings) and is_large and not search.labelled_gaps


def _warm_start(factors: Factors, outer: np.ndarray, inner: np.ndarray) -> Factors:
    """Return an inner fold's start: its outer split's factors, cut down to its own patients.

    Those factors know only training patients too. `outer` and `inner` are the two splits' training
    patients, as padded indices.
    """
    rows = np.searchsorted(outer[outer != NOBODY], inner)
    return factors._replace(patient=factors.patient[:, rows] * (inner != NOBODY)[:, None])


class _Choice(NamedTuple):
    """The cells that the inner folds chose for one method, and whether all their fits converged."""

    cells: np.ndarray  # [draw, protocol]
    converged: bool


def _choose_cells(
    search: Search, trials: Iterator[FoldResults], test: np.ndarray, y: np.ndarray
) -> dict[str, _Choice]:
    """Return each method's best cells in one outer split, whose folds `trials` yields next."""
    folds = list(islice(trials, len(test)))
    validated = test.any(axis=0)
    responses: Sequence[np.ndarray] = [y, *(y[order] for order in search.shuffles)]
    choices = {}
    for label in folds[0].methods:
        method = search.methods[label]
        scored = [fold.methods[label] for fold in folds]
        scores = pooled([each.scores for each in scored], test)[..., validated, :]
        cells = np.zeros(scores.shape[1:3], int)
        for draw, protocol in np.ndindex(cells.shape):
            own, truth = scores[:, draw, protocol], responses[draw][validated]
            cells[draw, protocol] = metrics.best_cell(own, truth, method.tuning)
        choices[label] = _Choice(cells, all(each.converged.all() for each in scored))
    return choices


def _in_chosen_cells(outer: Results, choice: _Choice | None) -> Tuned:
    """Return an outer fold's results in the chosen cells, or in the first if none was chosen."""
    if choice is None:
        choice = _Choice(np.zeros(outer.scores.shape[1:3], int), converged=True)
    cells, converged = choice
    draws, protocols = np.arange(len(cells))[:, None], np.arange(len(PROTOCOLS))
    return Tuned(
        scores=outer.scores[cells, draws, protocols],
        gene_parts=outer.gene_parts[cells[0], protocols],
        cells=cells[0],
        every_cell=outer._replace(scores=outer.scores[:, :1].copy(), gene_parts=None),
        converged=converged and bool(outer.converged.all()),
    )
