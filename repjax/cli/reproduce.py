"""The `reproduce` command, which repeats the paper's experiments."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import repjax as rj
from repjax.cli import output
from repjax.cli.options import Runtime, SearchOptions
from repjax.core.display import percent
from repjax.runtime.atomic import replacing
from repjax.study.outputs import check_outputs

_FIGURES = "accuracy", "roc", "table_i", "forecast"


def reproduce(
    search: SearchOptions,
    runtime: Runtime,
    out: Annotated[Path, Option(help="The folder for figures and numbers.")] = Path("reproduction"),
    data: Annotated[
        Path | None, Option(help="A local IFNB_Data.rda, instead of the download.")
    ] = None,
    draws: Annotated[int, Option(help="Random draws of the hidden values.")] = 3,
    paper_tuning: Annotated[
        bool,
        Option("--paper-tuning", help="Tune REP on one validation patient, as the paper does."),
    ] = False,
) -> None:
    """Run the paper's experiments on its cohort, and show our figures beside its own."""
    from repjax.cli.tables import print_evaluation
    from repjax.study import paper
    from repjax.study.report.paper import figures

    cohort = rj.datasets.ifnb(27, path=data)
    pictures = {name: out / f"{name}.png" for name in _FIGURES}
    check_outputs([out / "results.json", *pictures.values()], data, folder=out)
    results = paper.reproduce(
        cohort.x, cohort.y, search.arguments(), draws=draws, paper_tuning=paper_tuning
    )
    evaluation = results["comparison"]
    numbers = results | {"comparison": evaluation.results, "paper_tuning": paper_tuning}
    with replacing(out / "results.json") as file:
        file.write(output.to_json(numbers).encode())
    for name, figure in figures(results).items():
        with replacing(pictures[name]) as file:
            figure.savefig(file, dpi=150)
    if runtime.json:
        output.say(output.to_json(numbers))
        return
    step = [f"the figures and all numbers are in {out}."]
    print_evaluation(evaluation, "the paper's 27 patients on interferon beta", step, True)
    leads = {
        p: evaluation["rep", p].accuracy - evaluation["svm", p].accuracy
        for p in ("observed", "recursive")
    }
    output.paragraph(
        f"REP's lead over svm in accuracy: {100 * paper.LEAD_OVER_SVM:.1f} points in the paper; "
        + ", ".join(f"{100 * lead:.1f} {protocol}" for protocol, lead in leads.items())
    )
    _print_hidden_value_tables(results, draws)


def _print_hidden_value_tables(results: dict[str, Any], draws: int) -> None:
    """Print our results with hidden values beside the paper's: Table I, and the forecast."""
    keys = "accuracy", "paper_accuracy", "auc", "paper_auc"
    output.say()
    output.say(f"Table I, as the mean of {draws} draws. The paper does not name its protocol.")
    output.table(
        ["hidden", "method", "protocol", "accuracy %", "paper", "AUC %", "paper"],
        [
            [f"{row['hidden']:.0%}", row["method"], row["protocol"]]
            + [percent(row[k]) for k in keys]
            for row in results["table_i"]
            if "paper_auc" in row and (row["method"] == "rep" or row["protocol"] == "recursive")
        ],
        labels=3,
    )
    output.say()
    output.say("REP's forecast from the first visit:")
    output.table(
        ["hidden in training", "accuracy %", "paper, about"],
        [
            [f"{row['hidden']:.0%}", percent(row["accuracy"]), f"{100 * row['paper']:.0f}"]
            for row in results["forecast"]
        ],
    )
