"""Nested cross-validation: inner folds choose a cell, and an outer fold measures it."""

from typing import NamedTuple

import numpy as np

from repjax.errors import InputError
from repjax.evaluation import metrics
from repjax.evaluation.engine import Job, axes_of, score_splits
from repjax.evaluation.folds import Splits, shuffled, stratify
from repjax.model.protocols import PROTOCOLS, Method


class Nested(NamedTuple):
    """Scores `[protocol, patient, visit]`, each protocol's cell in each fold, and the statuses."""

    scores: np.ndarray
    chosen: list[list[dict[str, float]]]
    converged: np.ndarray
    log_odds: bool = False


def nested_scores(job: Job, method: Method, outer: Splits, inner_folds: int, title: str) -> Nested:
    """Run all outer and inner splits as one batch, then tune each protocol on its own."""
    axes = axes_of(method, job.grid)
    shape = tuple(map(len, axes.values()))
    tunes = np.prod(shape) > 1
    inner = [_inner_splits(job, train, inner_folds) for train in outer.train] if tunes else []
    splits = Splits(*map(np.concatenate, zip(outer, *inner, strict=True)))
    scored = score_splits(job, method, splits, title)
    bounds = np.cumsum([len(part.test) for part in (outer, *inner)])

    scores = np.zeros((len(PROTOCOLS), *job.y.shape), job.x.dtype)
    chosen: list[list[dict[str, float]]] = [[] for _ in PROTOCOLS]
    for fold, test in enumerate(outer.test):
        cells = [0] * len(PROTOCOLS)
        if tunes:
            validated = inner[fold].test.any(axis=0)
            trials = scored.pooled(range(*bounds[fold : fold + 2]))[:, :, validated]
            cells = [
                metrics.best_cell(t, job.y[validated], method.tuning) for t in trials.swapaxes(0, 1)
            ]
        for protocol, cell in enumerate(cells):
            scores[protocol, test] = scored.scores[fold, cell, protocol, : test.sum()]
            place = zip(axes.items(), np.unravel_index(cell, shape), strict=True)
            chosen[protocol].append({name: values[index] for (name, values), index in place})
    return Nested(scores, chosen, scored.converged, method.log_odds)


def _inner_splits(job: Job, train: np.ndarray, count: int) -> Splits:
    """Stratified folds of the training patients; for a `count` of 1, one validation patient."""
    members = np.flatnonzero(train)
    if len(members) < 2:
        raise InputError("folds leaves one patient to train on, but tuning needs at least two")
    order, fold = shuffled(len(members), job.key), np.full(len(train), -1)
    count = min(count, len(members))
    fold[members] = stratify(job.y[members], count, order) if count > 1 else order
    test = fold == np.arange(count)[:, None]
    return Splits(train & ~test, test)
