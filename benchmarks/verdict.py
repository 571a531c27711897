"""How often the verdict is wrong: python benchmarks/verdict.py TABLE [--runs N].

`false`, `wide` and `shuffled` count claims where the genes say nothing, and `power` where they do.
`flaws` does both, in studies that have a batch, an arm, copies, gaps or a failed sample.
`outcomes` does both for scores, grades and times.
`timing` counts what is said where time decides the answer, and `seeds` how often the folds do.
`limits` counts how often new patients beat what a no ruled out.
"""

import argparse
import logging
import re
import warnings
from collections import Counter
from collections.abc import Collection
from functools import partial
from itertools import product
from typing import Any

import data
import flaws
import jax
import numpy as np
import outcomes
from designs import NULLS, Maker, planted, shuffled
from flaws import FLAWS, Flaw
from measure import row
from signals import WIDE_NOISE
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import SVC

import repjax as rj
from repjax.search import metrics
from repjax.search.engine import schedule
from repjax.study.diagnosis.weights import FINDING

_TRUE_SIGNAL = 1.2  # standard deviations between good and poor, in ten genes of 100
ESTIMATORS = {"forest": RandomForestClassifier(20), "svc": SVC()}  # for --methods


def claims(make: Maker, runs: int, **options: Any) -> Counter[Any]:
    """Count the claims of a signal: by the summary, each method and protocol, and gene tests."""
    counts: Counter[Any] = Counter()
    for seed in range(runs):
        cohort = make(np.random.default_rng(seed))
        found = rj.evaluate(cohort, key=jax.random.key(seed), progress=False, **options)
        counts.update((r.method, r.protocol) for r in found.results if r.genes_help)
        counts["summary"] += found.genes_help
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always", rj.StudyWarning)
            named = rj.gene_tests(cohort).fdr.min() <= FINDING
        counts["genes"] += named
        counts["warned"] += bool(found.warnings)
        counts["silent summary"] += found.genes_help and not found.warnings
        counts["silent genes"] += named and not given
    return counts


def false_claims(
    title: str, make: Maker, runs: int, methods: Collection[str], **options: Any
) -> None:
    """Print the percentage of claims: of the summary, all tests, the worst test, and any gene."""
    counts = claims(make, runs, methods=methods, **options)
    tests = [count for test, count in counts.items() if isinstance(test, tuple)]
    rates = counts["summary"], sum(tests) / (3 * len(methods)), max(tests, default=0)
    row(title, *(f"{100 * rate / runs:.1f}" for rate in (*rates, counts["genes"])))


def despite(title: str, flaw: Flaw, runs: int) -> None:
    """Print in percent what is claimed in spite of a flaw, without and with its advised option.

    Without the option: a warning, a gain with no warning, and a gene with no warning. With it: a
    gain, a gene, and a true signal that was found.
    """
    count = partial(claims, runs=runs, methods="rep-plus", folds=5)
    flawed, mended = count(flaw.make), count(lambda rng: flaw.remedy(flaw.make(rng)))
    true = count(lambda rng: flaw.remedy(flaw.make(rng, effect=_TRUE_SIGNAL)))
    rates = [flawed[name] for name in ("warned", "silent summary", "silent genes")]
    rates += [mended["summary"], mended["genes"], true["summary"]]
    row(title, f"`{flaw.option}`", *(f"{100 * rate / runs:.0f}" for rate in rates))


def evaluated(cohort: rj.Cohort, seed: int) -> rj.Evaluation:
    """Evaluate rep-plus on a cohort, in five folds drawn from the `seed`."""
    key = jax.random.key(seed)
    return rj.evaluate(cohort, methods="rep-plus", folds=5, key=key, progress=False)


def whole_outcomes(runs: int) -> None:
    """Print for each graded design how often genes help, any gene differs, or a warning is given.

    The figures are percentages.
    """
    designs = [(title, make, None) for title, make in outcomes.DESIGNS.items()]
    designs += [(f"--at 1, slope {s}", partial(outcomes.on_treatment, s), 1) for s in (0.55, 0)]
    for title, make, at in designs:
        counts = claims(make, runs, methods="rep-plus", folds=5, at=at)
        row(title, *(f"{100 * counts[name] / runs:.0f}" for name in ("summary", "genes", "warned")))


