"""Made cohorts in which the truth about the genes is known."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import repjax as rj

GENES, VISITS = 30, 4
Maker = Callable[[np.random.Generator], rj.Cohort]


def noise(y: np.ndarray, rng: np.random.Generator) -> rj.Cohort:
    """Return a cohort with the responses `y`, whose genes say nothing about them.

    The genes are correlated, and partly the same at all of a patient's visits.
    """
    own = rng.normal(size=(len(y), GENES + 2, 1)) + rng.normal(size=(len(y), GENES + 2, VISITS))
    x = own[:, 2:] + rng.normal(0, 0.5, (GENES, 2)) @ own[:, :2]
    return replace(rj.datasets.synthetic(len(y), GENES, VISITS), x=x / x.std(), y=y)


def fixed(patients: int, poor: int, rng: np.random.Generator) -> rj.Cohort:
    """Return a cohort of noise in which each patient has one response, and `poor` are poor."""
    return noise(np.tile(np.where(np.arange(patients) < poor, -1.0, 1)[:, None], VISITS), rng)


def changing(rise: float, drift: float, rng: np.random.Generator) -> rj.Cohort:
    """Return a cohort of noise whose responses persist and may `rise`. Its genes may `drift`."""
    time = np.linspace(-1, 1, VISITS)
    state = rng.normal(size=(20, 1)) + 0.7 * rng.normal(size=(20, VISITS)) + rise * time
    cohort = noise(np.sign(state), rng)
    return replace(cohort, x=cohort.x + drift * rng.normal(size=(GENES, 1)) * time)


def confounded(kind: str, rng: np.random.Generator) -> rj.Cohort:
    """Return a cohort in which a covariate, a site or a family moves both genes and response."""
    group = np.arange(40) % {"covariates": 40, "sites": 4, "families": 20}[kind]
    cause = rng.normal(size=40)[group]
    cohort = noise(
        np.tile(np.sign(cause - np.median(cause) + rng.normal(0, 0.7, 40))[:, None], VISITS), rng
    )
    known: Any = (
        {"covariates": cause[:, None]}
        if kind == "covariates"
        else {"groups": tuple(map(str, group))}
    )
    patterns = cause[:, None] * rng.normal(size=GENES)
    if kind == "families":  # alike in genes and in response, for unrelated reasons
        patterns = rng.normal(size=(40, GENES))[group]
    return replace(cohort, x=cohort.x + patterns[..., None], **known)


def shuffled(cohort: rj.Cohort, rng: np.random.Generator) -> rj.Cohort:
    """Return the cohort with its genes shuffled among the patients."""
    return replace(cohort, x=rng.permutation(cohort.x))


def planted(patients: int, effect: float, rng: np.random.Generator) -> rj.Cohort:
    """Return equally many good and poor patients, who differ by `effect` SDs in five genes."""
    cohort = fixed(patients, patients // 2, rng)
    cohort.x[:, :5] += effect / 2 * cohort.y[:, None]
    return cohort


NULLS: dict[str, tuple[Maker, int | None]] = {
    "20 patients, half poor, one left out": (partial(fixed, 20, 10), None),
    "20 patients, half poor, five folds": (partial(fixed, 20, 10), 5),
    "40 patients, five poor, one left out": (partial(fixed, 40, 5), None),
    "40 patients, five poor, five folds": (partial(fixed, 40, 5), 5),
    "responses that persist": (partial(changing, 0, 0), 5),
    "responses that rise": (partial(changing, 1.5, 0), 5),
    "responses that rise, genes that drift": (partial(changing, 1.5, 2), 5),
    "the same, one left out": (partial(changing, 1.5, 2), None),
    "genes that mirror a covariate": (partial(confounded, "covariates"), 5),
    "four sites that differ": (partial(confounded, "sites"), None),
    "twenty families": (partial(confounded, "families"), 5),
}
