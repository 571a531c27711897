"""Compare methods by nested cross-validation."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from jax import Array

from repjax.core import checks
from repjax.core.protocols import RECURSIVE
from repjax.errors import InputError
from repjax.methods import METHODS, Method
from repjax.methods.candidates import Hyperparameters, responses_and_grid
from repjax.methods.choosing import MethodLike, label_for, method_of
from repjax.methods.grid import DefaultGrid
from repjax.model.fitting import REMEDY
from repjax.runtime.progress import advance, doing
from repjax.search.engine.search import Search
from repjax.search.folds import (
    Folds,
    Labels,
    assign_folds,
    hold_out,
    is_dealt,
    pooled,
    shuffle_within,
)
from repjax.search.nested import Tuned, nested
from repjax.search.sweep import gather
from repjax.solvers.svm.family import LossName, make_family
from repjax.study.arrays import Arrays, Covariates, Data, Responses, training_arrays
from repjax.study.audit import Finding
from repjax.study.cohort.adjustment import Adjust
from repjax.study.cohort.endpoint import Endpoint
from repjax.study.diagnosis.weights import over_folds
from repjax.study.groups import Clusters
from repjax.study.responses import check_methods
from repjax.study.sorting import SortedStudy, sort_patients
from repjax.study.timelines.moments import visit_named
from repjax.study.verdict.baselines import NO_GENES, UNTRAINED
from repjax.study.verdict.comparison import Comparison
from repjax.study.verdict.deals import count_deals
from repjax.study.verdict.paired import HeldOut, PairedMetrics
from repjax.study.verdict.results import Evaluation, Outcome
from repjax.study.verdict.verdict import Deals, main_test

Methods: TypeAlias = MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike]
Runs = dict[str, list[list[Tuned]]]  # by method: each draw's outer folds


def evaluate(
    x: Data,
    y: Responses | Hyperparameters | None = None,
    grid: Hyperparameters = DefaultGrid(),
    *,
    methods: Methods | None = None,
    covariates: Covariates | None = None,
    adjust: Adjust | None = None,
    scale: bool = True,
    folds: Folds = None,
    groups: Labels | None = None,
    repeats: int = 1,
    inner_folds: int = 5,
    permutations: int = 0,
    key: Array | None = None,
    memory: float | str | None = None,
    progress: bool = True,
    loss: LossName = "hinge",
    l1: float | None = None,
    l1_radius: float | None = None,
    nonnegative: bool = False,
    max_genes: int | None = None,
    at: str | int | None = None,
) -> Evaluation:
    """Say whether the genes help, from patients who had no part in training or tuning.

    Each outer fold chooses hyperparameters on its own training patients, for each protocol: by
    inner accuracy, then by inner AUC, then the first in grid order. rep-plus is tuned only over a
    grid that is given, and then by Brier score. The study is also checked for batches, copies, gaps
    and failed samples: read the result's `warnings`. The main test runs first, and with `progress`
    its result is logged before the other methods begin. A close call is run again on other deals
    of the `folds`, and is `borderline` if they disagree.

    Args:
        x: a `Cohort`, or expression `[patient, gene, visit]` with NaN for a gap.
        y, grid, covariates, scale, folds, groups, key, memory, progress: as in `sweep`.
        adjust: what belongs to each sample, such as `{"batch": batch[patient, visit]}`, and which
            the genes must add to; see `Cohort.adjusted`.
        methods: any of rep, rep-plus, direct, svm, en-lr, knn and dl-hmm; by default all. Also
            subclasses of `Method` and scikit-learn classifiers, in a list or in a dict by label.
            no-genes, carry-forward and majority are always added. Scores, grades and times take
            only rep-plus.
        loss, l1, l1_radius, nonnegative: rep's classifier, as in `fit`.
        max_genes: for rep and rep-plus, as in `fit`. Each fold chooses its own genes.
        repeats: how often to deal a number of `folds`. The metrics are the means.
        inner_folds: the number of tuning folds. 1 is the paper's single validation patient.
        permutations: how often to repeat training and tuning with the genes shuffled between
            patients, for a p-value.
        at: the visit at which to make the main test, by name; or by index if the visits have no
            names. By default it pools all visits, and the last full one is a further test.

    Returns:
        An `Evaluation`, with the verdict and the `Outcome` of every method under every protocol.

    >>> result = rj.evaluate(rj.datasets.synthetic(), methods=["knn"], folds=5)
    >>> result["knn", "recursive"].genes_help
    True
    """
    y, grid = responses_and_grid(y, grid)
    study = sort_patients(training_arrays(x, y, covariates, adjust), groups, folds)
    arrays, group, folds, _ = study
    at = None if at is None else visit_named(at, arrays.visits)
    family = make_family(loss, l1, l1_radius, nonnegative, max_genes)
    search = Search(
        arrays.dataset(),
        grid,
        checks.random_key(key),
        _methods_by_label(methods, arrays.endpoint),
        scale=bool(scale),
        family=family,
        memory=memory,
    )
    inner_folds = checks.count("inner_folds", inner_folds)
    repeats = _checked_repeats(repeats, folds)
    permutations = checks.count("permutations", permutations, 0)
    paired = PairedMetrics(arrays, group)
    deal = partial(assign_folds, folds, search.y, search.key, group)
    draws = [deal(draw) for draw in range(repeats)]
    blocks = _exchangeable_blocks(draws[0], group)
    rng = checks.host_generator(search.key)
    search = replace(search, shuffles=[shuffle_within(blocks, rng) for _ in range(permutations)])

    def compare(runs: Runs) -> Comparison:
        """Return the comparison of the methods that have been run."""
        held = {m: held_out(search, m, runs[m], draws) for m in search.methods if m in runs}
        return Comparison(paired, held, search.shuffles, at=at)

    def in_deal(labels: list[str], draw: int) -> dict[str, HeldOut]:
        """Return these methods' scores in one deal of the folds, running it if it is new."""
        if draw < repeats:
            return {label: comparison.held_out[label].in_draw(draw) for label in labels}
        unshuffled = replace(search, shuffles=())
        new_draws = [deal(draw)]
        run = _run_nested(unshuffled, labels, new_draws, inner_folds, group)
        return {label: held_out(unshuffled, label, run[label], new_draws) for label in labels}

    first = dict.fromkeys(
        [main_test(search.methods).method, NO_GENES] if progress else search.methods
    )
    rivals = [label for label in search.methods if label not in first]
    with doing("evaluating", show=progress):
        flaws = arrays.findings(group)
        runs = _run_nested(search, list(first), draws, inner_folds, group)
        if rivals:
            _announce(compare(runs).main_result(), flaws, rivals)
        with doing("comparing the other methods", foretell=progress):
            runs |= _run_nested(search, rivals, draws, inner_folds, group)
        comparison = compare(runs)
        deals = Deals()
        if _can_vary(folds, draws[0], group):
            deals = count_deals(comparison, in_deal, repeats)
        evaluation = comparison.evaluation(draws[0], _describe_design(draws, group), flaws, deals)
    for label, held in comparison.held_out.items():
        checks.warn_unconverged(held.converged, label, REMEDY)
    left_out = [name for name in METHODS if name not in search.methods]
    if methods is None and left_out:
        note = f"These need good and poor responses, and were left out: {', '.join(left_out)}."
        evaluation = replace(evaluation, notes=(*evaluation.notes, note))
    first_runs = {label: runs[label][0] for label in search.methods}
    return as_given(_with_sweeps_and_weights(evaluation, arrays, search, first_runs), study)