def timing(runs: int) -> None:
    """Print for each design of timing how often there is a yes, a caveat or a gene; and the skill.

    A caveat is a yes that says what it rests on. All are in percent, and the skill is the mean.
    """
    for title, make in flaws.TIMING.items():
        cohorts = [make(np.random.default_rng(seed)) for seed in range(runs)]
        found = [evaluated(cohort, seed) for seed, cohort in enumerate(cohorts)]
        rates = [[each.genes_help for each in found], [bool(each.caveats) for each in found]]
        rates.append([rj.gene_tests(cohort).fdr.min() <= FINDING for cohort in cohorts])
        rates.append([each.main.skill for each in found])
        row(title, *(f"{100 * np.mean(rate):z.0f}" for rate in rates))


def seeds(runs: int, tried: int = 6) -> None:
    """Print how much the verdict depends on the seed of the folds, at several sizes of effect.

    The percentages are of runs with a yes, of borderline runs, of cohorts with both a yes and a no,
    and of cohorts where both are firm. The mean number of deals follows.
    """
    for effect in 0, 0.55, 0.65, 1.5:
        cohorts = (planted(40, effect, np.random.default_rng(seed)) for seed in range(runs))
        found = [[evaluated(cohort, seed) for seed in range(tried)] for cohort in cohorts]
        yes = np.array([[each.genes_help for each in own] for own in found])
        firm = np.array([[not each.borderline for each in own] for own in found])
        both = [(yes & among).any(axis=1) & (~yes & among).any(axis=1) for among in (True, firm)]
        deals = np.mean([max(each.deals.tried, 1) for own in found for each in own])
        row(effect, *(f"{100 * np.mean(rate):.0f}" for rate in (yes, ~firm, *both)), f"{deals:.1f}")


def limits(runs: int) -> None:
    """Print how many verdicts that rule out a matched AUC are beaten on 1,000 new patients."""
    beaten = []
    for seed in range(runs):
        cohort = flaws.faint(rng := np.random.default_rng(seed))
        explanation = evaluated(cohort, seed).main.explanation
        if limit := re.search(r"(?:above|as high as) (\d+)%", explanation):
            new = flaws.faint(rng, 1000)
            score = np.asarray(rj.predict(rj.fit(cohort, method="rep-plus"), new.x).score)
            auc = np.mean([metrics.auc(score[:, [v]], new.y[:, [v]]) for v in range(flaws.VISITS)])
            beaten.append(100 * auc > int(limit[1]))
    row("beaten", sum(beaten), "of", len(beaten))


OTHER_TABLES = {"outcomes": whole_outcomes, "timing": timing, "seeds": seeds, "limits": limits}


def main() -> None:
    """Print one table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "table", choices=["false", "wide", "shuffled", "power", "flaws", *OTHER_TABLES]
    )
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--methods", nargs="+", default=["rep-plus", "rep", "direct"])
    parser.add_argument("--only", nargs="*", help="the cohorts to shuffle", default=data.DISTINCT)
    given = parser.parse_args()
    logging.getLogger("repjax").setLevel(logging.ERROR)
    given.methods = {name: ESTIMATORS.get(name, name) for name in given.methods}
    schedule._WORTH_OPTIMISING = 0  # each job is brief, but there are thousands
    options = {"grid": rj.Grid(2, 1, 3), "inner_folds": 2}
    if given.table in OTHER_TABLES:
        OTHER_TABLES[given.table](given.runs)
    if given.table == "false":
        for title, (make, folds) in NULLS.items():
            false_claims(title, make, given.runs, given.methods, folds=folds, **options)
    if given.table == "wide":
        for (title, noise), panel in product(WIDE_NOISE.items(), (None, 5, 50)):
            title += f"; a panel of {panel}" * bool(panel)
            false_claims(title, noise.made, given.runs, ["rep-plus"], folds=5, max_genes=panel)
    if given.table == "shuffled":
        for name in given.only:
            make = partial(shuffled, data.real(name))
            false_claims(name, make, given.runs, given.methods, folds=5, **options)
    if given.table == "flaws":
        for title, flaw in FLAWS.items():
            despite(title, flaw, given.runs)
    if given.table == "power":
        for patients in 20, 40, 80, 160:
            makers = [partial(planted, patients, effect) for effect in (0.5, 1, 1.5)]
            found = [claims(make, given.runs, methods="rep-plus", folds=5) for make in makers]
            row(patients, *(f"{counts['summary'] / given.runs:.0%}" for counts in found))


if __name__ == "__main__":
    main()
