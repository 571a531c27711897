"""The advice that ends a command's output, under "Next:".

Each piece of advice is a list: a sentence, and then the parts of the next command, if any.
"""

from pathlib import Path

import repjax as rj

_AFTER_A_WARNING = [
    "unless your records rule out what the warning says, run this again with the option that it "
    "names. If the answer stays, the flaw did not decide it."
]
_BORDERLINE = [
    "report this as borderline, and do not try seeds until one says yes. Only more patients can "
    "settle it; `--repeats 10` gives steadier figures."
]
_TOO_FEW_PATIENTS = ["a verdict needs more patients; about 40 are enough for a clear signal."]


def after_inspect(cohort: "rj.Cohort", warned: bool, file: list[str]) -> list[str]:
    """Return the advice that follows `repjax inspect`.

    Args:
        warned: whether the checks found a flaw.
        file: the file and its reading options, as parts of a command.
    """
    from repjax.study.audit import FEWEST_PATIENTS

    if warned:
        return ["unless your records rule out what the warning says, do as it advises."]
    if not ((cohort.y > 0).any() and (cohort.y < 0).any()):
        if cohort.endpoint.is_graded:
            return ["`repjax predict` can use this. Training needs responses that differ."]
        return [
            "`repjax predict` can use this. Training needs good and poor responses: see --good."
        ]
    if len(cohort) < FEWEST_PATIENTS:
        return [
            f"`repjax predict` can use this. A verdict needs {FEWEST_PATIENTS} patients or more."
        ]
    ask = "if the lines below are right, ask whether the genes help:"
    return [ask, "repjax evaluate", *file, "--methods rep-plus", "--folds 5"]


def after_evaluate(evaluation: "rj.Evaluation", file: list[str], report: Path | None) -> list[str]:
    """Return the advice that follows `repjax evaluate`.

    Args:
        file: the file and its reading options, as parts of a command.
        report: where the report is written, if one was asked for.
    """
    if inconclusive := _advice_if_inconclusive(evaluation):
        return inconclusive
    if evaluation.genes_help:
        save = "save a model, which `repjax validate` then tests on other patients:"
        return [save, "repjax fit", *file, "--method rep-plus", "--out model.repjax"]
    where = f"see {report}" if report else "add `--report report.html` to see"
    return [f"a model of these genes is not worth using yet. Single genes may differ: {where}."]


def after_validate(evaluation: "rj.Evaluation") -> list[str]:
    """Return the advice that follows `repjax validate`, which depends on its verdict."""
    if inconclusive := _advice_if_inconclusive(evaluation):
        return inconclusive
    if evaluation.genes_help:
        return ["`repjax predict` applies the model to new patients."]
    return [
        "do not rely on this model for such patients. `repjax evaluate` says whether one that is "
        "trained on them would do better."
    ]


def _advice_if_inconclusive(evaluation: "rj.Evaluation") -> list[str] | None:
    """Return the advice for a verdict that cannot be acted on yet, or None if it can."""
    from repjax.study.verdict.verdict import enough_patients

    if not enough_patients(evaluation.y):
        return _TOO_FEW_PATIENTS
    if evaluation.warnings:
        return _AFTER_A_WARNING
    if evaluation.borderline:
        return _BORDERLINE
    if evaluation.main.answer == "unknown" and not evaluation.genes_help:
        return ["see whether a covariate, an adjusted column or a group alone gives the response."]
    return None