def as_given(evaluation: Evaluation, study: SortedStudy) -> Evaluation:
    """Return an evaluation with the patients in the caller's order again."""

    def reordered(outcome: Outcome) -> Outcome:
        return replace(outcome, scores=study.as_given(outcome.scores))

    return replace(
        evaluation,
        results=[*map(reordered, evaluation.results)],
        at_visit=evaluation.at_visit and reordered(evaluation.at_visit),
        folds=study.as_given(evaluation.folds),
        y=study.as_given(evaluation.y),
        sweeps={label: study.sweep_as_given(sweep) for label, sweep in evaluation.sweeps.items()},
    )


def _can_vary(folds: Folds, fold: np.ndarray, group: np.ndarray | None) -> bool:
    """Return whether another deal could part the patients otherwise."""
    return is_dealt(folds) and fold.max() < (len(fold) - 1 if group is None else group.max())


def _run_nested(
    search: Search,
    labels: list[str],
    draws: list[np.ndarray],
    inner_folds: int,
    group: np.ndarray | None,
) -> Runs:
    """Run nested cross-validation of the methods with these `labels`, in each draw of the folds.

    Only the first draw gets the permutations.
    """
    if not labels:
        return {}
    search = replace(search, methods={label: search.methods[label] for label in labels})
    runs = []
    with doing("cross-validating", len(draws)):
        for fold in draws:
            runs.append(nested(search, hold_out(fold), inner_folds, group))
            search = replace(search, shuffles=())
            advance()
    return {label: [run[label] for run in runs] for label in labels}


def _announce(result: str, flaws: tuple[Finding, ...], rivals: list[str]) -> None:
    """Log the main test's result and the study's flaws, before the other methods run."""
    warnings = "".join(f" {flaw.warning}" for flaw in flaws)
    logging.getLogger("repjax").warning(
        "%s.%s Now comparing %s.", result, warnings, ", ".join(rivals)
    )


