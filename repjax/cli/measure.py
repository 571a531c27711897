"""The commands that measure predictions: `demo`, `sweep`, `evaluate` and `validate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import repjax as rj
from repjax.cli import advice, output
from repjax.cli.options import (
    ClassifierOptions,
    ModelFile,
    Runtime,
    SearchOptions,
    Seed,
    Visit,
    invocation,
    random_key,
)
from repjax.cli.reading import Reading, describe
from repjax.core.names import REP
from repjax.runtime.progress import doing
from repjax.study.outputs import TABLES, Input, check_outputs

AllCells = Annotated[bool, Option("--all", help="Print every cell of the grid.")]
AllFigures = Annotated[bool, Option("--all", help="Print every figure, and what each means.")]


@dataclass
class Files:
    """The options that name the files to write besides the printed result."""

    report: Annotated[Path | None, Option(help="Write a self-contained HTML report here.")] = None
    tables: Annotated[
        Path | None, Option(metavar="DIR", help="Write metrics, predictions and genes as CSV.")
    ] = None

    def check(self, *inputs: Input) -> None:
        """Refuse, before the work, any output that could not be written."""
        tables = [self.tables / name for name in TABLES] if self.tables else []
        check_outputs([*tables, self.report], *inputs, folder=self.tables)

    def write(
        self,
        reading: Reading,
        cohort: "rj.Cohort",
        evaluation: "rj.Evaluation",
        seed: int,
        sweep: "rj.SweepResult | None" = None,
        **options: Any,
    ) -> None:
        """Write the tables and the report, if they were asked for.

        Args:
            sweep: the command's own sweep, with which the report then opens.
            **options: the options of `diagnose_rank`. If any are given, the report shows the ranks.
        """
        if not (self.report or self.tables):
            return
        with doing("writing"):
            from repjax.study.gene_tests.findings import find_genes

            findings = find_genes(cohort)
            if self.tables:
                from repjax.study.export import write_tables

                write_tables(self.tables, cohort, evaluation, findings)
                output.note(f"Wrote metrics.csv, predictions.csv and genes.csv to {self.tables}")
            if self.report:
                from repjax.study.report.page import Invocation, write_page

                run = Invocation(invocation.get(), seed, reading.good, sweep)
                write_page(self.report, cohort, evaluation, findings, run, options)
                output.note(f"Wrote the report to {self.report}")


def demo(search: SearchOptions, runtime: Runtime, every_cell: AllCells = False) -> None:
    """Run a sweep on a synthetic cohort; needs no file and no network."""
    from repjax.cli.tables import print_sweep

    source = "synthetic data, whose figures say nothing about real patients"
    result = rj.sweep(rj.datasets.synthetic(), **search.arguments())
    print_sweep(result, source, runtime.json, every_cell)


def sweep(
    reading: Reading,
    search: SearchOptions,
    classifier: ClassifierOptions,
    runtime: Runtime,
    files: Files,
    method: Annotated[
        Any,
        Option(
            help="Any that evaluate knows, such as rep-plus.",
            parser=lambda name: name,
            metavar="TEXT",
        ),
    ] = REP,
    every_cell: AllCells = False,
) -> None:
    """Cross-validate every cell of a hyperparameter grid, or of a random search."""
    files.check(reading.file, reading.samples)
    with doing("reading"):
        from repjax.cli.tables import print_sweep
        from repjax.study.responses import method_for

        cohort = reading.labelled()
        options = search.arguments() | vars(classifier)
        method = method_for(cohort.endpoint, method)
        evaluation = None
        if files.report or files.tables:  # an evaluation includes the sweep of a model
            evaluation = rj.evaluate(cohort, methods=_with_weighing_method([method]), **options)
        swept = evaluation.sweeps if evaluation else {}
        result = swept.get(method) or rj.sweep(cohort, method=method, **options)
    print_sweep(result, describe(cohort), runtime.json, every_cell)
    if evaluation:
        files.write(reading, cohort, evaluation, search.seed, result, **_rank_options(options))


def evaluate(
    reading: Reading,
    search: SearchOptions,
    classifier: ClassifierOptions,
    runtime: Runtime,
    files: Files,
    methods: Annotated[str | None, Option(help="Such as rep-plus,svm; by default all.")] = None,
    repeats: Annotated[int, Option(help="Draws of the --folds, whose results are averaged.")] = 1,
    inner_folds: Annotated[int, Option(help="Tuning folds; 1 is one validation patient.")] = 5,
    permutations: Annotated[int, Option(help="Shuffles of the patients, for p-values.")] = 0,
    at: Visit = None,
    everything: AllFigures = False,
) -> None:
    """Say whether the genes help, by nested cross-validation of several methods."""
    files.check(reading.file, reading.samples)
    names = [name.strip().lower() for name in methods.split(",")] if methods else None
    if names and (files.report or files.tables):
        names = _with_weighing_method(names)
    with doing("reading"):
        cohort = reading.labelled()
        options = search.arguments(tuning=False) | vars(classifier)
        evaluation = rj.evaluate(
            cohort,
            methods=names,
            repeats=repeats,
            inner_folds=inner_folds,
            permutations=permutations,
            at=at,
            **options,
        )
    panel = [f"--max-genes {classifier.max_genes}"] if classifier.max_genes else []
    step = advice.after_evaluate(evaluation, [*reading.typed(), *panel], files.report)
    _print_result(evaluation, cohort, runtime.json, everything, step)
    files.write(reading, cohort, evaluation, search.seed, **_rank_options(options))


def validate(
    model_file: ModelFile,
    reading: Reading,
    runtime: Runtime,
    files: Files,
    seed: Seed = 0,
    at: Visit = None,
    everything: AllFigures = False,
) -> None:
    """Measure a saved model on another cohort, and say whether its genes help there."""
    files.check(model_file, reading.file, reading.samples)
    with doing("reading"):
        model = rj.load(model_file)
        cohort = reading.read(model=model)
        evaluation = rj.validate(model, cohort, key=random_key(seed), at=at)
    step = advice.after_validate(evaluation)
    _print_result(evaluation, cohort, runtime.json, everything, step)
    files.write(reading, cohort, evaluation, seed)


def _with_weighing_method(methods: list[str]) -> list[str]:
    """Return the methods, plus "rep" if none has the gene weights that the table of genes needs."""
    return methods if {"rep", "rep-plus"} & {*methods} else [*methods, "rep"]


def _print_result(
    evaluation: "rj.Evaluation",
    cohort: "rj.Cohort",
    as_json: bool,
    everything: bool,
    step: list[str],
) -> None:
    """Print an evaluation as JSON, or as its verdict, the next `step` and its tables."""
    from repjax.cli.tables import evaluation_json, print_evaluation

    if as_json:
        output.say(evaluation_json(evaluation, cohort, describe(cohort)))
    else:
        print_evaluation(evaluation, describe(cohort), step, everything)


def _rank_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options of `diagnose_rank` that match a search's `options`."""
    shared = {name: options[name] for name in ("scale", "key", "memory")}
    grid = options["grid"]
    ranks = grid.rank if isinstance(grid, rj.Grid) else sorted({*grid.rank})
    return shared | {"ranks": ranks, "reg": float(grid.reg[0])}
