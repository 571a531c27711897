"""Write tables that are safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from repjax.runtime.atomic import PathLike, replacing_all
from repjax.search.metrics import probability
from repjax.study.cohort import Cohort
from repjax.study.cohort.endpoint import Endpoint, Ranking, typical_response
from repjax.study.outputs import TABLES
from repjax.study.reading.tables.numbers import readings

if TYPE_CHECKING:
    from repjax.model.prediction import Prediction
    from repjax.study.gene_tests.findings import Findings
    from repjax.study.models.named import Model
    from repjax.study.verdict.results import Evaluation

# A spreadsheet may split at another mark than ours, and so start a cell inside a name.
_FORMULA = re.compile(r"^(?=[\t\r])|(?:^|(?<=[;,\t\n]))(?=[ \"]*[=+@-])")
_Rows = tuple[Sequence[str], Iterable[Sequence[object]]]  # a header and rows
_WORDS = {1: "good", -1: "poor"}


def _safe_cell(value: object) -> object:
    """Return a value as it is safe to write: NaN as blank, and no text that reads as a formula.

    An apostrophe keeps a name such as =A1 from running; `read_cohort` removes it.
    """
    if isinstance(value, str) and not readings(value):
        return _FORMULA.sub("'", value)
    if isinstance(value, float):
        return value if value == value else ""
    return value


def _label(score: float) -> str:
    """Return "good" or "poor" by the sign of a score, or "" for NaN."""
    if np.isnan(score):
        return ""
    return "good" if score > 0 else "poor"


def _recorded_text(cohort: Cohort, y: np.ndarray) -> np.ndarray:
    """Return each recorded response as text.

    That is good or poor by `y`, or else the cohort's score, grade or time.
    """
    graded = cohort._graded()
    if graded is None:
        return np.vectorize(lambda sign: _WORDS.get(sign, ""), [object])(y)
    # A censored time is marked with a plus, as in Kaplan-Meier tables.
    marks = np.where(graded.observed | np.isnan(graded.values), "", "+")
    return _as_text(graded.values, graded.endpoint) + marks.astype(object)


def _predicted_text(score: np.ndarray, endpoint: Endpoint, ranking: Ranking | None) -> np.ndarray:
    """Return each predicted response as text.

    That is good or poor, or else the response that has the predicted standing in the `ranking`.
    """
    if ranking is None:
        return np.vectorize(_label, [object])(score)
    values = typical_response(endpoint, ranking, probability(score))
    marks = np.where(np.isinf(values), "+", "").astype(object)
    return _as_text(np.minimum(values, ranking.values[-1]), endpoint) + marks


def _as_text(values: np.ndarray, endpoint: Endpoint) -> np.ndarray:
    """Return each value as its grade's name or as a number, and NaN as ""."""

    def text(value: float) -> str:
        if np.isnan(value):
            return ""
        return endpoint.grades[int(value)] if endpoint.grades else f"{value:.10g}"

    return np.vectorize(text, [object])(values)


def _rounded(number: float) -> float:
    """Round to six significant digits."""
    return float(f"{number:.6g}")


def _write(tables: Mapping[PathLike, _Rows]) -> None:
    """Write every table to its path, or none of them."""
    with replacing_all(list(tables)) as files:
        for file, (path, (header, rows)) in zip(files, tables.items(), strict=True):
            text = io.TextIOWrapper(file, "utf-8", newline="")
            delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","
            writer = csv.writer(text, delimiter=delimiter)
            writer.writerows(map(_safe_cell, row) for row in chain([header], rows))
            text.detach()


def write_cohort(path: PathLike, cohort: Cohort) -> None:
    """Write a cohort as a table with a row for each patient and visit."""
    responses = _recorded_text(cohort, cohort.y)
    rows = (
        [patient, visit, responses[p, v], *cohort.x[p, :, v].tolist()]
        for p, patient in enumerate(cohort.patients)
        for v, visit in enumerate(cohort.visits)
    )
    _write({path: (["patient", "visit", "response", *cohort.genes], rows)})


