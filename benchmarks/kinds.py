"""Whether rep-plus finds each kind of signal: python benchmarks/kinds.py {made,real} [--draws N].

A row gives the share of draws with a gain, the share of those in which the kind was named rightly,
and the AUC at the last visit: of rep-plus, and of a logistic regression that is told the kind.
"""

import argparse
from functools import partial
from typing import Any

import data
import jax
import numpy as np
from designs import Maker
from measure import row
from signals import IN_REAL, KINDS, OTHER_KINDS, Signal

import repjax as rj
from repjax.search.engine import schedule


def is_named(signal: Signal, words: str) -> bool:
    """Return whether the verdict's `words` fit the signal's course.

    A course that is not flat must be called a change, or be said to differ by visit.
    """
    moves = "change" in words or "differs by visit" in words
    return moves == (signal.course != "level")


def measure(title: str, signal: Signal, make: Maker, draws: int, **options: Any) -> None:
    """Print how often one kind of signal is found and named, and the two AUCs."""
    found, named, aucs = 0, 0, []
    for seed in range(draws):
        cohort, key = make(np.random.default_rng(seed)), jax.random.key(seed)
        result = rj.evaluate(cohort, methods="rep-plus", folds=5, key=key, **options)
        found += result.main.genes_help
        named += result.main.genes_help and is_named(signal, result.main.signal)
        aucs.append([result.main.per_visit["auc"][-1], signal.told_auc(cohort, result.folds)])
    shares = f"{found / draws:.0%}", f"{named / found:.0%}" if found else ""
    row(title, *shares, *(f"{auc:.2f}" for auc in np.mean(aucs, axis=0)))


def main() -> None:
    """Print one table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["made", "real"])
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--max-genes", type=int)
    parser.add_argument("--cohorts", nargs="+", default=["ifnb53", "peac", "mars", "ploeg", "flu"])
    given = parser.parse_args()
    schedule._WORTH_OPTIMISING = 0  # each job is brief, but there are hundreds
    run = partial(measure, draws=given.draws, max_genes=given.max_genes, progress=False)
    if given.table == "made":
        for kind, signal in (KINDS | OTHER_KINDS).items():
            run(kind, signal, signal.made)
    else:
        for name in given.cohorts:
            for kind, signal in IN_REAL.items():
                run(f"{kind} in {name}", signal, partial(signal.in_real, data.real(name)))


if __name__ == "__main__":
    main()
