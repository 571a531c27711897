"""The one task of every search: complete a split, train on it, and score its new patients.

Nothing is computed twice. Methods share their completion, and whatever reads no filled value is the
same at every rank, so it is computed once from the scaled genes. The task only passes the results
of one stage to the next; how a stage runs is up to its `Runner`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, Protocol, TypeVar

import jax

from repjax.completion import Blank, Completion, Filled, LowRank, Scaled, Settings
from repjax.core.checks import HostOrTraced
from repjax.methods.base import Method, Needs, Patients
from repjax.methods.mirroring import mirror
from repjax.search.engine import geometry, stages
from repjax.search.engine.geometry import Geometry
from repjax.search.engine.search import ReadsGaps, Search, Split, Wanted
from repjax.search.engine.stages import Completed, Trained
from repjax.search.space import Space
from repjax.solvers.cp.factors import Factors
from repjax.solvers.svm.family import Family

Item = TypeVar("Item")
Value = TypeVar("Value")

_WIDE = 2  # genes for each sample, from which their geometry repays its own cost


class Stage(NamedTuple):
    """A pure function with its static arguments, and the label of the method that it runs."""

    function: Callable[..., Any]
    static: tuple[Any, ...] = ()
    label: str = ""


class Runner(Protocol):
    """What runs a task: JAX's tracing, or the scheduler's compiled programs."""

    def call(self, stage: Stage, *arguments: Any) -> Any:
        """Run one stage."""

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Apply a part of the task to each item."""


class Member(NamedTuple):
    """One of a job's methods. It is `in_span` if it works on the samples' `Geometry`."""

    label: str
    method: type[Method]
    needs: Needs
    reads: ReadsGaps
    in_span: bool


class Job(NamedTuple):
    """What is static in a task: a kind of completion, and the methods that share it.

    Attributes:
        most_cells: that a method may train at once.
    """

    kind: type[Completion]
    members: tuple[Member, ...]
    family: Family
    wanted: tuple[Wanted, ...]
    most_cells: int

    @classmethod
    def of(
        cls, search: Search, kind: type[Completion], most_cells: int, spans: bool = True
    ) -> "Job":
        """Unscaled genes would lose digits in the samples' span."""
        _, visits, genes = search.data.x.values.shape
        spans &= search.scale and genes >= _WIDE * visits * search.splits.train.shape[1]
        members = []
        for label in search.by_completion[kind]:
            needs, reads = search.needs(label), search.reads_gaps(label)
            members.append(
                Member(label, search.methods[label], needs, reads, spans and not needs.genes)
            )
        return cls(kind, tuple(members), search.options, search.wanted, most_cells)

    def reading(self, in_training: bool, in_scoring: bool) -> list[Member]:
        """The methods that read gaps just so."""
        return [member for member in self.members if member.reads == (in_training, in_scoring)]


class Scored(NamedTuple):
    """One method at one setting, as its stages gave it. What was not wanted is None."""

    draws: list[HostOrTraced]  # the scores, and then those of each shuffle
    mirrored: HostOrTraced | None
    weights: HostOrTraced | None
    merit: HostOrTraced | None
    converged: tuple[HostOrTraced, HostOrTraced]  # in each cell; and the completion


class AtSetting(NamedTuple):
    """The methods that read filled values, and what is wanted of the completion."""

    methods: dict[str, Scored]
    factors: Factors | None
    completed: Completed | None


class Done(NamedTuple):
    """A task's results: the methods that are the same at every setting, and the rest."""

    methods: dict[str, Scored]
    by_setting: list[AtSetting]


def task(job: Job, split: Split, run: Runner) -> Done:
    """One split, in every cell of every method."""
    unranked, scoring, training = (
        job.reading(False, False),
        job.reading(False, True),
        job.reading(True, True),
    )
    methods, kept, scaling = {}, {}, None
    if unranked or scoring:
        complete = Stage(stages.complete, (Scaled if job.kind.has_rank else job.kind, True))
        plain = run.call(complete, split.x, Settings(None, None, None, job.family.scaled))
        once, scaling = (
            _Training(job, split, run, plain, unranked + scoring),
            plain.completion.scaling,
        )
        methods = once.score(plain, {member: once.train(member) for member in unranked})
        kept = {member: list(once.train(member)) for member in scoring}

    def at(settings: Settings) -> AtSetting:
        complete = Stage(stages.complete, (job.kind, bool(training) or "completion" in job.wanted))
        ranked = run.call(complete, split.x, replace(settings, scaling=scaling))
        own = _Training(job, split, run, ranked, training)
        methods = own.score(ranked, {member: own.train(member) for member in training})
        methods |= once.score(ranked, kept) if kept else {}
        factors = ranked.factors if "factors" in job.wanted else None
        return AtSetting(methods, factors, ranked if "completion" in job.wanted else None)

    is_ranked = scoring or training or (job.kind is LowRank and "completion" in job.wanted)
    return Done(methods, run.map(at, split.settings) if is_ranked else [])


