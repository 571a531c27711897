"""The commands that cross-validate."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import repjax as rj
from repjax.cli import output
from repjax.cli.apply import fit_cell
from repjax.cli.options import Classifier, MethodName, Runtime, Search, check_destination
from repjax.cli.reading import Reading

if TYPE_CHECKING:
    from repjax.evaluation.comparison import Evaluation, Outcome
    from repjax.evaluation.sweep import SweepResult

AllCells = Annotated[bool, Option("--all", help="Print every cell of the grid.")]
Report = Annotated[Path | None, Option(help="Write a self-contained HTML report here.")]


def demo(search: Search, runtime: Runtime, every_cell: AllCells = False) -> None:
    """Run a sweep on a synthetic cohort; needs no file and no network."""
    cohort = rj.datasets.synthetic()
    source = "synthetic data, whose figures say nothing about real patients"
    _print_sweep(rj.sweep(cohort.x, cohort.y, **search.arguments()), source, runtime, every_cell)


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
    check_destination(report, reading.file, reading.samples)
    cohort, options = reading.labelled(), search.arguments() | vars(classifier)
    result = rj.sweep(cohort.x, cohort.y, method=method, **options)
    _print_sweep(result, str(reading.file), runtime, every_cell)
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
    from repjax.evaluation.evaluate import METHODS
    from repjax.model.protocols import RECURSIVE

    check_destination(report, reading.file, reading.samples)
    cohort, options = reading.labelled(), search.arguments() | vars(classifier)
    names = [name.strip().lower() for name in methods.split(",")] if methods else list(METHODS)
    # A report describes one fitted model, so it needs a method that has one.
    subject = next((name for name in reversed(RECURSIVE) if name in names), "rep")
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
        print(output.to_json({"source": str(reading.file), **axes, "results": evaluation.results}))
    else:
        output.say(f"Cohort: {reading.file}")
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

    model, used = fit_cell(cohort, options, swept, "recursive")
    cell = output.cell({name: used[name] for name in swept.grid.axes if name in used})
    folds, memory = min(5, len(cohort.y)), options["memory"]
    weights = rj.gene_weights(cohort.x, cohort.y, **used, folds=folds, memory=memory)
    write_report(path, cohort, swept, evaluation, Fitted(model, cell, weights))
    output.note(f"Wrote the report to {path}")


def _print_sweep(result: "SweepResult", source: str, runtime: Runtime, every_cell: bool) -> None:
    from repjax.evaluation.engine import axes_of
    from repjax.model.protocols import KNOWN, RECURSIVE

    cells, best = result.table().to_dict("records"), [result.best(name) for name in result.scores]
    *_, folds = result.converged.shape
    if runtime.json:
        print(output.to_json({"source": source, "folds": folds, "results": cells, "best": best}))
        return
    output.say(f"Cohort: {source}")
    output.say(
        f"{len(result.y)} patients in {folds} folds x {len(cells) // len(best)} grid cells: "
        f"{result.converged.sum():,} of {result.converged.size:,} fits converged"
    )
    axes = list(axes_of(RECURSIVE[result.method](), result.grid))
    rows = [
        [row["protocol"], *(f"{row[axis]:g}" for axis in axes)]
        + [output.percent(row[metric]) for metric in ("accuracy", "auc")]
        for row in (cells if every_cell else best)
        if "rank" in axes or row["rank"] == result.grid.rank[0]
    ]
    output.say("Every cell:" if every_cell else "Best cell of each protocol (optimistic):")
    output.table(["protocol", *axes, "accuracy %", "AUC %"], rows)
    for protocol, known in KNOWN.items():
        output.say(f"{protocol}: {known}")
    output.say("The best cell is optimistic, since the same patients choose it and measure it.")
    output.say("`repjax evaluate` gives nested figures, beside simple baselines.")


def print_evaluation(evaluation: "Evaluation") -> None:
    """A table for each protocol, and each method's verdict."""
    from repjax.model.protocols import KNOWN

    output.say(
        f"Nested cross-validation: {len(evaluation.y)} patients in {evaluation.folds.max() + 1} "
        "folds. In percent, with 95% intervals over patients."
    )
    for protocol, known in KNOWN.items():
        results = evaluation.under(protocol)
        output.say()
        output.say(f"{protocol}: {known}")
        output.table(list(results[0].summary()), ([*r.summary().values()] for r in results))
        for result in results:
            if result.verdict != "a simple baseline":
                output.say(f"{result.method} is {result.verdict}.{_details(result)}")


def _details(result: "Outcome") -> str:
    cells = Counter(map(output.cell, result.chosen))
    ((cell, times),) = cells.most_common(1)
    text = f" Chosen in {times} of {len(result.chosen)} folds: {cell}." if cell else ""
    if result.p_values:
        text += " Permutation p: {accuracy:.3f} in accuracy, {auc:.3f} in AUC.".format(
            **result.p_values
        )
    return text
