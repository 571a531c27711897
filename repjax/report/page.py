"""One self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from repjax import __version__
from repjax.cohort import Cohort
from repjax.evaluation.comparison import Evaluation
from repjax.evaluation.stability import GeneWeights
from repjax.evaluation.sweep import SweepResult
from repjax.io.atomic import PathLike, replacing
from repjax.model.fitted import Model
from repjax.model.protocols import KNOWN
from repjax.report.model import heaviest, plot_factors, plot_genes
from repjax.report.patients import plot_missing, plot_trajectories
from repjax.report.performance import plot_calibration, plot_comparison, plot_grid, plot_roc

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>repjax report</title>
<style>
  body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
         max-width: 70rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
  h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
  img { max-width: 100%; display: block; margin: 1rem 0 }
  table { border-collapse: collapse; display: block; overflow-x: auto; font-size: 90% }
  th, td { text-align: left; padding: .15rem .8rem .15rem 0; border-bottom: 1px solid #eee }
  td:not(:last-child) { white-space: nowrap }
</style>"""


class Fitted(NamedTuple):
    """A model of the whole cohort, its hyperparameters in words, and its weights over folds."""

    model: Model
    cell: str
    weights: GeneWeights


def write_report(
    path: PathLike, cohort: Cohort, sweep: SweepResult, evaluation: Evaluation, fitted: Fitted
) -> None:
    """`sweep` and `fitted` are of one method, and `evaluation` includes it."""
    parts = [_HEAD, *_summary(cohort), *_performance(evaluation)]
    parts += _details(cohort, sweep, evaluation, *fitted)
    with replacing(path) as file:
        file.write("\n".join(parts).encode(errors="backslashreplace"))


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("th", title) for title in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _image(figure: Figure, description: str) -> str:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables have the names that a font lacks
        figure.savefig(png := io.BytesIO(), format="png", dpi=130)
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{description}" width="{96 * figure.get_figwidth():.0f}" src="{source}">'


def _summary(cohort: Cohort) -> Iterator[str]:
    yield _tag("h1", f"Drug response in {cohort.source.get('name', 'a cohort')}")
    yield _tag(
        "p",
        "{} patients, {} genes and {} visits, with ".format(*cohort.x.shape)
        + f"{np.sum(cohort.y > 0)} good and {np.sum(cohort.y < 0)} poor responses. "
        + ("" if cohort.log_offset is None else f"Values are log(x + {cohort.log_offset:g}). ")
        + f"Made by repjax {__version__}, which is research software and not a clinical tool.",
    )
    yield "<ul>" + "".join(_tag("li", note) for note in cohort.notes) + "</ul>"


def _performance(evaluation: Evaluation) -> Iterator[str]:
    yield _tag("h2", "Comparison")
    yield _tag(
        "p",
        f"Nested cross-validation in {evaluation.folds.max() + 1} folds of whole patients. Figures "
        "but the Brier score are in percent, with 95% intervals from a bootstrap over patients.",
    )
    yield _image(plot_comparison(evaluation), "Accuracy of each method, with intervals")
    for protocol, known in KNOWN.items():
        results = evaluation.under(protocol)
        yield _tag("h3", f"{protocol}: {known}")
        header = [*results[0].summary(), "verdict"]
        yield _table(header, ([*result.summary().values(), result.verdict] for result in results))
    yield _tag("h2", "ROC curves")
    yield _image(plot_roc(evaluation), "ROC curves of each method")
    if not all(np.isnan(result.brier) for result in evaluation.results):
        yield _tag("h2", "Calibration")
        yield _tag("p", "For the methods that give probabilities. Honest ones lie on the diagonal.")
        yield _image(plot_calibration(evaluation), "Observed against predicted probability")


def _details(
    cohort: Cohort,
    sweep: SweepResult,
    evaluation: Evaluation,
    model: Model,
    cell: str,
    weights: GeneWeights,
) -> Iterator[str]:
    yield _tag("h2", f"The grid of {model.method}")
    yield _tag(
        "p", "Accuracy in percent. The best cells are optimistic; the comparison above is not."
    )
    yield _image(plot_grid(sweep), "Accuracy in each cell of the grid")
    yield _tag("h2", "Each patient's trajectory")
    yield _tag("p", f"Held-out scores of {model.method}. A cross marks a wrong prediction.")
    scores = {protocol: evaluation[model.method, protocol].scores for protocol in KNOWN}
    yield _image(plot_trajectories(cohort, scores), "Scores by patient and visit")
    yield _tag("h2", "Missing data")
    yield _image(plot_missing(cohort), "Missing values by patient and visit")
    yield _tag("h2", "Factors and genes")
    yield _tag(
        "p", f"From {model.method} on all patients, at {cell}. A weight is no proof of cause."
    )
    yield _image(plot_factors(model, cohort), "The factors of the expression model")
    yield _image(plot_genes(weights, cohort), "The genes that weigh most, in each fold")
    mean, deviation, agreement, by_fold = weights
    yield _table(
        [
            "gene",
            f"mean weight in {len(by_fold)} folds",
            "standard deviation",
            "folds with that sign",
        ],
        (
            [cohort.genes[g], f"{mean[g]:+.3g}", f"{deviation[g]:.2g}", f"{agreement[g]:.0%}"]
            for g in heaviest(mean)
        ),
    )
