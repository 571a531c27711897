"""A scikit-learn classifier as a rival. It runs on the host, between the compiled stages."""

import textwrap
from typing import Any, ClassVar

import numpy as np
from jax import Array

from repjax.core.protocols import FORECAST, PROTOCOLS
from repjax.errors import InputError
from repjax.methods.base import Rival, Scores

_SUREST = 1e-6  # a forest says 0 and 1, whose log odds would be infinite


class Estimator(Rival):
    """Like the paper's rivals, it sees each sample's completed genes and no feedback."""

    prototype: ClassVar[Any]

    @classmethod
    def of(cls, label: str, prototype: Any) -> type["Estimator"]:
        """The method that clones `prototype` for each training set."""
        if isinstance(prototype, type):
            raise InputError(f"{label} is a class: write {prototype.__name__}()")
        log_odds = hasattr(prototype, "predict_proba")
        if not (log_odds or hasattr(prototype, "decision_function")):
            raise InputError(
                f"{label} gives no scores: a classifier needs predict_proba or "
                f"decision_function, and {type(prototype).__name__} has neither"
            )
        doc = f"scikit-learn's {textwrap.shorten(repr(prototype), 150)}, on each visit's genes."
        return type(label, (cls,), {"prototype": prototype, "log_odds": log_odds, "__doc__": doc})

    @classmethod
    def fit(cls, z: np.ndarray, y: np.ndarray) -> Any:
        """A clone with fixed seeds, fitted to the labelled samples; or their one response."""
        from sklearn.base import clone

        if len(responses := np.unique(y[y != 0])) < 2:
            return float(responses.sum())
        estimator = clone(cls.prototype)
        seeds = [k for k, v in estimator.get_params().items() if "random_state" in k and v is None]
        return estimator.set_params(**dict.fromkeys(seeds, 0)).fit(z[y != 0], y[y != 0] > 0)

    @classmethod
    def scores(cls, fitted: Any, z: np.ndarray) -> np.ndarray:
        """`[protocol, patient, visit]`, of what `fit` gave."""
        rows = z.reshape(-1, z.shape[-1])
        if isinstance(fitted, float):
            score = np.full(len(rows), fitted)
        elif cls.log_odds:
            good = fitted.predict_proba(rows)[:, 1].clip(_SUREST, 1 - _SUREST)
            score = np.log(good / (1 - good))
        else:
            score = fitted.decision_function(rows)
        scores = np.tile(np.reshape(score, z.shape[:2]), (len(PROTOCOLS), 1, 1)).astype(z.dtype)
        scores[FORECAST] = scores[FORECAST, :, :1]
        return scores

    def classify(self, z: Array) -> Scores:
        raise InputError("a scikit-learn classifier cannot be traced: use evaluate or sweep")
