"""Nested cross-validation: inner folds choose a cell, and an outer fold measures it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from repjax.core.protocols import PROTOCOLS
from repjax.engine.job import Scored, axes_of, count_cells
from repjax.engine.run import run
from repjax.evaluation import metrics
from repjax.evaluation.searching.folds import Splits, inner_splits
from repjax.evaluation.searching.trial import Trial, pooled
from repjax.methods import METHODS


class Tuned(NamedTuple):
    """One method in one outer fold. Axis 0 has the responses, and then each shuffle of them."""

    scores: np.ndarray  # [shuffle, protocol, new, visit], of the chosen cells
    gene_parts: np.ndarray  # [protocol, new, visit]
    cells: np.ndarray  # [protocol], the indices of those cells
    every_cell: Scored  # of the true responses
    converged: bool


class Nesting(NamedTuple):
    """How to tune, and which shuffles of the patients' records to repeat it all for."""

    inner_folds: int = 5
    group: np.ndarray | None = None
    shuffles: Sequence[np.ndarray] = ()


def nested(
    trial: Trial, methods: Sequence[str], outer: Splits, how: Nesting = Nesting()
) -> dict[str, list[Tuned]]:
    """Each method's results in each outer fold. Every protocol is tuned on its own."""
    tuned = {name for name in methods if count_cells(axes_of(METHODS[name], trial.grid)) > 1}
    inner = [
        inner_splits(train, trial.y, how.group, how.inner_folds, trial.key)
        if tuned
        else Splits(outer.train[:0], outer.test[:0])
        for train in outer.train
    ]
    # Each outer split is followed by its inner ones, so that their scores can soon be dropped.
    families = [
        Splits(np.vstack([train, own.train]), np.vstack([test, own.test]))
        for train, test, own in zip(*outer, inner, strict=True)
    ]
    splits = Splits(*map(np.vstack, zip(*families, strict=True)))
    is_outer = np.concatenate([np.arange(len(family.test)) == 0 for family in families])
    job = trial.job(methods, splits, ("scores", "gene_parts", "weights"), how.shuffles)
    finished = run(replace(job, only={name: is_outer for name in methods if name not in tuned}))

    responses = [trial.y, *(trial.y[order] for order in how.shuffles)]
    results: dict[str, list[Tuned]] = {name: [] for name in methods}
    for own in inner:
        family = [split.methods for split in islice(finished, 1 + len(own.test))]
        for name, found in results.items():
            scored = [split[name] for split in family if name in split]
            found.append(_tune(METHODS[name].tuning, scored, own.test, responses))
    finished.close()
    return results


def _tune(
    order: tuple[str, ...], scored: list[Scored], test: np.ndarray, responses: list[np.ndarray]
) -> Tuned:
    outer, *inner = scored
    cells = np.zeros((len(responses), len(PROTOCOLS)), int)
    validated, protocols = test.any(axis=0), np.arange(len(PROTOCOLS))
    for shuffle, y in enumerate(responses) if inner else ():
        trials = pooled([split.scores[shuffle] for split in inner], test)[:, :, validated]
        cells[shuffle] = [metrics.best_cell(trials[:, p], y[validated], order) for p in protocols]
    return Tuned(
        scores=outer.scores[np.arange(len(cells))[:, None], cells, protocols],
        gene_parts=outer.gene_parts[0, cells[0], protocols],
        cells=cells[0],
        every_cell=jax.tree.map(lambda part: part[:1].copy(), outer),
        converged=all(split.converged[0].all() for split in scored),
    )