class _Training:
    """The training patients of one completed split, and what methods learn from them."""

    def __init__(
        self,
        job: Job,
        split: Split,
        run: Runner,
        completed: Completed,
        members: list[Member],
    ) -> None:
        self.job, self.split, self.run = job, split, run
        self.patients = Patients(completed.z, completed.present.train, split.draws[0].train)
        self.geometry: Geometry | None = None
        if any(member.in_span for member in members):
            self.geometry = run.call(Stage(geometry.survey), completed.z, completed.present.train)

    def train(self, member: Member) -> Iterable[Trained]:
        """On each draw in turn."""
        job, span = self.job, self.geometry if member.in_span else None
        stage = Stage(stages.train, (member.method, job.family, job.most_cells), member.label)
        for draw in self.split.draws:
            patients = self.patients._replace(clinical=draw.train)
            if span is not None:
                patients = patients._replace(z=span.coordinates)
            yield self.run.call(stage, patients, self.split.cells[member.label])

    def score(
        self, completed: Completed, trained: Mapping[Member, Iterable[Trained]]
    ) -> dict[str, Scored]:
        """The new patients of `completed`, by each method on each draw."""
        job, call, draws = self.job, self.run.call, self.split.draws

        @cache
        def new_genes(mirrored: bool) -> Filled:
            if mirrored:
                return call(Stage(mirror), self.patients, completed.new, draws[0].new.covariates)
            return completed.new

        @cache  # if it called itself, the cycle would hold the split's arrays until a collection
        def new(in_span: bool, mirrored: bool) -> Filled:
            genes = new_genes(mirrored)
            return call(Stage(geometry.place), self.geometry, genes) if in_span else genes

        def scores(member: Member, trained: Trained, draw: int, mirrored: bool = False) -> Any:
            stage = Stage(stages.score, (member.needs.forecast,), member.label)
            known = new(member.in_span, mirrored), completed.present.new, draws[draw].new
            return call(stage, trained.learnt, *known)

        def scored(member: Member, each: Iterable[Trained]) -> Scored:
            first = next(each := iter(each))
            own = [
                scores(member, first, 0),
                *map(partial(scores, member), each, range(1, len(draws))),
            ]
            mirrored = weights = None
            if "gene_parts" in job.wanted:
                mirrored = own[0] if job.kind is Blank else scores(member, first, 0, mirrored=True)
            if (
                "weights" in job.wanted
                and (weights := first.weights) is not None
                and member.in_span
            ):
                weights = call(Stage(geometry.in_genes), self.geometry, weights)
            return Scored(
                own, mirrored, weights, first.merit, (first.converged, completed.converged)
            )

        return {member.label: scored(member, each) for member, each in trained.items()}


class Results(NamedTuple):
    """One method on one split, in all the cells of its `Space`. What was not wanted is None."""

    scores: HostOrTraced  # [cell, draw, protocol, new, visit]; later draws are the shuffles
    gene_parts: HostOrTraced  # [cell, protocol, new, visit]
    weights: HostOrTraced  # [cell, gene]
    merit: HostOrTraced  # [cell, view], of a method that has views
    converged: HostOrTraced  # [cell]


def results(done: Done, label: str, space: Space) -> Results:
    """Put one method's settings among its cells. NumPy arrays stay on the host."""
    if label in done.methods:
        by_setting = [done.methods[label]] * space.settings
    else:
        by_setting = [at.methods[label] for at in done.by_setting]
    xp = by_setting[0].draws[0].__array_namespace__()

    def of(scored: Scored) -> Results:
        draws, mirrored, weights, merit, (trained, completed) = scored
        gene_parts = None if mirrored is None else (draws[0] - mirrored) / 2
        return Results(xp.stack(draws, axis=1), gene_parts, weights, merit, trained & completed)

    return jax.tree.map(lambda *each: space.joined(xp.stack(each)), *map(of, by_setting))
