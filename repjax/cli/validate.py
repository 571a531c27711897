"""The commands that cross-validate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import repjax as rj
from repjax.cli import output
from repjax.cli.apply import fit_cell
from repjax.cli.options import Classifier, MethodName, Runtime, Search, check_destination
from repjax.cli.reading import Reading, describe

if TYPE_CHECKING:
    from repjax.evaluation.comparison import Evaluation
    from repjax.evaluation.sweep import SweepResult

AllCells = Annotated[bool, Option("--all", help="Print every cell of the grid.")]
Report = Annotated[Path | None, Option(help="Write a self-contained HTML report here.")]


def demo(search: Search, runtime: Runtime, every_cell: AllCells = False) -> None:
    """Run a sweep on a synthetic cohort; needs no file and no network."""
    from repjax.cli.tables import print_sweep

    cohort = rj.datasets.synthetic()
    source = "synthetic data, whose figures say nothing about real patients"
    print_sweep(
        rj.sweep(cohort.x, cohort.y, **search.arguments()), source, runtime.json, every_cell
    )


def sweep(
    reading: Reading,
    search: Search,
    classifier: Classifier,
    runtime: Runtime,
    method: MethodName = "rep",
    every_cell: AllCells = False,
    report: Report = None,
) -> None:
    """Cross-validate every cell of a hyperparameter grid."""
    from repjax.cli.tables import print_sweep

    check_destination(report, reading.file, reading.samples)
    cohort, options = reading.labelled(), search.arguments() | vars(classifier)
    result = rj.sweep(cohort.x, cohort.y, method=method, **options)
    print_sweep(result, describe(cohort), runtime.json, every_cell)
    if report:
        evaluation = rj.evaluate(cohort.x, cohort.y, methods=method, **options)
        _report(report, cohort, options | {"method": method}, result, evaluation)


def evaluate(
    reading: Reading,
    search: Search,
    classifier: Classifier,
    runtime: Runtime,
    methods: Annotated[str | None, Option(help="Such as rep,svm; by default all.")] = None,
    inner_folds: Annotated[int, Option(help="Tuning folds; 1 is one validation patient.")] = 5,
    permutations: Annotated[int, Option(help="Shuffles of the responses, for p-values.")] = 0,
    report: Report = None,
) -> None:
    """Compare methods by nested cross-validation, with intervals."""
    from repjax.cli.tables import print_evaluation
    from repjax.evaluation.evaluate import METHODS

    check_destination(report, reading.file, reading.samples)
    cohort, options = reading.labelled(), search.arguments() | vars(classifier)
    names = [name.strip().lower() for name in methods.split(",")] if methods else list(METHODS)
    # A report describes one fitted model, so it needs a method that has one.
    subject = "rep-plus" if "rep-plus" in names and classifier == Classifier() else "rep"
    evaluation = rj.evaluate(
        cohort.x,
        cohort.y,
        methods=[*names, subject] if report else names,
        inner_folds=inner_folds,
        permutations=permutations,
        **options,
    )
    if runtime.json:
        axes = {"patients": cohort.patients, "visits": cohort.visits}
        print(output.to_json({"source": describe(cohort), **axes, "results": evaluation.results}))
    else:
        output.say(f"Cohort: {describe(cohort)}")
        print_evaluation(evaluation)
    if report:
        options["method"] = subject
        _report(report, cohort, options, rj.sweep(cohort.x, cohort.y, **options), evaluation)


def _report(
    path: Path,
    cohort: "rj.Cohort",
    options: dict[str, Any],
    swept: "SweepResult",
    evaluation: "Evaluation",
) -> None:
    from repjax.report.page import Fitted, write_report

    model, cell, shared = fit_cell(cohort, options, swept, "recursive")
    folds, memory = min(5, len(cohort.y)), options["memory"]
    weights = rj.gene_weights(cohort.x, cohort.y, **cell, **shared, folds=folds, memory=memory)
    write_report(path, cohort, swept, evaluation, Fitted(model, output.cell(cell), weights))
    output.note(f"Wrote the report to {path}")
