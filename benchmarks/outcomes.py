"""Made cohorts whose response is a score, a grade or a censored time.

Ten of 100 genes follow each patient's risk, which is standard normal, with the given `slope`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import repjax as rj
from repjax.core.names import numbered
from repjax.study.cohort.endpoint import Endpoint

GENES, TELLING, VISITS = 100, 10, 4
Rng = np.random.Generator

SCORE = Endpoint("score", "lower", response="score", pending=True)
GRADES = Endpoint("grade", grades=("PD", "SD", "PR", "CR"), response="recist", pending=True)
TIME = Endpoint("time", response="days", event="died", pending=True)


def following(
    risk: np.ndarray,
    slope: Any,
    rng: Rng,
    own: float = 0.5,
    size: tuple[int, int] = (GENES, VISITS),
) -> rj.Cohort:
    """Return genes with no response yet. The `slope` may differ by visit.

    The noise has a spread of 1, and that share is the patient's `own`.
    """
    shape = len(risk), *size
    x = own**0.5 * rng.normal(size=(*shape[:2], 1)) + (1 - own) ** 0.5 * rng.normal(size=shape)
    x[:, :TELLING] += slope * risk[:, None, None]
    names = numbered("P", len(risk)), numbered("g", size[0]), tuple(map(str, range(size[1])))
    return rj.Cohort(x, np.full(shape[::2], np.nan), *names)


def at_all_visits(values: np.ndarray, visits: int = VISITS) -> np.ndarray:
    """Repeat each patient's one value at every visit, as `[patient, visit]`."""
    return np.tile(values[:, None], visits).astype(float)


def scored(
    slope: float, rng: Rng, patients: int = 60, noise: float = 0.0, own: float = 0.5
) -> rj.Cohort:
    """Return a cohort with one score for each patient, which is their risk plus some noise."""
    risk = rng.normal(size=patients)
    score = risk + noise * rng.normal(size=patients)
    return following(risk, slope, rng, own)._with_graded(SCORE, at_all_visits(score))


def mirrored(rng: Rng) -> rj.Cohort:
    """Return a cohort in which ten genes follow a covariate, which alone tells of the score."""
    known = rng.normal(size=60)
    cohort = replace(following(known, 1, rng), covariates=known[:, None])
    return cohort._with_graded(SCORE, at_all_visits(known + 0.7 * rng.normal(size=60)))


def skewed(rng: Rng, slope: float = 0) -> rj.Cohort:
    """Return a cohort whose score and ten of 30 genes follow z, recorded as 200 exp(1.5 z).

    With a `slope`, ten others follow the rest of the score.
    """
    known, rest = rng.normal(size=(2, 80))
    cohort = following(known, 1, rng, size=(30, 3))
    cohort.x[:, -10:] += slope * rest[:, None, None]
    cohort = replace(cohort, covariates=200 * np.exp(1.5 * known)[:, None])
    return cohort._with_graded(SCORE, at_all_visits(known + 0.7 * rest, 3))


def known_late(rng: Rng, slope: float = 0) -> rj.Cohort:
    """Return a score at three visits, of which the last is the endpoint. Genes mirror the first.

    With a `slope`, ten others follow the last change of the score.
    """
    scores = np.cumsum(rng.normal(size=(80, 3)) * [1, 0.5, 0.5], axis=1)
    x = following(scores[:, 0], 1, rng, size=(30, 3)).x
    x[:, -10:] += slope * 2 * np.diff(scores)[:, 1, None, None]
    table = pd.DataFrame(x.mT.reshape(-1, 30), columns=list(numbered("g", 30)))
    patient, visit = np.indices(scores.shape).reshape(2, -1)
    table = table.assign(patient=patient, visit=visit, das=scores.ravel())
    return rj.read_cohort(table, response="das", better="lower", known_at=2)


