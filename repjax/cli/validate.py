"""The commands that cross-validate."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

from typer import Option

import repjax as rj
from repjax.cli import output
from repjax.cli.options import Classifier, File, Runtime, Search

if TYPE_CHECKING:
    from repjax.evaluation.comparison import Evaluation, Outcome
    from repjax.evaluation.sweep import SweepResult

AllCells = Annotated[bool, Option("--all", help="Print every cell of the grid.")]
_KNOWN = {
    "observed": "genes up to each visit, and the recorded responses before it",
    "recursive": "genes up to each visit",
    "forecast": "genes at the first visit only",
}


def demo(search: Search, runtime: Runtime, every_cell: AllCells = False) -> None:
    """Run a sweep on a synthetic cohort; needs no file and no network."""
    cohort = rj.datasets.synthetic()
    source = "synthetic data, whose figures say nothing about real patients"
    _print_sweep(rj.sweep(cohort.x, cohort.y, **search.arguments()), source, runtime, every_cell)


def sweep(
    file: File,
    search: Search,
    classifier: Classifier,
    runtime: Runtime,
    every_cell: AllCells = False,
) -> None:
    """Cross-validate every cell of a hyperparameter grid."""
    cohort = rj.read_cohort(file)
    result = rj.sweep(cohort.x, cohort.y, **search.arguments(), **vars(classifier))
    _print_sweep(result, str(file), runtime, every_cell)


def evaluate(
    file: File,
    search: Search,
    runtime: Runtime,
    methods: Annotated[str | None, Option(help="Such as rep,svm; by default all.")] = None,
    inner_folds: Annotated[int, Option(help="Tuning folds; 1 is one validation patient.")] = 5,
    permutations: Annotated[int, Option(help="Shuffles of the responses, for p-values.")] = 0,
) -> None:
    """Compare methods by nested cross-validation, with intervals."""
    cohort = rj.read_cohort(file)
    names = None if methods is None else [name.strip().lower() for name in methods.split(",")]
    options = {"methods": names, "inner_folds": inner_folds, "permutations": permutations}
    evaluation = rj.evaluate(cohort.x, cohort.y, **options, **search.arguments())
    if runtime.json:
        names_of = {"patients": cohort.patients, "visits": cohort.visits}
        print(output.to_json({"source": str(file), **names_of, "results": evaluation.results}))
    else:
        output.say(f"Cohort: {file}")
        print_evaluation(evaluation)


def _print_sweep(result: "SweepResult", source: str, runtime: Runtime, every_cell: bool) -> None:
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
    axes = list(result.grid.axes)
    rows = [
        [row["protocol"], *(f"{row[axis]:g}" for axis in axes)]
        + [output.percent(row[metric]) for metric in ("accuracy", "auc")]
        for row in (cells if every_cell else best)
    ]
    output.say("Every cell:" if every_cell else "Best cell of each protocol (optimistic):")
    output.table(["protocol", *axes, "accuracy %", "AUC %"], rows)
    for protocol, known in _KNOWN.items():
        output.say(f"{protocol}: {known}")
    output.say("The best cell is optimistic, since the same patients choose it and measure it.")
    output.say("`repjax evaluate` gives nested figures, beside simple baselines.")


def print_evaluation(evaluation: "Evaluation") -> None:
    """A table for each protocol, and each method's verdict."""
    output.say(
        f"Nested cross-validation: {len(evaluation.y)} patients in {evaluation.folds.max() + 1} "
        "folds. Figures in percent, with 95% intervals over patients."
    )
    for protocol, known in _KNOWN.items():
        results = [result for result in evaluation.results if result.protocol == protocol]
        baseline = results[0].differences["accuracy"].baseline
        output.say()
        output.say(f"{protocol}: {known}")
        header = ["method", "accuracy", "balanced", "AUC", f"accuracy - {baseline}"]
        output.table(header, map(_figures, results))
        for result in results:
            if result.verdict != "a simple baseline":
                output.say(f"{result.method} is {result.verdict}.{_details(result)}")


def _figures(result: "Outcome") -> list[str]:
    def ranged(value: float, low: float, high: float) -> str:
        return f"{output.percent(value)} [{100 * low:.0f}, {100 * high:.0f}]"

    accuracy, auc = (ranged(getattr(result, m), *result.intervals[m]) for m in ("accuracy", "auc"))
    difference = ranged(*result.differences["accuracy"][1:])
    return [result.method, accuracy, output.percent(result.balanced_accuracy), auc, difference]


def _details(result: "Outcome") -> str:
    cells = Counter(", ".join(f"{k} {v:g}" for k, v in cell.items()) for cell in result.chosen)
    ((cell, times),) = cells.most_common(1)
    text = f" Chosen in {times} of {len(result.chosen)} folds: {cell}." if cell else ""
    if result.p_values:
        text += " Permutation p: {accuracy:.3f} in accuracy, {auc:.3f} in AUC.".format(
            **result.p_values
        )
    return text
