"""The kinds of signal that time-course studies look for, planted in made or in real expression."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import repjax as rj

MODULES, VISITS = 8, 4
Course = Callable[[np.ndarray], np.ndarray]  # of the time, from 0 to 1
COURSES: dict[str, Course] = {
    "level": np.ones_like,
    "change": lambda time: 1.0 * (time > 0),
    "wave": lambda time: np.interp(time, np.linspace(0, 1, 4), [0, 1, 0, -1]),
    "ramp": lambda time: time,
    "spike": lambda time: 1.0 * (np.arange(len(time)) == len(time) // 2),
    "fading": lambda time: (1 - time) ** 2,
}


class Signal(NamedTuple):
    """A signal to plant: its course over the visits, its number of genes, and its size.

    `effect` is added to the `carriers` genes of good responders, and subtracted from poor ones'.
    """

    course: str
    carriers: int
    effect: float
    patients: int = 60
    genes: int = 300
    own_level: float = 1.5  # its spread, where that of a visit's noise is 1

    def made(self, rng: np.random.Generator) -> rj.Cohort:
        """Return a made cohort with this signal, in noise with modules of correlated genes."""
        x = self.own_level * self._noise(1, rng) + self._noise(VISITS, rng)
        return self._planted(replace(rj.datasets.synthetic(*x.shape), x=x), 1.0, rng)

    def in_real(self, cohort: rj.Cohort, rng: np.random.Generator) -> rj.Cohort:
        """Return a real cohort with new responses, and with this signal planted in its genes.

        The effect's unit is a gene's spread, or for a change its spread in time.
        """
        x = cohort.x
        about = np.nanmean(x, axis=(0, 2) if self.course == "level" else 2, keepdims=True)
        unit = np.sqrt(np.nanmean((x - about) ** 2, axis=(0, 2)))[:, None]
        return self._planted(replace(cohort, scores=None), unit, rng)

    def told_auc(self, cohort: rj.Cohort, folds: np.ndarray) -> float:
        """Return the last visit's AUC of a logistic regression that knows course and sparsity."""
        course = COURSES[self.course](np.linspace(0, 1, len(cohort.visits)))
        x = np.nan_to_num(cohort.x - np.nanmean(cohort.x, axis=0))
        summary = x @ (course if self.course == "level" else course - course.mean())
        keep = SelectKBest(k=min(2 * self.carriers, x.shape[1]) if self.carriers < 10 else "all")
        model = make_pipeline(StandardScaler(), keep, LogisticRegression(max_iter=1000))
        summary, good = summary[:, summary.std(axis=0) > 0], cohort.y[:, -1] > 0
        cv = PredefinedSplit(folds)
        scores = cross_val_predict(model, summary, good, cv=cv, method="decision_function")
        return float(roc_auc_score(good, scores))

    def _noise(self, visits: int, rng: np.random.Generator) -> np.ndarray:
        """Return noise `[patient, gene, visit]` of spread 1, correlated within modules."""
        modules = rng.normal(size=(self.patients, MODULES, visits))
        shared = modules[:, np.arange(self.genes) % MODULES]
        return 0.5 * shared + 0.75**0.5 * rng.normal(size=shared.shape)

    def _planted(
        self, cohort: rj.Cohort, unit: np.ndarray | float, rng: np.random.Generator
    ) -> rj.Cohort:
        """Deal new responses, and add the signal to random genes, in multiples of `unit`."""
        patients, genes, visits = cohort.x.shape
        y = rng.permutation(np.where(np.arange(patients) % 2, 1.0, -1))
        sizes = self.effect * (rng.permutation(genes) < self.carriers)[:, None] * unit
        shift = y[:, None, None] * sizes * COURSES[self.course](np.linspace(0, 1, visits))
        return replace(cohort, x=cohort.x + shift, y=np.tile(y[:, None], visits))


KINDS = {
    "level": Signal("level", 30, 0.6, patients=40),
    "change": Signal("change", 30, 0.6, patients=40, own_level=3),
    "wave": Signal("wave", 30, 0.5, own_level=0.5),
    "few": Signal("level", 5, 1.3, genes=5000),
    "few change": Signal("change", 5, 1.0, genes=5000, own_level=3),
}
# These show what the five do not: courses that no view has the shape of.
OTHER_KINDS = {
    "ramp": Signal("ramp", 30, 0.7, own_level=3),
    "spike": Signal("spike", 30, 0.7),
    "fading": Signal("fading", 30, 0.9),
    "few wave": Signal("wave", 5, 1.2, genes=5000),
}
IN_REAL = {
    "level": Signal("level", 20, 0.4),
    "change": Signal("change", 20, 0.6),
    "wave": Signal("wave", 20, 0.6),
    "few": Signal("level", 4, 0.9),
    "few change": Signal("change", 4, 1.3),
}
# Far more genes than patients, so that some look telling by chance.
WIDE_NOISE = {
    "30 patients, 3,000 genes": Signal("level", 0, 0, 30, 3000),
    "the same, with little that is a patient's own": Signal("level", 0, 0, 30, 3000, 0.3),
}
