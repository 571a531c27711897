"""Made cohorts whose genes say nothing, but whose flaws could pass for a gain or hide one.

`python benchmarks/flaws.py` counts the warnings, which needs no training.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from designs import NULLS, Maker, planted
from measure import row

import repjax as rj
from repjax.study import audit
from repjax.study.audit.copies import copy_groups
from repjax.study.cohort import encode_covariates, numbered

GENES, VISITS, TELLING = 100, 4, 10
Rng = np.random.Generator


class Flaw(NamedTuple):
    """A flawed study design, with the option that its warning advises.

    Attributes:
        make: takes a generator, and `effect=`: a true signal of so many standard deviations.
        remedy: does to the cohort what `option` does to its file.
    """

    make: Callable[..., rj.Cohort]
    option: str
    remedy: Callable[[rj.Cohort], rj.Cohort]


def clean(y: np.ndarray, rng: Rng, effect: float = 0, genes: int = GENES) -> rj.Cohort:
    """Return a cohort of correlated log intensities, with no flaw.

    Half of the variance is the patient's own. The last genes differ by `effect` standard deviations
    between good and poor responses.
    """
    own = rng.normal(size=(len(y), genes + 3, 1)) + rng.normal(size=(len(y), genes + 3, VISITS))
    x = own[:, 3:] + rng.normal(0, 0.3, (genes, 3)) @ own[:, :3]
    x = x / x.std() + rng.normal(8, 1, (genes, 1))
    x[:, -min(TELLING, genes // 2) :] += effect / 2 * y[:, None]
    names = numbered("P", len(y)), numbered("g", genes), tuple(map(str, range(VISITS)))
    return rj.Cohort(x, y, *names)


def halves(patients: int) -> np.ndarray:
    """Return responses `[patient, visit]`: each patient has one throughout, and half are good."""
    return _at_all_visits(np.where(np.arange(patients) % 2, 1.0, -1))


def _at_all_visits(values: np.ndarray) -> np.ndarray:
    return np.tile(values[:, None], VISITS)


def _shifted(cohort: rj.Cohort, by: np.ndarray, rng: Rng, **columns: np.ndarray) -> rj.Cohort:
    """Move a fifth of the genes up or down `by[patient, visit]` SDs, and attach the `columns`."""
    moved = np.arange(len(cohort.genes)) < len(cohort.genes) / 5
    pattern = moved * rng.choice([-1, 1], len(moved))
    return replace(cohort, x=cohort.x + by[:, None] * pattern[:, None], columns=columns)


def batch(agreement: float, shift: float, rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return two batches of whole patients, which match the response in the share `agreement`."""
    y = halves(80)
    side = y * np.where(np.arange(80) < 80 * agreement, 1, -1)[:, None]
    return _shifted(
        clean(y, rng, effect), shift * side / 2, rng, batch=np.where(side > 0, "A", "B")
    )


