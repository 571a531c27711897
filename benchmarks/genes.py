"""The gene tests beside limma's: python benchmarks/genes.py TABLE [--runs N].

`power` and `planted` count true genes, in made and in real expression, and need Rscript with
limma and statmod. `false` counts the runs that name any gene where none differs.
`outcomes` counts true genes beside a regression on the score, and beside Cox's model.
`speed` gives the time and the memory.
"""

import argparse
import subprocess
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import data
import numpy as np
import outcomes
from designs import NULLS, Maker, shuffled
from measure import row, timed
from scipy.stats import false_discovery_control, linregress
from statsmodels.duration.hazard_regression import PHReg

import repjax as rj
from repjax.datasets.generator import microarray
from repjax.study.diagnosis.weights import FINDING
from repjax.study.gene_tests.contrasts import CONTRASTS, Contrast
from repjax.study.gene_tests.findings import find_genes

# A level or a change is tested on each patient's mean. A course gets an F test of the response at
# every visit, with the patients as blocks.
LIMMA = """
suppressMessages(library(limma))
given <- commandArgs(TRUE)
good <- scan(given[2], quiet = TRUE)
visits <- as.integer(given[3])
x <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), ncol = length(good) * visits)
if (visits == 1) {
  p <- eBayes(lmFit(x, cbind(1, good)))$p.value[, 2]
} else {
  patient <- rep(seq_along(good), each = visits)
  visit <- diag(visits)[rep(1:visits, length(good)), ]
  design <- cbind(visit, visit * good[patient])
  kept <- colSums(!is.na(x)) > 0
  x <- x[, kept]; design <- design[kept, ]; patient <- patient[kept]
  some <- unique(round(seq(1, nrow(x), length.out = 100)))
  alike <- duplicateCorrelation(x[some, ], design, block = patient)$consensus.correlation
  fit <- lmFit(x, design, block = patient, correlation = alike)
  p <- eBayes(fit[, visits + 1:visits])$F.p.value
}
cat(p.adjust(replace(p, is.na(p), 1), "BH"))
"""
Planter = Callable[[np.random.Generator], tuple[rj.Cohort, np.ndarray]]


def limma(cohort: rj.Cohort, contrast: Contrast) -> np.ndarray:
    """Return limma's false discovery rate for each gene. Each patient must have one response."""
    x = np.ma.masked_invalid(cohort.x)
    if contrast != "course":
        x = (x if contrast == "level" else x[..., 1:] - x[..., :1]).mean(axis=2, keepdims=True)
    with TemporaryDirectory() as folder:
        script, values, responses = (Path(folder, name) for name in ("limma.R", "x", "y"))
        script.write_text(LIMMA)
        x.filled(np.nan).astype(float).swapaxes(1, 2).tofile(values)
        np.savetxt(responses, cohort.y[:, 0] > 0)
        command = ["Rscript", script, values, responses, str(x.shape[2])]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), float)


def shape(contrast: Contrast, visits: int) -> np.ndarray:
    """Return the signal's size at each visit: throughout, after baseline, or as one wave."""
    time = np.arange(visits) / visits
    return {"level": time**0, "change": 1.0 * (time > 0), "course": np.sin(2 * np.pi * time)}[
        contrast
    ]


def plant(
    cohort: rj.Cohort, poor: int, contrast: Contrast, effect: np.ndarray
) -> tuple[rj.Cohort, np.ndarray]:
    """Make the first `poor` patients poor, and move the others' genes by `effect`.

    Returns:
        The new cohort, and a mask of the genes that moved.
    """
    good, visits = np.arange(len(cohort)) >= poor, len(cohort.visits)
    x = cohort.x + good[:, None, None] * effect[:, None] * shape(contrast, visits)
    return replace(cohort, x=x, y=np.tile(2.0 * good[:, None] - 1, visits)), effect != 0


def made(
    patients: int, poor: int, contrast: Contrast, rng: np.random.Generator
) -> tuple[rj.Cohort, np.ndarray]:
    """Return a made cohort of 5,000 genes at four visits, and the mask of its 150 true genes.

    The genes' variances have five prior degrees of freedom.
    """
    spread = np.sqrt(5 / rng.chisquare(5, 5000))
    x = rng.normal(size=(patients, 5000, 1)) + rng.normal(size=(patients, 5000, 4))
    cohort = replace(rj.datasets.synthetic(patients, 5000, 4), x=x * spread[:, None])
    size = {"level": 4.5, "change": 4.5, "course": 3.3}[contrast] / np.sqrt(
        poor * (1 - poor / patients)
    )
    effect = size * rng.choice([-1, 1], 5000) * (np.arange(5000) < 150)
    return plant(cohort, poor, contrast, effect * spread)