def write_predictions(
    path: PathLike,
    model: "Model",
    cohort: Cohort,
    whole: Cohort,
    prediction: "Prediction",
    doubts: Mapping[tuple[int, int], str],
) -> None:
    """Write a row for each patient and visit: what of `cohort` was used, the response, the score.

    The `whole` cohort has the responses that the protocol hides. The last column says what is wrong
    with a sample that has one of the `doubts`.
    """
    given = {"score": prediction.score, "probability": prediction.probability}
    numbers = {name: np.asarray(values) for name, values in given.items() if values is not None}
    measured = (~np.isnan(cohort.x)).sum(axis=1)
    recorded = ~np.isnan(cohort.y)
    fed_back = recorded.cumsum(axis=1) - recorded  # the number of earlier responses
    if model.endpoint.pending or cohort.endpoint.known_at:
        fed_back = np.zeros_like(fed_back)
    actual = _recorded_text(whole, whole.y)
    predicted = _predicted_text(numbers["score"], model.endpoint, model.ranking)
    header = "patient,visit,expression,genes_measured,responses_used,recorded,predicted"
    rows = (
        [
            patient,
            visit,
            "measured" if measured[p, v] else "forecast",
            measured[p, v],
            fed_back[p, v],
            actual[p, v],
            predicted[p, v],
            *(_rounded(column[p, v]) for column in numbers.values()),
            doubts.get((p, v), ""),
        ]
        for p, patient in enumerate(cohort.patients)
        for v, visit in enumerate(cohort.visits)
    )
    _write({path: ([*header.split(","), *numbers, "doubt"], rows)})


def write_tables(
    folder: Path, cohort: Cohort, evaluation: "Evaluation", findings: "Findings"
) -> None:
    """Write the metrics, the held-out predictions and the genes: all three, or none."""
    metrics = evaluation.table()
    tables: list[_Rows] = [
        (list(metrics), metrics.itertuples(index=False)),
        _held_out_table(cohort, evaluation),
        _gene_table(cohort, evaluation, findings),
    ]
    _write({folder / name: table for name, table in zip(TABLES, tables, strict=True)})


def _held_out_table(cohort: Cohort, evaluation: "Evaluation") -> _Rows:
    """Return a row for each method, protocol, patient and visit."""
    header = "patient,visit,fold,method,protocol,recorded,predicted,score,probability"
    actual = _recorded_text(cohort, evaluation.y)
    predictions = (
        [
            cohort.patients[p],
            cohort.visits[v],
            evaluation.folds[p] + 1,
            result.method,
            result.protocol,
            actual[p, v],
            predicted[p, v],
            _rounded(result.scores[p, v]),
            _rounded(probabilities[p, v]),
        ]
        for result in evaluation.results
        if evaluation.ranking is None or result.method in evaluation.methods
        for probabilities in [result.probabilities]
        for predicted in [_predicted_text(result.scores, evaluation.endpoint, evaluation.ranking)]
        for p, v in product(range(len(cohort)), range(len(cohort.visits)))
    )
    return header.split(","), predictions


def _gene_table(cohort: Cohort, evaluation: "Evaluation", findings: "Findings") -> _Rows:
    """Return a row for each gene, with the surest difference in level first."""
    weights = evaluation.main_weights.mean
    level = findings.tests["level"]
    columns = {"weight": weights}
    for contrast, tests in findings.tests.items():
        prefix = "" if contrast == "level" else f"{contrast}_"
        columns |= {prefix + name: column for name, column in tests._asdict().items()}
    columns |= {"overall_p": findings.p, "overall_fdr": findings.fdr}
    genes = (
        [cohort.genes[g], *(_rounded(c[g]) for c in columns.values()), findings.difference(g)]
        for g in np.lexsort((-np.abs(weights), level.p))
    )
    return ["gene", *columns, "difference"], genes
