"""Train and score a scikit-learn classifier, which cannot be compiled, on a completed fold."""

from functools import cache
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax import Array

from repjax.methods.base import Clinical, Method, Patients
from repjax.search.engine.fold import NOBODY, Completed, Fold, Learner, Results


def train_and_score(learner: Learner, fold: Fold, completed: Completed) -> Results:
    """Return what the function of this name in `fold.py` gives for a method in JAX."""
    z, who = completed.z[learner.fills], fold.patients.train
    settings, versions = completed.new.so_far.shape[:2]

    def with_responses(y: Array, versions: int) -> np.ndarray:
        """Return scores `[setting, version, protocol, new, visit]`."""
        unknown: Any = None
        responses: Any = np.where(who[:, None] == NOBODY, 0, y[who])
        clinical = Clinical(responses, unknown, unknown)

        @cache
        def trained(setting: int) -> Method:
            patients = Patients(z[setting], completed.present.train, clinical)
            return learner.method.train_all(patients, {}, fold.family)[0]

        def score(setting: int, version: int) -> Any:
            new = jax.tree.map(itemgetter((setting, version)), completed.new.expression)
            return trained(setting % len(z))._score_cells(False, new, unknown, unknown)[0]

        return np.array([[score(s, v) for v in range(versions)] for s in range(settings)])

    true = with_responses(fold.clinical.y, versions)
    shuffled = [with_responses(fold.clinical.y[order], 1) for order in fold.shuffles]
    scores = np.concatenate([true[:, :1], *shuffled], axis=1)
    gene_parts = (true[:, :1] - true[:, 1:]) / 2 if versions > 1 else None
    return Results(scores[:, None], gene_parts, None, None, completed.new.converged[:, None])
