"""One fold of a cross-validation, as a pure function: complete it, train on it, and score it.

A fold is solved at several settings of the completion, which are pairs of a rank and a `reg`. Its
arrays have a leading axis of settings, and where that has a length of 1, all settings share the
value. So whatever no rank changes is computed once.

Folds are padded with blank patients, and ranks with blank components, so all have one shape. Under
a transformation, the steps of `run_fold` are one program. Called on its own, each is compiled apart
and while the next is traced, which shortens a first call by a quarter.
"""

from dataclasses import replace
from functools import cache, partial
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jaxtyping import Float, Int

from repjax.completion import Blank, Completion, Filled, Measured, Scaled, Settings
from repjax.methods.base import Cells, Clinical, Explainable, Method, Patients
from repjax.methods.mirroring import mirror
from repjax.runtime import compiling, meshes
from repjax.search.engine import span
from repjax.search.engine.layout import Layout
from repjax.solvers.batching import map_leading_axis
from repjax.solvers.svm.family import Family

NOBODY = -1  # the index that pads a list of patients

Side = TypeVar("Side")


class Sides(NamedTuple, Generic[Side]):
    """A value for a fold's training patients, and one for its new patients."""

    train: Side
    new: Side


class Fold(NamedTuple):
    """The arrays that `run_fold` takes.

    Attributes:
        x, clinical: the whole cohort.
        patients: the indices of those who train, and of those who are scored.
        shuffles: each gives the patients' genes to other patients' records, for further scores.
        settings: at which to learn the completion.
        cells: each method's hyperparameters `[#setting, cell]`, by its label.
        rows: for a method whose cells are `[row, cell]` instead, the index of each row's setting.
    """

    x: Measured
    clinical: Clinical
    patients: Sides[Int[Array, " patient"]]
    shuffles: Int[Array | np.ndarray, "shuffle patient"]
    settings: Settings
    cells: dict[str, Cells]
    rows: dict[str, Int[Array | np.ndarray, " row"]]
    family: Family


class Completing(NamedTuple):
    """The static options for which `complete` is compiled.

    Attributes:
        fills: true if a method trains on filled values, and false if one does not; maybe both.
        mirrors: whether the new patients are also wanted with their genes mirrored.
    """

    kind: type[Completion]
    fills: tuple[bool, ...]
    mirrors: bool


class Learner(NamedTuple):
    """A method, and what it is shown of the genes.

    Attributes:
        fills: whether it trains on the completion's values, which differ from rank to rank.
        forecasts: whether it scores genes that were forecast from the first visit.
        in_span: whether it gets coordinates in the training samples' span in place of the genes.
        fingerprint: tells a user's method from the same after an edit.
    """

    method: type[Method]
    fills: bool
    forecasts: bool
    in_span: bool
    fingerprint: str


class Job(NamedTuple):
    """The static options of `run_fold`: a completion, and the labelled methods that share it."""

    completing: Completing
    learners: tuple[tuple[str, Learner], ...]
    returns_weights: bool
    returns_completed: bool


class Completed(NamedTuple):
    """A fold with no gaps, at each setting. All that is learnt comes from its training patients.

    Attributes:
        z: the training patients, by whether their gaps have the completion's fills or the mean.
        new: `Filled[setting, version]`: the new patients as they are, and then mirrored if wanted.
            Its `converged[setting]` speaks for the whole completion.
        present: which visits of each side's patients have a sample. It has no axis of settings.
    """

    completion: Any
    factors: Any  # of a completion that has a rank
    z: dict[bool, Float[Array, "#setting patient visit gene"]]
    new: Any
    present: Any


class Results(NamedTuple):
    """One method's results on one fold. What was not wanted is None.

    `run_fold` gives each array the leading axes of the method's cells, which a search then turns
    into one axis of cells.
    """

    scores: Any  # [..., draw, protocol, new, visit]; draws after the first are the shuffles
    gene_parts: Any  # [..., protocol, new, visit]
    weights: Any  # [..., gene]
    merit: Any  # [..., view], of a method that has views
    converged: Any


class FoldResults(NamedTuple):
    """Each method's results by its label, and the completed fold if that is wanted."""

    methods: dict[str, Results]
    completed: Completed | None


def run_fold(job: Job, width: int, fold: Fold) -> FoldResults:
    """Score the new patients in every cell of every method, at `width` settings at a time."""
    settings = fold.settings
    if not job.completing.kind.has_rank:
        settings = Settings(None, None, None, settings.scale)
    completed = complete(job.completing, width, fold.x, fold.clinical, fold.patients, settings)
    known = Known(fold.clinical, fold.patients, fold.shuffles, completed.present, fold.family)

    @cache
    def in_span(fills: bool) -> span.Projected:
        return span.project(width, completed.z[fills], completed.present.train, completed.new)

    methods = {}
    for label, learner in job.learners:
        z, new = completed.z[learner.fills], completed.new
        if learner.in_span:
            z, new, _ = in_span(learner.fills)
        by_row = partial(_by_row, fold.rows[label]) if label in fold.rows else lambda *same: same
        z, new = by_row(z, new)
        results = train_and_score(learner, width, z, new, known, fold.cells[label])
        weights = results.weights if job.returns_weights else None
        if weights is not None and learner.in_span:
            samples, mixing = by_row(completed.z[learner.fills], in_span(learner.fills).mixing)
            weights = span.to_genes(width, samples, completed.present.train, mixing, weights)
        methods[label] = results._replace(weights=weights)
    return FoldResults(methods, completed if job.returns_completed else None)


