"""A scikit-learn classifier as a rival. It runs on the host, between the compiled stages."""

import textwrap
import threading
from contextlib import nullcontext
from typing import Any, ClassVar, Self

import numpy as np

from repjax.completion import Filled
from repjax.core.protocols import FORECAST, PROTOCOLS
from repjax.errors import InputError
from repjax.methods.base import Cells, Patients, Rival
from repjax.solvers.svm.family import Family

_LEAST_PROBABILITY = 1e-6  # a forest says 0 and 1, whose log odds would be infinite
_ONE_AT_A_TIME = threading.Lock()


class Estimator(Rival):
    """Like the paper's rivals, it sees each sample's completed genes and no feedback."""

    fitted: np.ndarray  # the one object, in an array so that it has a cell axis

    prototype: ClassVar[Any]

    @classmethod
    def of(cls, label: str, prototype: Any) -> type["Estimator"]:
        """Return a new method class, which clones `prototype` for each training set."""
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
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Any]:
        """Fit a clone of the prototype, with fixed seeds, to the labelled samples.

        If they all have the same response, nothing is fitted and that response is every score.
        """
        from sklearn.base import clone

        z, y = patients.z, patients.y
        fitted = np.empty(1, object)
        responses = np.unique(y[y != 0])
        if len(responses) < 2:
            fitted[0] = float(responses.sum())
        else:
            estimator = clone(cls.prototype)
            parameters = estimator.get_params().items()
            seeds = {
                name: 0 for name, value in parameters if "random_state" in name and value is None
            }
            with _ONE_AT_A_TIME if _may_share_a_generator(estimator) else nullcontext():
                fitted[0] = estimator.set_params(**seeds).fit(z[y != 0], y[y != 0] > 0)
        return cls(fitted), np.ones(1, bool)

    def classify(self, z: Any) -> Any:
        """Return log odds if the classifier has probabilities, or else its decision function."""
        (fitted,) = self.fitted
        rows = z.reshape(-1, z.shape[-1])
        if isinstance(fitted, float):
            score = np.full(len(rows), fitted)
        elif self.log_odds:
            good = fitted.predict_proba(rows)[:, 1].clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
            score = np.log(good / (1 - good))
        else:
            score = fitted.decision_function(rows)
        return np.reshape(score, z.shape[:2]).astype(z.dtype)

    def _score_cells(self, forecasts: bool, new: Filled, *_: Any) -> Any:
        """Return `[1, protocol, new, visit]` on the host. `forecast` repeats the first visit."""
        scores = np.tile(self.classify(new.so_far), (1, len(PROTOCOLS), 1, 1))
        scores[:, FORECAST] = scores[:, FORECAST, :, :1]
        return scores


def _may_share_a_generator(part: Any) -> bool:
    """Return whether fits in several threads could draw from one random generator, and so vary.

    liblinear and libsvm each have one for the whole process, and code from outside scikit-learn
    may use them. `part` is an estimator or any of its parameters, such as a grid to search.
    """
    if isinstance(part, dict | list | tuple):
        return any(map(_may_share_a_generator, part.values() if isinstance(part, dict) else part))
    if not hasattr(part, "get_params") or isinstance(part, type):
        return "liblinear" in str(part)
    home = type(part).__module__
    if not home.startswith("sklearn.") or home.startswith("sklearn.svm"):
        return True
    # Calibration falls back on a linear SVM if it is given no estimator.
    is_svm = home == "sklearn.calibration" and part.estimator is None
    return is_svm or _may_share_a_generator(part.get_params(deep=False))
