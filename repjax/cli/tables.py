"""Cross-validation results, as people read them."""

from collections import Counter
from math import prod

from repjax.cli import output
from repjax.evaluation.comparison import Evaluation, Outcome
from repjax.evaluation.engine import axes_of
from repjax.evaluation.sweep import SweepResult
from repjax.model.protocols import KNOWN, RECURSIVE


def print_sweep(result: SweepResult, source: str, as_json: bool, every_cell: bool) -> None:
    """The best cell of each protocol, or every cell."""
    cells, best = result.table().to_dict("records"), [result.best(name) for name in result.scores]
    *_, folds = result.converged.shape
    if as_json:
        print(output.to_json({"source": source, "folds": folds, "results": cells, "best": best}))
        return
    output.say(f"Cohort: {source}")
    axes = axes_of(RECURSIVE[result.method](), result.grid)
    count = prod(map(len, axes.values()))
    output.say(
        f"{result.method}: {len(result.y)} patients in {folds} folds x {count} grid cells; "
        f"{result.converged.mean() * folds * count:,.0f} of {folds * count:,} fits converged"
    )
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


def print_evaluation(evaluation: Evaluation) -> None:
    """A table for each protocol, and each method's verdict."""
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


def _details(result: Outcome) -> str:
    cells = Counter(map(output.cell, result.chosen))
    ((cell, times),) = cells.most_common(1)
    text = f" Chosen in {times} of {len(result.chosen)} folds: {cell}." if cell else ""
    if result.p_values:
        text += " Permutation p: {accuracy:.3f} in accuracy, {auc:.3f} in AUC.".format(
            **result.p_values
        )
    return text