def held_out(
    search: Search, label: str, runs: list[list[Tuned]], draws: list[np.ndarray]
) -> HeldOut:
    """Pool one method's outer folds, in each draw, into its held-out scores."""
    pairs = [(run, hold_out(fold).test) for run, fold in zip(runs, draws, strict=True)]
    scores = [pooled([fold.scores for fold in run], test) for run, test in pairs]
    by_protocol = np.transpose([fold.cells for fold in runs[0]])
    return HeldOut(
        method=search.methods[label],
        scores=np.stack([draw[0] for draw in scores]),
        gene_parts=np.stack([pooled([f.gene_parts for f in run], test) for run, test in pairs]),
        shuffled=list(scores[0][1:]),
        chosen=[list(map(search.spaces[label].cell_at, cells)) for cells in by_protocol],
        converged=all(fold.converged for run in runs for fold in run),
        merit=_merit([fold for run in runs for fold in run]),
    )


def _merit(folds: list[Tuned]) -> np.ndarray | None:
    """Return each view's mean merit in the cells that the folds chose; None without views."""
    if folds[0].every_cell.merit is None:
        return None
    return np.mean([fold.every_cell.merit[fold.cells[RECURSIVE]] for fold in folds], axis=0)


def _methods_by_label(methods: Methods | None, endpoint: Endpoint) -> dict[str, type[Method]]:
    """Return the class of each method to train, by its label, with no-genes last.

    The simple baselines need no training, and are left out.
    """
    if methods is None:
        return {
            name: kind for name, kind in METHODS.items() if kind.graded or not endpoint.is_graded
        }
    if isinstance(methods, Mapping):
        pairs = [(str(label), method) for label, method in methods.items()]
    else:
        pairs = [(label_for(method), method) for method in _listed(methods)]
    found: dict[str, type[Method]] = {}
    for label, given in pairs:
        if isinstance(given, str) and given in (NO_GENES, *UNTRAINED):
            continue
        kind = method_of(given, "methods" if given is label else label, [*METHODS, *UNTRAINED])
        if label in (NO_GENES, *UNTRAINED) or found.setdefault(label, kind) is not kind:
            raise InputError(f"two methods would be called {label!r}; label them in a dict")
    check_methods(endpoint, found)
    return found | {NO_GENES: METHODS[NO_GENES]}


def _listed(methods: Any) -> list[MethodLike]:
    """Return the methods as a list. A name is iterable, and so is a forest, but each is one."""
    is_one = isinstance(methods, str) or hasattr(methods, "fit")
    return list(methods) if isinstance(methods, Iterable) and not is_one else [methods]


def _checked_repeats(repeats: int, folds: Folds) -> int:
    """Return how often to deal the folds: `repeats`, or once if they cannot vary."""
    if checks.count("repeats", repeats) > 1 and not is_dealt(folds):
        note = "these folds never vary, so they ran once; repeats needs a number of folds"
        logging.getLogger("repjax").warning(note)
        return 1
    return repeats


def _exchangeable_blocks(fold: np.ndarray, group: np.ndarray | None) -> np.ndarray:
    """Return each patient's block, within which a permutation may swap genes.

    Folds depend on the responses, so swaps stay within a fold or a site.
    """
    clusters = Clusters.of(group, len(fold))
    if clusters.site.any():
        return clusters.site
    return fold if fold.max() < clusters.unit.max() else np.zeros_like(fold)


def _describe_design(draws: list[np.ndarray], group: np.ndarray | None) -> str:
    """Return in words how the patients were held out."""
    text = f"Cross-validation of {len(draws[0])} patients in {draws[0].max() + 1} folds"
    if group is not None:
        text += f", which keep each of {group.max() + 1} groups together"
    text += ", with any tuning nested"
    if len(draws) > 1:
        text += f", dealt {len(draws)} times"
    return text


def _with_sweeps_and_weights(
    evaluation: Evaluation, arrays: Arrays, search: Search, runs: dict[str, list[Tuned]]
) -> Evaluation:
    """Return the evaluation with the sweeps and the genes' weights of its outer folds.

    The folds have computed these anyway, and a report can reuse them.
    """
    sweeps, weights = {}, {}
    for label, folds in runs.items():
        if folds[0].every_cell.weights is not None:
            sweeps[label] = gather(search, label, [f.every_cell for f in folds], evaluation.folds)
            chosen = [fold.every_cell.weights[fold.cells[RECURSIVE]] for fold in folds]
            weights[label] = over_folds(np.stack(chosen), arrays)
    return replace(evaluation, sweeps=sweeps, weights=weights)