@compiling.jit()
def _by_row(setting: Array | np.ndarray, *by_setting: Any) -> Any:
    """Turn arrays `[#setting]` into arrays `[#row]`, given each row's setting."""
    return jax.tree.map(lambda leaf: leaf[setting] if len(leaf) > 1 else leaf, by_setting)


@compiling.jit(0, 1, 2)
def map_folds(job: Job, layout: Layout, mesh: Mesh | None, folds: Fold) -> FoldResults:
    """Map `run_fold` over a leading axis of tasks, which the devices of a `mesh` divide evenly."""

    def on_one_device(folds: Fold) -> FoldResults:
        run = partial(run_fold, job, layout.rows_at_once)
        return map_leading_axis(run, folds, width=layout.tasks)

    if mesh is None:
        return on_one_device(folds)
    return meshes.divide_leading_axis(on_one_device, mesh, folds)


@compiling.jit(0, 1)
def complete(
    completing: Completing,
    width: int,
    cohort: Measured,
    clinical: Clinical,
    who: Sides[Array],
    settings: Settings,
) -> Completed:
    """Learn a completion from the training patients at each setting, and place the new ones."""
    x = Sides(*(replace(cohort, values=_rows(cohort.values, side, jnp.nan)) for side in who))
    records = records_of(clinical, who)
    x = x._replace(train=x.train.weighted(records.train.weight))
    present = Sides(x.train.attended, x.new.attended)
    if completing.kind.has_rank:  # whose units are the same at every rank
        scaled, unfilled, *_ = Scaled.learn(x.train, settings)
        settings = replace(settings, scaling=jax.tree.map(itemgetter(None), scaled.scaling))

    def at(setting: Settings) -> Completed:
        """Learn the completion at one setting, and fill the new patients with it."""
        completion, z, converged, factors = completing.kind.learn(x.train, setting)
        new = completion.complete(x.new)
        versions = [new]
        if completing.mirrors:
            training = Patients(z, present.train, records.train)
            is_blind = completing.kind is Blank
            versions.append(new if is_blind else mirror(training, new, records.new.covariates))
        new = jax.tree.map(lambda *each: jnp.stack(each), *versions)
        filled = {True: z} if True in completing.fills else {}
        new = new._replace(converged=converged & new.converged.all())
        return Completed(completion, factors, filled, new, None)

    completed = map_leading_axis(at, settings, width=width)
    z = completed.z | ({False: unfilled[None]} if False in completing.fills else {})
    return completed._replace(z=z, present=present)


class Known(NamedTuple):
    """What a fold has besides its genes. The fields are those of `Fold` and `Completed`."""

    clinical: Clinical
    patients: Sides[Array]
    shuffles: Array | np.ndarray
    present: Sides[Array]
    family: Family


@compiling.jit(0, 1)
def train_and_score(
    learner: Learner, width: int, z: Array, new: Filled, known: Known, cells: Cells
) -> Results:
    """Train a method on the true records and on each shuffle of them, and score the new ones."""
    at_each_setting = partial(map_leading_axis, width=width)

    def with_records(clinical: Clinical) -> tuple[Method, Array, Array]:
        """Train on these records. Return what was learnt, whether it converged, and the scores."""
        records = records_of(clinical, known.patients)

        def train(z: Array, cells: Cells) -> tuple[Method, Array]:
            patients = Patients(z, known.present.train, records.train)
            return learner.method.train_all(patients, cells, known.family)

        def score(learnt: Method, versions: Filled) -> Array:
            def of(version: Filled) -> Array:
                return learnt._score_cells(
                    learner.forecasts, version, known.present.new, records.new
                )

            return jax.vmap(of, out_axes=1)(versions.expression)

        learnt, converged = at_each_setting(train, z, cells)
        return learnt, converged, at_each_setting(score, learnt, new)

    def shuffled(order: Array) -> Array:
        """Return the unmirrored scores after training on the records in this `order`."""
        return with_records(jax.tree.map(itemgetter(order), known.clinical))[2][:, :, 0]

    learnt, converged, by_version = with_records(known.clinical)
    scores = by_version[:, :, :1]
    gene_parts = weights = merit = None
    if len(known.shuffles):
        others = jnp.moveaxis(lax.map(shuffled, known.shuffles), 0, 2)
        scores = jnp.concatenate([scores, others], axis=2)
    if by_version.shape[2] > 1:
        gene_parts = (by_version[:, :, 0] - by_version[:, :, 1]) / 2
    if isinstance(learnt, Explainable):
        weights, merit = jax.vmap(lambda one: (one.gene_weights, one.merit))(learnt)
    return Results(scores, gene_parts, weights, merit, converged & new.converged[:, None])


def records_of(clinical: Clinical, who: Sides[Array]) -> Sides[Clinical]:
    """Return the records of each side's patients. A blank patient has no response, or weight."""

    def of(index: Array) -> Clinical:
        rows = jax.tree.map(lambda values: _rows(values, index, jnp.nan), clinical)
        return rows.without(index == NOBODY)

    return Sides(*map(of, who))


def _rows(values: Array, index: Array, blank: float) -> Array:
    """Return the rows of `values` at `index`, filled with `blank` where that is `NOBODY`."""
    return values.at[index].get(mode="fill", fill_value=blank, wrap_negative_indices=False)