def in_real(
    cohort: rj.Cohort, patients: int, contrast: Contrast, rng: np.random.Generator
) -> tuple[rj.Cohort, np.ndarray]:
    """Return some real patients with random responses, and the mask of their true genes.

    The signal is planted in a tenth of the genes.
    """
    spread = np.nanstd(cohort.x, axis=(0, 2))
    effect = rng.choice([-1, 1], len(spread)) * (rng.permutation(len(spread)) < len(spread) / 10)
    chosen = cohort[rng.permutation(len(cohort))[:patients]]
    return plant(chosen, patients // 2, contrast, 6 / np.sqrt(patients) * spread * effect)


def compare(title: str, make: Planter, contrast: Contrast, runs: int) -> None:
    """Print the true genes found and the percentage of false ones: ours, limma's, the report's."""
    counts = np.zeros((3, 2))
    for seed in range(runs):
        cohort, true = make(np.random.default_rng(seed))
        findings = find_genes(cohort)
        rates = findings.tests[contrast].fdr, limma(cohort, contrast), findings.fdr
        for count, named in zip(counts, np.array(rates) <= FINDING, strict=True):
            count += np.sum(named & true), 100 * np.sum(named & ~true) / max(named.sum(), 1)
    share = f"{counts[0, 0] / max(counts[1, 0], 1):.0%}"
    row(title, contrast, share, *(f"{true:.1f} ({false:.1f}%)" for true, false in counts / runs))


def rare(cohort: rj.Cohort, rng: np.random.Generator) -> rj.Cohort:
    """Return 20 patients, of whom four at random are poor: the hardest case for skewed genes."""
    chosen = cohort[rng.permutation(len(cohort))[:20]]
    return plant(chosen, 4, "level", np.zeros(len(cohort.genes)))[0]


def nulls() -> Iterator[tuple[str, Maker]]:
    """Yield the verdict's null designs, and the real cohorts with meaningless responses."""
    yield from ((title, design[0]) for title, design in NULLS.items())
    for name in [*data.DISTINCT, "mars/counts.csv.gz"]:
        cohort = data.real(name)
        yield f"{name}, shuffled", partial(shuffled, cohort)
        yield f"{name}, four poor", partial(rare, cohort)


def false_findings(title: str, make: Maker, runs: int) -> None:
    """Print the percentage of runs with a finding: in each contrast, and in the report."""
    counts = np.zeros(len(CONTRASTS) + 1)
    for seed in range(runs):
        findings = find_genes(make(np.random.default_rng(seed)))
        counts += [tests.fdr.min() <= FINDING for tests in (*findings.tests.values(), findings)]
    row(title, *(f"{100 * count / runs:.1f}" for count in counts))


def regression(cohort: rj.Cohort) -> np.ndarray:
    """Return each gene's false discovery rate from its patients' means, by least squares or Cox.

    The means are over the visits that all patients reached, since survivors give more samples.
    """
    reached = ~np.isnan(cohort.x).any(axis=(0, 1))
    means, outcome = cohort.x[..., reached].mean(axis=2).T, cohort.scores[:, 0]
    if cohort.events is None:
        return false_discovery_control([linregress(gene, outcome).pvalue for gene in means])
    fits = (PHReg(outcome, gene[:, None], cohort.events[:, 0]).fit() for gene in means)
    return false_discovery_control([fit.pvalues[0] for fit in fits])


def beside_regression(title: str, make: Maker, runs: int) -> None:
    """Print the mean numbers of true and of false genes: ours, the regression's, the report's."""
    counts, true = np.zeros((3, 2)), np.arange(outcomes.GENES) < outcomes.TELLING
    for seed in range(runs):
        findings = find_genes(cohort := make(np.random.default_rng(seed)))
        named = np.array([findings.tests["level"].fdr, regression(cohort), findings.fdr]) <= FINDING
        counts += np.column_stack([named[:, true].sum(axis=1), named[:, ~true].sum(axis=1)])
    share = f"{counts[0, 0] / counts[1, 0]:.0%}"
    row(title, share, *(f"{true:.1f} ({false:.2f})" for true, false in counts / runs))


WHOLE = {
    "a score, slope 0.32": partial(outcomes.scored, 0.32),
    "a score, slope 0.45": partial(outcomes.scored, 0.45),
    "a time, slope 0.4": partial(outcomes.timed, 0.4),
    "a time, slope 0.6": partial(outcomes.timed, 0.6),
    "a time, with samples lost to early events": partial(outcomes.cut_short, 0.4),
}


def speed(patients: int, genes: int, visits: int) -> None:
    """Print the seconds and the peak MiB that testing all three contrasts takes."""
    cohort = microarray(patients, genes, visits)
    seconds = timed(partial(find_genes, cohort), 1).warm
    tracemalloc.start()
    find_genes(cohort)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    row(f"{patients} × {genes:,} × {visits}", f"{seconds:.1f}", f"{peak:.0f}")


def main() -> None:
    """Print one table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["power", "planted", "false", "outcomes", "speed"])
    parser.add_argument("--runs", type=int, default=10)
    given = parser.parse_args()
    if given.table == "power":
        for patients, poor in (10, 5), (10, 3), (16, 8), (16, 4), (30, 15):
            for contrast in CONTRASTS:
                make = partial(made, patients, poor, contrast)
                compare(f"{patients}, {poor} poor", make, contrast, given.runs)
    if given.table == "planted":
        for name in "flu", "ifnb53", "mars", "ploeg":
            cohort = data.real(name)
            for patients in 10, 16:
                for contrast in CONTRASTS:
                    make = partial(in_real, cohort, patients, contrast)
                    compare(f"{name}, {patients}", make, contrast, given.runs)
    if given.table == "false":
        for title, maker in nulls():
            false_findings(title, maker, given.runs)
    if given.table == "outcomes":
        for title, make in WHOLE.items():
            beside_regression(title, make, given.runs)
    if given.table == "speed":
        for size in (17, 4000, 15), (60, 5000, 4), (60, 20000, 4):
            speed(*size)


if __name__ == "__main__":
    main()