def on_treatment(slope: float, rng: Rng, noise: float = 0.7) -> rj.Cohort:
    """Return 60 patients at two visits. Ten of 30 genes follow the risk at the second alone."""
    risk = rng.normal(size=60)
    cohort = following(risk, np.array([0, slope]), rng, size=(30, 2))
    return cohort._with_graded(SCORE, at_all_visits(risk + noise * rng.normal(size=60), 2))


def graded(slope: float, rng: Rng, patients: int = 60) -> rj.Cohort:
    """Return a `scored` cohort in four grades, with over half of the patients in the worst."""
    cohort = scored(slope, rng, patients)
    return cohort._with_graded(GRADES, np.digitize(-cohort.scores, [0.2, 0.8, 1.5]).astype(float))


def timed(
    slope: float, rng: Rng, patients: int = 80, follow_up: float = 2.8, own: float = 0.5
) -> rj.Cohort:
    """Return a cohort of survival times, whose log hazard is 1.5 times the risk.

    At the default `follow_up`, about 39% are censored.
    """
    risk = rng.normal(size=patients)
    return _censored(
        following(risk, slope, rng, own), risk, rng.uniform(0, follow_up, patients), rng
    )


def cut_short(slope: float, rng: Rng) -> rj.Cohort:
    """Return a `timed` cohort whose visits are so late that many patients give no sample.

    Those patients have had their event by then.
    """
    cohort = timed(slope, rng)
    late = cohort.scores <= [0, 90, 150, 270]
    scores, events = (np.where(late, np.nan, each) for each in (cohort.scores, cohort.events))
    return replace(cohort, x=np.where(late[:, None], np.nan, cohort.x))._with_graded(
        TIME, scores, events
    )


def censored_by_arm(slope: float, rng: Rng) -> rj.Cohort:
    """Return a cohort of which a third is followed a tenth as long, as 20 genes give away."""
    risk, brief = rng.normal(size=80), np.arange(80) % 3 == 0
    cohort = following(risk, slope, rng)
    cohort.x[:, -20:] += 1.5 * brief[:, None, None]
    return _censored(cohort, risk, rng.uniform(0, np.where(brief, 0.8, 8)), rng)


def _censored(cohort: rj.Cohort, risk: np.ndarray, until: np.ndarray, rng: Rng) -> rj.Cohort:
    """Give the cohort survival times in days, drawn by `risk` and censored at `until` years."""
    time = rng.exponential(np.exp(-1.5 * risk))
    days = 30 + 365 * np.minimum(time, until)  # after the last sample
    return cohort._with_graded(TIME, at_all_visits(days), at_all_visits(time <= until))


DESIGNS = {
    "a score, slope 0.25": partial(scored, 0.25),
    "a score, slope 0.32": partial(scored, 0.32),
    "the same, with a noisy score and no level of a patient's own": partial(
        scored, 0.32, noise=0.9, own=0
    ),
    "four grades, slope 0.32": partial(graded, 0.32),
    "noise: a score": partial(scored, 0),
    "noise: four grades": partial(graded, 0),
    "noise: genes that mirror a covariate": mirrored,
    "noise: genes that mirror a skewed covariate": skewed,
    "the same, with a signal at slope 0.5": partial(skewed, slope=0.5),
    "noise: genes that mirror an earlier score": known_late,
    "that, with a signal at slope 0.5": partial(known_late, slope=0.5),
    "a score that genes follow on treatment alone, slope 0.55": partial(on_treatment, 0.55),
    "noise: two visits": partial(on_treatment, 0),
    "a time, slope 0.4": partial(timed, 0.4),
    "the same, with samples that add little to the first": partial(timed, 0.4, own=0.8),
    "the same, with samples lost to early events": partial(cut_short, 0.4),
    "noise: samples lost to early events": partial(cut_short, 0),
    "noise: a time": partial(timed, 0),
    "noise: a time, 80% censored": partial(timed, 0, follow_up=0.22),
    "noise: censoring by an arm that genes show": partial(censored_by_arm, 0),
}
