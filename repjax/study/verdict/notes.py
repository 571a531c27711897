"""The notes that a reader needs to weigh an evaluation's figures, short of a flaw in the study."""

from collections.abc import Iterator, Mapping

import numpy as np

from repjax.completion import attended
from repjax.methods.covariates import are_common
from repjax.study.arrays import Arrays
from repjax.study.audit.finding import option
from repjax.study.cohort import columns, meanings
from repjax.study.cohort.adjustment import DEPTH
from repjax.study.cohort.columns import changes
from repjax.study.cohort.covariates import decode_covariates
from repjax.study.verdict.baselines import NO_GENES
from repjax.study.verdict.results import Evaluation
from repjax.study.verdict.verdict import Gain, Test, auc_name

CONSTANT = "no response ever changes, so under observed all but the first are known beforehand"
_NEARLY_PERFECT = 0.95  # AUC
_MOST_ARMS = 4


def notes_on(evaluation: Evaluation, arrays: Arrays) -> Iterator[str]:
    """Yield the notes on an evaluation, each a sentence or two."""
    methods = [outcome.method for outcome in evaluation.under("recursive") if outcome.uses_genes]
    if arrays.endpoint.pending:
        yield "No visit knows the endpoint yet, so observed is the same as recursive."
    elif is_constant(evaluation.y):
        yield f"{CONSTANT.capitalize()}: judge the genes by recursive and forecast."
    if arrays.covariate_names:
        blind = [method for method in methods if not evaluation.methods[method].uses_covariates]
        yield from _on_covariates(arrays, blind)
    adjusted = [name for name in arrays.adjusted if name != DEPTH]
    if adjusted:
        yield (
            f"The plain figures include what {' and '.join(adjusted)} may tell, "
            "which a fitted model does not use."
        )
    if methods and not evaluation.genes_help:
        yield from _on_a_strong_baseline(evaluation[NO_GENES, "recursive"].auc, arrays)
        yield from _on_arms(arrays)
    broken = {each.method: None for each in evaluation.results if np.isnan(each.scores).any()}
    if broken:
        yield f"Some scores are NaN, as values are too large for: {', '.join(broken)}."


def caveats(gains: Mapping[Test, Gain], passed: Test | None, arrays: Arrays) -> Iterator[str]:
    """Yield sentences on what a yes takes for granted, or does not show.

    These belong in the verdict itself.
    """
    if passed is None:
        return
    method, protocol, _ = passed
    endpoint = arrays.endpoint
    y = np.asarray(arrays.clinical.y)
    rests_on_later = y[:, 1:].any() and not gains[Test(method, "forecast")].helps
    if endpoint.assumes:
        yield f"This assumes that {endpoint.assumes}."
    elif changes(np.where(y == 0, np.nan, y)):
        has_history = protocol == "recursive" and not endpoint.pending
        if has_history and not gains[Test(method, "observed")].helps:
            yield (
                "Under observed, the genes add nothing clear to the recorded history of responses, "
                "so they may only echo the last one."
            )
    elif rests_on_later and not (endpoint.known_at or endpoint.kind == "time"):
        yield (
            "The gain rests on samples after the first, so it is a prediction only if the "
            "endpoint was not yet known when they were taken: say when it was with --known-at."
        )


def meaning(arrays: Arrays) -> str:
    """Return a sentence on which responses count as good, or "" if that goes without saying.

    They are as the file has them, unless `y` was given in its place.
    """
    cohort, endpoint = arrays.cohort, arrays.endpoint
    if endpoint.is_graded:
        return f"The response is {endpoint.meaning}."
    if cohort and cohort.good and np.array_equal(np.nan_to_num(cohort.y), arrays.clinical.y):
        if cohort.good.casefold() == "response = good":
            return ""
        return f"A good response is {cohort.good}."
    return "A good response is y = 1."


def is_constant(y: np.ndarray) -> bool:
    """Return whether patients have several responses, but nobody's changes."""
    return bool(np.count_nonzero(y, axis=1).max() > 1 and not changes(np.where(y == 0, np.nan, y)))


def _on_covariates(arrays: Arrays, blind: list[str]) -> Iterator[str]:
    """Yield notes on which covariates the genes must add to, and on those that patients lack.

    `blind` are the methods that do not use covariates.
    """
    covariates = np.asarray(arrays.clinical.covariates)
    common = are_common(covariates, attended(arrays.x))
    known, gaps = [], []
    column = 0
    for covariate in arrays.coding:
        lacking = np.isnan(covariates[:, 0, column]).mean()
        if not common[column]:
            gaps.append(
                f"{lacking:.0%} of the patients lack {covariate.name}, so it is not allowed for, "
                "and the genes may only stand in for it."
            )
        else:
            known.append(covariate.name)
            if lacking:
                gaps.append(
                    f"{lacking:.0%} of the patients lack {covariate.name}, and are left out of "
                    "the matched AUC and the gene tests."
                )
        column += len(covariate.columns)
    known.extend(arrays.adjusted)
    if known:
        note = f"The genes must add to {', '.join(known)}, which {NO_GENES} knows."
        yield note + (f" These do not use covariates: {', '.join(blind)}." if blind else "")
    yield from gaps


def _on_a_strong_baseline(auc: float, arrays: Arrays) -> Iterator[str]:
    """Yield a note if the `auc` of no-genes, with its covariates, leaves little to add."""
    if arrays.covariate_names and auc > _NEARLY_PERFECT:
        yield (
            f"With {', '.join(arrays.covariate_names)}, the {auc_name(arrays.endpoint.kind)} of "
            f"{NO_GENES} alone is {auc:.0%} under recursive. That leaves so little to add that "
            "this study could hardly show a gain, even if the genes do predict."
        )


def _on_arms(arrays: Arrays) -> Iterator[str]:
    """Yield a note that suggests evaluating each arm alone, if the study has a few arms.

    Effects of opposite signs in two arms cancel, in any model of all patients.
    """
    cohort = arrays.as_cohort()
    given = decode_covariates(np.asarray(cohort.covariates), cohort.coding)
    for name, column in ({k: v[:, None] for k, v in given.items()} | cohort.columns).items():
        levels = columns.levels_of(column).tolist()
        if meanings.names_an_arm(name) and 1 < len(levels) <= _MOST_ARMS:
            level = levels[0] if columns.is_text(column) else f"{levels[0]:g}"
            how = option(cohort, "where", f"{name}={level}")
            yield (
                f"If the genes act differently in each {name}, their effects may cancel here. "
                f"Each can be evaluated alone, with {how if cohort.source else 'cohort[mask]'}; "
                "that is one more test, with fewer patients."
            )
            return
