"""Cross-validation results, as people and programs read them."""

from collections import Counter

from repjax.cli import output
from repjax.cohort import Cohort
from repjax.core.protocols import KNOWN, PROTOCOLS
from repjax.evaluation.judging.results import COLUMNS, DETAILS, Evaluation, Outcome
from repjax.evaluation.searching.sweep import SweepResult
from repjax.showing.display import Sheet, in_words


def print_sweep(result: SweepResult, source: str, as_json: bool, every_cell: bool) -> None:
    """The best cell of each protocol, or every cell."""
    if as_json:
        facts = {"source": source, "folds": result.converged.shape[-1], "results": result.rows()}
        output.say(output.to_json(facts | {"best": [result.best(name) for name in PROTOCOLS]}))
        return
    output.paragraph(f"Cohort: {source}")
    output.show(result.sheet(every_cell))
    output.say()
    for protocol, known in KNOWN.items():
        output.say(f"{protocol}: {known}")
    output.say("`repjax evaluate` gives nested figures, and says whether the genes help.")


def evaluation_json(evaluation: Evaluation, cohort: Cohort, source: str) -> str:
    """All of it."""
    facts = {"source": source, "patients": cohort.patients, "visits": cohort.visits}
    names = "genes_help", "verdict", "design", "notes", "warnings", "flaws", "folds", "results"
    return output.to_json(facts | {name: getattr(evaluation, name) for name in names})


def print_evaluation(evaluation: Evaluation, source: str) -> None:
    """The verdict, and then a table for each protocol."""
    for text in evaluation.verdict, *evaluation.notes:
        output.paragraph(text)
    output.say()
    output.paragraph(f"Cohort: {source}")
    output.paragraph(f"{evaluation.design}. Brackets hold 95% intervals.")
    for protocol, known in KNOWN.items():
        results = evaluation.under(protocol)
        rows = [[result.method, *result.cells()] for result in results]
        output.show(Sheet(f"{protocol}: {known}", ["method", *COLUMNS], rows, labels=2))
        for result in results:
            if result.uses_genes and (remarks := _remarks(result)):
                output.paragraph(f"{result.method}: {remarks}")
    main = evaluation.main.method
    rows = [[protocol, *evaluation[main, protocol].details()] for protocol in PROTOCOLS]
    output.show(Sheet(f"{main}, with good as the positive class:", ["protocol", *DETAILS], rows))
    output.say()
    output.paragraph(
        "Skill is the share of no-genes' Brier score that a method removes. Matched AUC is that of "
        "its genes alone, among like visits; chance is 50. Genes help if both are clearly above "
        "chance. Accuracy and AUC also reward knowing the visit or the earlier responses. "
        "One yes among many can be luck, which only the verdict at the top allows for."
    )


def _remarks(result: Outcome) -> str:
    remarks = []
    cells = Counter(map(in_words, result.chosen))
    if len(cells) > 1 and result.method in ("rep", "rep-plus"):
        ((cell, times),) = cells.most_common(1)
        remarks.append(f"{cell} was chosen in {times} of {len(result.chosen)} folds")
    if result.p_values:
        text = "permutation p {accuracy:.3f} in accuracy, {auc:.3f} in AUC"
        remarks.append(text.format(**result.p_values))
    return "; ".join(remarks)
