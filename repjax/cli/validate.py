"""The commands that cross-validate."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

import repjax as rj
from repjax.cli import output
from repjax.cli.options import File, Runtime, Search

if TYPE_CHECKING:
    from repjax.io.cohort import Cohort

AllCells = Annotated[bool, Option("--all", help="Print every cell of the grid.")]


def demo(search: Search, runtime: Runtime, every_cell: AllCells = False) -> None:
    """Run a sweep on a synthetic cohort; needs no file and no network."""
    source = "synthetic data, whose figures say nothing about real patients"
    _sweep(rj.datasets.synthetic(), source, search, runtime, every_cell)


def sweep(file: File, search: Search, runtime: Runtime, every_cell: AllCells = False) -> None:
    """Cross-validate every cell of a hyperparameter grid."""
    _sweep(rj.read_cohort(file), str(file), search, runtime, every_cell)


def _sweep(
    cohort: "Cohort", source: str, search: Search, runtime: Runtime, every_cell: bool
) -> None:
    result = rj.sweep(cohort.x, cohort.y, **search.arguments())
    table, best = result.table(), [result.best(protocol) for protocol in result.scores]
    *_, folds = result.converged.shape
    if runtime.json:
        cells = table.to_dict("records")
        output.print_json({"source": source, "folds": folds, "results": cells, "best": best})
        return
    output.say(f"Cohort: {source}")
    output.say(
        "{} patients, {} genes, {} visits; ".format(*cohort.x.shape)
        + f"{folds} folds x {len(table) // len(best)} grid cells, "
        + f"{result.converged.sum():,} of {result.converged.size:,} fits converged"
    )
    axes = list(result.grid.axes)
    rows = [
        [row["protocol"], *(f"{row[axis]:g}" for axis in axes)]
        + [output.percent(row[metric]) for metric in ("accuracy", "auc")]
        for row in (table.to_dict("records") if every_cell else best)
    ]
    output.say("Every cell:" if every_cell else "Best cell of each protocol (optimistic):")
    output.table(["protocol", *axes, "accuracy %", "AUC %"], rows)
    output.say("The best cell is optimistic, since the same patients choose it and measure it.")
    output.say("observed:  genes up to each visit, and the recorded responses before it")
    output.say("recursive: genes up to each visit")
    output.say("forecast:  genes at the first visit only")
