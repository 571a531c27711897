"""Sweeps and evaluations, formatted as tables for the terminal or as JSON."""

from collections import Counter
from collections.abc import Iterator, Sequence

from repjax.cli import output
from repjax.core.display import Sheet, in_words, percent
from repjax.core.protocols import KNOWN, PROTOCOLS
from repjax.search.sweep import SweepResult
from repjax.study.cohort import Cohort
from repjax.study.verdict.results import Evaluation, Outcome
from repjax.study.verdict.verdict import enough_patients

_KNOWS = {"observed": "genes and history", "recursive": "genes so far", "forecast": "first genes"}
_TERMS = (
    "Brackets hold 95% intervals. Skill is the share of no-genes' error (Brier score) that a "
    "method removes. Matched AUC is that of its genes alone, among like visits; chance is 50. "
    "Genes help if both are clearly above chance. Accuracy and AUC also reward knowing the visit "
    "or the earlier responses. One yes among many can be luck, which only the verdict at the top "
    "allows for."
)
_GRADED_TERMS = (
    "Brackets hold 95% intervals. A model predicts a patient's standing among the training "
    "patients, and skill is the share of no-genes' squared error that it removes. Concordance is "
    "how often the better of two responses was ranked higher; chance is 50. The matched one is of "
    "the genes alone, among like visits. Genes help if that is clearly above chance, and there "
    "is some skill."
)


def print_sweep(result: SweepResult, source: str, as_json: bool, every_cell: bool) -> None:
    """Print the best cell of each protocol or every cell, and then the corrected figures."""
    if as_json:
        facts = {"source": source, "folds": result.converged.shape[-1], "results": result.rows()}
        corrected = [
            {"protocol": protocol, "metric": metric, **result.corrected(protocol, metric)._asdict()}
            for protocol in PROTOCOLS
            for metric in result.measures
        ]
        best = [result.best(protocol) for protocol in PROTOCOLS]
        output.say(output.to_json(facts | {"best": best, "corrected": corrected}))
        return
    output.show(result.sheet(every_cell), first=True)
    output.show(result.corrected_sheet())
    output.next_step("`repjax evaluate` gives nested figures, and says whether the genes help.")
    output.say()
    output.paragraph(f"Cohort: {source}")
    for protocol, known in KNOWN.items():
        output.say(f"{protocol}: {known}")


def evaluation_json(evaluation: Evaluation, cohort: Cohort, source: str) -> str:
    """Return the whole evaluation as JSON, with the names of the patients and the visits."""
    facts: dict[str, object] = {
        "source": source,
        "patients": cohort.patients,
        "visits": cohort.visits,
    }
    names = "genes_help", "verdict", "design", "notes", "warnings", "flaws", "folds", "results"
    facts |= {
        name: getattr(evaluation, name)
        for name in ("borderline", "deals", "caveats", "endpoint", "at", "at_visit")
    }
    return output.to_json(facts | {name: getattr(evaluation, name) for name in names})


def print_evaluation(
    evaluation: Evaluation, source: str, step: Sequence[str], everything: bool
) -> None:
    """Print the verdict, its warnings and the next `step`, and then the tables and notes."""
    for text in evaluation.verdict, *evaluation.warnings:
        output.paragraph(text)
    output.next_step(*step)
    for sheet in _all_tables(evaluation) if everything else _main_tables(evaluation):
        output.show(sheet)
    output.say()
    notes = evaluation.notes[len(evaluation.warnings) :]
    output.paragraph(" ".join([*notes, f"{evaluation.design}.", f"Cohort: {source}."]))
    terms = _GRADED_TERMS if evaluation.endpoint.is_graded else _TERMS
    output.paragraph(terms if everything else "--all adds every figure, and what each means.")


def _main_tables(evaluation: Evaluation) -> Iterator[Sheet]:
    """Yield the default tables: the main method by protocol, its rivals, and any p-values.

    Nothing is yielded for so few patients that the figures would mislead.
    """
    if not enough_patients(evaluation.y):
        return
    main = evaluation.main.method
    rows = [[p, _KNOWS[p], *evaluation[main, p].cells()[:3]] for p in evaluation.protocols]
    at_visit = evaluation.at_visit
    if at_visit is not None:
        rows.append([f"at {at_visit.visit}", _KNOWS["recursive"], *at_visit.cells()[:3]])
    yield Sheet("", [main, "knows", *evaluation.columns[:3]], rows, labels=3)
    methods = [each.method for each in evaluation.under("recursive") if each.uses_genes]
    rivals = [method for method in methods if method != main]
    if rivals:
        rows = [
            [rival, *(_answer_cell(evaluation[rival, p]) for p in PROTOCOLS)] for rival in rivals
        ]
        yield Sheet("", ["genes help (matched AUC %)", *PROTOCOLS], rows, labels=4)
    if evaluation.main.p_values:
        yield Sheet(f"{evaluation.main.test}: {_remarks(evaluation.main)}")


def _answer_cell(result: Outcome) -> str:
    """Return one table cell: whether the genes help, and the matched AUC in brackets."""
    return f"{result.answer} ({percent(result.matched_auc, 0)})"


def _all_tables(evaluation: Evaluation) -> Iterator[Sheet]:
    """Yield the tables of --all: every method by protocol, then the main method's details."""
    for protocol in evaluation.protocols:
        results = evaluation.shown(protocol)
        rows = [[result.method, *result.cells()] for result in results]
        by_method = [(result.method, _remarks(result)) for result in results if result.uses_genes]
        remarks = [f"{method}: {remark}." for method, remark in by_method if remark]
        yield Sheet(
            f"{protocol}: {KNOWN[protocol]}",
            ["method", *evaluation.columns],
            rows,
            " ".join(remarks),
            labels=2,
        )
    main = evaluation.main.method
    rows = [[protocol, *evaluation[main, protocol].details()] for protocol in evaluation.protocols]
    ending = "The slope is ideally 1, and the intercept 0."
    header = ["protocol", *evaluation.details]
    if not evaluation.endpoint.is_graded:  # two tables, to fit a terminal
        yield Sheet(
            f"{main}, with good as the positive class:", header[:-2], [row[:-2] for row in rows]
        )
    calibration = [[row[0], *row[-2:]] for row in [header, *rows]]
    yield Sheet(f"{main}'s calibration:", calibration[0], calibration[1:], ending)


def _remarks(result: Outcome) -> str:
    """Return a method's most often chosen cell and its permutation p-values, or "" for neither."""
    remarks = []
    cells = Counter(map(in_words, result.chosen))
    if len(cells) > 1 and result.method in ("rep", "rep-plus"):
        ((cell, times),) = cells.most_common(1)
        remarks.append(f"{cell} was chosen in {times} of {len(result.chosen)} folds")
    if result.p_values:
        remarks.append(f"permutation p {result.permutation_words()}")
    return "; ".join(remarks)
