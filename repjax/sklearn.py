"""repjax as a scikit-learn estimator, in which one patient is one sample."""

import traceback
from typing import Any, Literal, Self, TypeAlias

import jax
import numpy as np

from repjax.api import fitting, prediction
from repjax.core import checks
from repjax.core.containers import as_cells
from repjax.core.labels import Matcher
from repjax.errors import InputError
from repjax.methods import ModelName
from repjax.search import metrics
from repjax.study.arrays import Data, Responses, matcher_of
from repjax.study.cohort import Cohort
from repjax.study.models.matching import as_known, matched

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import ClassifierTags
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError("repjax.sklearn needs scikit-learn, which is the extra [sklearn]") from error

__all__ = ["REPClassifier"]

RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None
_AXES = "patient", "gene", "visit"


class REPClassifier(BaseEstimator):
    """A scikit-learn estimator that wraps `fit` and `predict`, for `x[patient, gene, visit]`.

    `x` may also be a cohort. Outputs have the axes and the coding of the training `y`: one for
    each visit, or one for each patient, from the mean score.

    It counts as a classifier only once it is fitted: scorers need that, while the stratified
    splitter that `cv=3` would choose for one refuses a `y` with gaps. For one response per
    patient, which scikit-learn's metrics need, pass `cv=StratifiedKFold()`.

    Args:
        rank, lam, rho, method, reg, scale: as in `repjax.fit`. The defaults are the same for both
            methods: pass `lam=1, rho=3` for those that `repjax.fit` gives rep-plus.
        protocol: "recursive" reads the genes up to each visit, and "forecast" the first's alone.
        random_state: a seed, a NumPy generator, or None for a fixed seed.

    Attributes:
        model_: the fitted `Model`.
        classes_: the training codes of a poor and of a good response.
        per_visit_: whether the training `y` had a response for each visit.

    >>> from sklearn.model_selection import cross_val_predict
    >>> cohort = rj.datasets.synthetic()
    >>> cross_val_predict(REPClassifier(), cohort.x, cohort.y, cv=3).shape
    (30, 6)
    """

    def __init__(
        self,
        *,
        rank: int = 3,
        lam: float = 0.1,
        rho: float = 1.0,
        method: ModelName = "rep",
        protocol: Literal["recursive", "forecast"] = "recursive",
        reg: float = 0.1,
        scale: bool = True,
        random_state: RandomState = 0,
    ) -> None:
        self.rank = rank
        self.lam = lam
        self.rho = rho
        self.reg = reg
        self.method = method
        self.protocol = protocol
        self.scale = scale
        self.random_state = random_state

    def fit(self, x: Data, y: Responses | None = None) -> Self:
        """Train the model.

        Args:
            x: expression `[patient, gene, visit]`, or a `Cohort`.
            y: responses `[patient, visit]` or `[patient]`; by default the cohort's.

        Returns:
            This estimator.
        """
        options = self.get_params()
        checks.choice("protocol", options.pop("protocol"), ("recursive", "forecast"))
        key = _key(options.pop("random_state"))
        given = x.y if y is None and isinstance(x, Cohort) else y
        given = as_cells("y", Matcher().match("y", given, "patient", "visit"))
        _check_cross_val_predict(given)
        self.model_ = fitting.fit(x, y, key=key, **options)
        known = given[~np.isnan(given.astype(float))]
        self.classes_ = np.unique(known.tolist() if known.dtype == object else known)
        self.per_visit_ = given.ndim == 2
        return self

    def decision_function(self, x: Data) -> np.ndarray:
        """Return the scores of `x`, positive for a good response, with the training `y`'s axes."""
        check_is_fitted(self)
        if isinstance(x, Cohort):
            apply = prediction.forecast if self.protocol == "forecast" else prediction.predict
            score = np.asarray(apply(self.model_, as_known(x, "recursive")).score)
        else:
            known = checks.array("x", self._matcher(x).match("x", x, *_AXES), *_AXES)
            if self.protocol == "forecast":
                score = np.asarray(prediction.forecast(self.model_, known[:, :, 0]).score)
            else:
                score = np.asarray(prediction.predict(self.model_, known).score)
        return score if self.per_visit_ else score.mean(axis=1)

    @available_if(lambda self: self.method == "rep-plus")
    def predict_proba(self, x: Data) -> np.ndarray:
        """Return the probabilities of a poor and of a good response, along the last axis."""
        good = metrics.probability(self.decision_function(x))
        return np.stack([1 - good, good], axis=-1)

    def predict(self, x: Data) -> np.ndarray:
        """Return the predicted responses of `x`, in the coding of the training `y`."""
        good = self.decision_function(x) > 0
        return self.classes_[good.astype(int)]

    def score(self, x: Data, y: Responses | None = None) -> float:
        """Return the accuracy on the known responses of `y`, which are by default the cohort's."""
        score = self.decision_function(x)
        if isinstance(x, Cohort):
            x = matched(self.model_, x, own_covariates=True)
            y = x.y if y is None else y
        matcher = self._matcher(x)
        matcher.match("x", x, *_AXES)  # for its patients' names
        y = matcher.match("y", y, "patient", "visit")
        signs = np.asarray(checks.signs(y, score.shape, score.dtype, train=False))
        return float(metrics.accuracy(np.atleast_2d(score), np.atleast_2d(signs)))

    def _matcher(self, x: Data) -> Matcher:
        """Return a matcher for `x` that knows the model's gene and visit names."""
        return matcher_of(x, self.model_.genes, self.model_.visits)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        if hasattr(self, "model_"):
            tags.estimator_type = "classifier"
            tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags


def _key(random_state: RandomState) -> jax.Array:
    """Return a JAX key for a scikit-learn `random_state`. A generator is advanced by the draw."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return jax.random.key(int.from_bytes(random_state.bytes(3)))
    seed = 0 if random_state is None else random_state
    return jax.random.key(checks.count("random_state", seed, least=0))


def _check_cross_val_predict(y: np.ndarray) -> None:
    """Refuse a `y` for which a calling `cross_val_predict` could not gather the scores.

    That function takes each visit, and NaN, for a class, and then fails obscurely.

    It tells an estimator nothing of what it will ask for, so only its own frame can.
    """
    callers = (frame for frame, _ in traceback.walk_stack(None))
    asked = [f.f_locals.get("method") for f in callers if f.f_code.co_name == "_fit_and_predict"]
    if asked and asked[0] != "predict" and (y.shape[1:] not in [(), (2,)] or y.max() > 1):
        raise InputError(
            f"cross_val_predict(method={asked[0]!r}) needs one known response for each patient: "
            "give it such a y[patient], or get every visit's score from repjax.sweep"
        )