def plates(agreement: float, shift: float, rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return a cohort on six numbered plates, each with its own effect.

    A patient's samples are on several plates.
    """
    cohort = clean(y := halves(60), rng, effect)
    side = np.where(rng.random(y.shape) < agreement, y, -y)
    plate = rng.integers(3, size=y.shape) + 3 * (side > 0)
    effects = rng.normal(0, shift, (6, GENES))[plate].swapaxes(1, 2)
    return replace(cohort, x=cohort.x + effects, columns={"tray": plate + 1.0})


def quality(apart: float, shift: float, rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return a cohort whose RNA is `apart` SDs worse in poor responders, which moves the genes."""
    y = halves(60)
    rin = rng.normal(size=y.shape) + apart / 2 * y
    return _shifted(clean(y, rng, effect), shift * rin, rng, rin=np.round(7 + 0.7 * rin, 1))


def arms(good: float, shift: float, rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return a trial whose drug arm improves at the last two visits, where its genes move too.

    That arm's share of good responses goes from 20% to `good`.
    """
    arm = np.where(np.arange(160) % 2, "drug", "placebo")
    treated = (arm == "drug")[:, None] & (np.arange(VISITS) >= 2)
    y = np.where(rng.random(treated.shape) < np.where(treated, good, 0.2), 1.0, -1)
    return _shifted(clean(y, rng, effect), shift * treated, rng, arm=_at_all_visits(arm))


def copies(copied: int, noise: float, rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return 30 patients, of whom `copied` are there a second time, with technical `noise`."""
    cohort, rows = clean(halves(30), rng, effect), np.r_[:30, :copied]
    x = cohort.x[rows]
    x[30:] += rng.normal(0, noise, x[30:].shape)
    return replace(cohort, x=x, y=cohort.y[rows], patients=numbered("P", len(rows)))


def gaps(poor: float, unlike: float, rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return a cohort that loses low values: with chance 5% if good, and `poor` if poor.

    The share `unlike` of the patients has the other response's chance.
    """
    cohort = clean(halves(60), rng, effect)
    low = cohort.x < np.median(cohort.x, axis=(0, 2), keepdims=True)
    like_good = (cohort.y > 0) ^ (np.arange(60) < 60 * unlike)[:, None]
    lost = low & (rng.random(low.shape) < np.where(like_good, 0.05, poor)[:, None])
    return replace(cohort, x=np.where(lost, np.nan, cohort.x))


def mirrored(missing: float, rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return a cohort whose genes mirror CRP, a covariate that tells of the response.

    The share `missing` of the patients lacks the covariate.
    """
    crp = rng.normal(size=160)
    y = _at_all_visits(np.sign(crp + rng.normal(0, 0.7, 160)))
    cohort = _shifted(clean(y, rng, effect), _at_all_visits(crp), rng)
    covariates, coding = encode_covariates(
        {"crp": np.where(rng.random(160) < missing, np.nan, crp)}
    )
    return replace(cohort, covariates=covariates, coding=coding)


def failed(spoil: Callable[[np.ndarray], np.ndarray], rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return a cohort whose sample P07@1 has been passed through `spoil`."""
    cohort = clean(halves(60), rng, effect)
    cohort.x[6, :, 1] = spoil(cohort.x[6, :, 1])
    return cohort


def plain(y: np.ndarray, rng: Rng, genes: int = 200) -> rj.Cohort:
    """Return a cohort of independent genes of spread 1, half of which is the patient's own."""
    x = (rng.normal(size=(len(y), genes, 1)) + rng.normal(size=(len(y), genes, VISITS))) / 2**0.5
    return rj.Cohort(
        x, y, numbered("P", len(y)), numbered("g", genes), tuple(map(str, range(VISITS)))
    )


def after_the_endpoint(rng: Rng) -> rj.Cohort:
    """Return a cohort in which 20 genes move with the response at the last two visits only.

    Each patient has one response for all visits, and the genes move by 1.5 SD.
    """
    cohort = plain(halves(50), rng)
    cohort.x[:, :20, 2:] += 0.75 * cohort.y[:, None, 2:]
    return cohort


def echo(rng: Rng) -> rj.Cohort:
    """Return a cohort in which 20 genes show the response of the visit before.

    A response stays the same with chance 0.85.
    """
    y = halves(50) * np.where(rng.random((50, VISITS)) < 0.85, 1, -1).cumprod(axis=1)
    cohort = plain(y, rng)
    cohort.x[:, :20, 1:] += 0.75 * y[:, None, :-1]
    return cohort


def off_schedule(rng: Rng, effect: float = 0, scatter: float = 1.0) -> rj.Cohort:
    """Return a cohort whose responders come 6 days late, and the others 6 days early.

    Meanwhile 40 genes drift with time.
    """
    cohort, planned = plain(halves(50), rng), 28.0 * np.arange(VISITS)
    lateness = np.rint(6 * cohort.y + rng.normal(0, scatter, cohort.y.shape))
    cohort.x[:, :40] += (planned + lateness)[:, None] / 12
    cohort.x[:, -TELLING:] += effect / 2 * cohort.y[:, None]
    return replace(cohort, schedule=tuple(planned), lateness=lateness)


def siblings(rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return 25 pairs who share their response, and half of the variance of every gene."""
    family = np.arange(50) // 2
    cohort = plain(halves(25)[family], rng)
    x = (cohort.x + rng.normal(size=(25, 200, 1))[family]) / 2**0.5
    x[:, -TELLING:] += effect / 2 * cohort.y[:, None]
    return replace(cohort, x=x, columns={"family": _at_all_visits(np.char.mod("F%d", family))})


def regression_to_the_mean(rng: Rng, effect: float = 0) -> rj.Cohort:
    """Return a cohort in which good is a fall from a baseline score, which 20 genes mirror.

    The baseline score is one of the cohort's columns.
    """
    score = 0.5 * rng.normal(size=(50, 1)) + rng.normal(size=(50, VISITS))
    cohort = plain(_at_all_visits(np.sign(score[:, 0] - score[:, -1])), rng)
    cohort.x[:, :20] += score[:, :1, None]
    cohort.x[:, -TELLING:] += effect / 2 * cohort.y[:, None]
    return replace(cohort, columns={"baseline_score": _at_all_visits(50 + 10 * score[:, 0])})


def cut_survival(rng: Rng) -> rj.Cohort:
    """Return a cohort with survival cut at a year, so that early leavers count as poor."""
    death, left = rng.exponential(500, 50), rng.uniform(100, 900, 50)
    days = _at_all_visits(np.rint(np.minimum(death, left)))
    cohort = plain(np.where(days >= 365, 1.0, -1), rng)
    columns, source = (
        {"died": _at_all_visits(1.0 * (death < left))},
        {"name": "trial.csv", "response": "os_days"},
    )
    return replace(cohort, scores=days, columns=columns, source=source)


def few_baselines(rng: Rng) -> rj.Cohort:
    """Return a cohort in which only six patients have a first sample."""
    cohort = plain(halves(50), rng)
    cohort.x[6:, :, 0] = np.nan
    return cohort


def faint(rng: Rng, patients: int = 50) -> rj.Cohort:
    """Return a cohort in which 40 genes differ by 0.25 SD, which a study of 50 seldom shows."""
    cohort = plain(halves(patients), rng)
    cohort.x[:, :40] += 0.125 * cohort.y[:, None]
    return cohort


def _adjusting(name: str) -> tuple[str, Callable[[rj.Cohort], rj.Cohort]]:
    """Return the option `--adjust NAME`, and a function that does the same to a cohort."""
    return f"--adjust {name}", lambda cohort: cohort.adjusted(name)


def _knowing(name: str) -> tuple[str, Callable[[rj.Cohort], rj.Cohort]]:
    """Return the option `--covariates NAME`, and a function that does the same to a cohort."""

    def remedy(cohort: rj.Cohort) -> rj.Cohort:
        covariates, coding = encode_covariates({name: cohort.columns[name][:, 0]})
        return replace(cohort, covariates=covariates, coding=coding)

    return f"--covariates {name}", remedy


_ARM = _knowing("arm")
_FAMILIES = (
    "--group family",
    lambda cohort: replace(cohort, groups=tuple(cohort.columns["family"][:, 0])),
)
_GROUPED = "--group copies", lambda cohort: replace(cohort, groups=copy_groups(cohort))
_IGNORED = "--ignore P07@1", lambda cohort: cohort.without("P07@1")
_AS_IT_IS = "--covariates crp", lambda cohort: cohort

FLAWS = {
    "a batch, 90% with the response": Flaw(partial(batch, 0.9, 2), *_adjusting("batch")),
    "a weaker batch, 75%": Flaw(partial(batch, 0.75, 1), *_adjusting("batch")),
    "six plates, 90%": Flaw(partial(plates, 0.9, 1), *_adjusting("tray")),
    "six weaker plates, 70%": Flaw(partial(plates, 0.7, 0.4), *_adjusting("tray")),
    "RNA quality, 2 SD apart": Flaw(partial(quality, 2, 1), *_adjusting("rin")),
    "RNA quality, 1 SD apart": Flaw(partial(quality, 1, 0.5), *_adjusting("rin")),
    "an arm that rises to 85% good": Flaw(partial(arms, 0.85, 2), *_ARM),
    "an arm that rises to 55% good": Flaw(partial(arms, 0.55, 1), *_ARM),
    "every patient twice, exactly": Flaw(partial(copies, 30, 0), *_GROUPED),
    "half of them twice, with noise of 0.3 SD": Flaw(partial(copies, 15, 0.3), *_GROUPED),
    "60% of low values lost if poor": Flaw(partial(gaps, 0.6, 0), *_adjusting("gaps")),
    "25% of low values lost if poor": Flaw(partial(gaps, 0.25, 0), *_adjusting("gaps")),
    "60% lost, in four of five if poor": Flaw(partial(gaps, 0.6, 0.2), *_adjusting("gaps")),
    "a covariate that 30% lack": Flaw(partial(mirrored, 0.3), *_AS_IT_IS),
    "a covariate that 10% lack": Flaw(partial(mirrored, 0.1), *_AS_IT_IS),
    "25 pairs of siblings": Flaw(siblings, *_FAMILIES),
    "regression to the mean": Flaw(regression_to_the_mean, *_knowing("baseline_score")),
    "a sample 1,000 times too large": Flaw(partial(failed, lambda x: 1000 * x), *_IGNORED),
    "a sample at half of its level": Flaw(partial(failed, lambda x: x / 2), *_IGNORED),
}


TIMING: dict[str, Maker] = {
    "genes that move after the endpoint": after_the_endpoint,
    "genes that echo the last response": echo,
    "responders who come late": off_schedule,
    "the same, with a true signal": partial(off_schedule, effect=1.2, scatter=8),
}


def harmless_columns(effect: float, rng: Rng) -> rj.Cohort:
    """Return a cohort with columns that should raise no warning.

    They are a balanced batch that moves the genes, ids, an age, and outcomes under unknown names.
    """
    y = halves(60)
    side = _at_all_visits(np.arange(60) // 2 % 2)
    columns = {
        "batch": np.where(side, "A", "B"),
        "tube": np.arange(y.size).reshape(y.shape).astype(str),
        "number": _at_all_visits(np.argsort(np.argsort(y[:, 0], kind="stable")) + 1.0),
        "age": _at_all_visits(rng.integers(25, 75, 60).astype(float)),
        "months": _at_all_visits(rng.exponential(np.where(y[:, 0] > 0, 30, 8))),
        "discharged": _at_all_visits(np.where((y[:, 0] > 0) ^ (rng.random(60) < 0.1), "yes", "no")),
    }
    return _shifted(clean(y, rng, effect), 2.0 * side, rng, **columns)


def sparse_counts(rng: Rng) -> rj.Cohort:
    """Return a cohort of counts that are mostly zeros, at uneven depths."""
    cohort = clean(halves(60), rng)
    means = np.exp(2 * (cohort.x - 9) + rng.normal(0, 0.5, (60, 1, VISITS)))
    return replace(cohort, x=rng.poisson(means).astype(float))


def random_gaps(rng: Rng) -> rj.Cohort:
    """Return the package's own synthetic cohort, whose genes move together and have a long tail."""
    return rj.datasets.synthetic(60, GENES, VISITS, seed=int(rng.integers(2**31)))


CLEAN: dict[str, Maker] = {
    "noise": partial(clean, halves(60)),
    "a true signal": partial(clean, halves(60), effect=2),
    "harmless columns": partial(harmless_columns, 0),
    "harmless columns, a true signal": partial(harmless_columns, 1.5),
    "7 genes": partial(clean, halves(285), effect=1, genes=7),
    "5,000 genes": partial(clean, halves(30), genes=5000),
    "10 patients": partial(clean, halves(10), effect=2),
    "2,000 patients": partial(clean, halves(2000), effect=1, genes=20),
    "sparse counts": sparse_counts,
    "sparse counts, clr": lambda rng: sparse_counts(rng).normalised("clr"),
    "datasets.synthetic": random_gaps,
    "five genes of 30 that tell": partial(planted, 40, 1.5),
    **{title: make for title, (make, _) in NULLS.items()},
}


def warned(make: Maker, runs: int) -> str:
    """Return the share of `runs` made cohorts that get any warning, as text."""
    found = [bool(audit.findings(make(np.random.default_rng(seed)))) for seed in range(runs)]
    return f"{np.mean(found):.0%}"


def main() -> None:
    """Print the flawed designs, without and with their option; and then the clean ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    for title, (make, option, remedy) in FLAWS.items():
        mended = warned(lambda rng, make=make, remedy=remedy: remedy(make(rng)), runs)
        row(title, warned(make, runs), option, mended)
    row("a survival time, cut at a year", warned(cut_survival, runs))
    for title, make in CLEAN.items():
        row(title, warned(make, runs))


if __name__ == "__main__":
    main()
