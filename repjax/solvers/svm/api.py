"""The public `svm`, which checks its arguments."""

from jax import Array
from jax.typing import ArrayLike

from repjax.core import checks
from repjax.core.labels import Matcher
from repjax.runtime import meshes
from repjax.runtime.compiling import opaque
from repjax.solvers.status import Status, Stop, warn_of_status
from repjax.solvers.svm.family import Family, LossName, make_family
from repjax.solvers.svm.solver import SVMResult, solve_svm

_ADVICE = {
    Status.MAX_STEPS: "scale the features, raise lam or use float64",
    Status.IMPRECISE: "centre the features",
}


def svm(
    features: checks.Numbers,
    y: checks.Numbers,
    *,
    lam: ArrayLike,
    sample_weight: checks.Numbers | None = None,
    loss: LossName = "hinge",
    l1: ArrayLike | None = None,
    l1_radius: ArrayLike | None = None,
    nonnegative: bool = False,
    tol: ArrayLike | None = None,
    max_steps: ArrayLike | None = None,
) -> SVMResult:
    """Minimise mean(loss(y (features w + b))) + lam/2 ‖w‖² + l1 ‖w‖₁, with w in a convex set.

    By default this is libsvm's problem at C = 1 / (lam n). Where a range of intercepts is optimal,
    the result has its midpoint. It has derivatives of any order in `features`, `lam`,
    `sample_weight`, `l1` and `l1_radius`.

    It takes steps of ADMM until the duality gap proves the objective within `tol` of the optimum.
    Another batch or device may stop a step apart, so float32 scores repeat to about three digits.
    If features far from 0 do not converge in float32, centre them.

    Args:
        features: `[sample, feature]`, with no NaN in a row that is used.
        y: `[sample]` as ±1, 0/1 or booleans. A row whose label is NaN is left out.
        lam: the ridge weight, above 0.
        sample_weight: `[sample]`, each row's weight in the mean. A whole number equals so many
            repeats of the row, and 0 leaves it out.
        loss: "hinge" or "cross-entropy".
        l1: the weight of an ℓ1 penalty.
        l1_radius: a bound on ‖w‖₁.
        nonnegative: whether w ≥ 0.
        tol: the relative duality gap to reach. The default promises 10⁻³, and goes on until the
            scores have settled. In float64 it aims at 10⁻¹¹ for 5,000 steps, which takes longer.
        max_steps: by default 20,000.

    >>> rj.svm([[0.0], [2.0]], [0, 1], lam=0.1).weights.round(2).tolist()
    [1.0]
    """
    with checks.also_traced() as validity:
        match = Matcher().match
        features = match("features", features, "sample", "feature")
        y, sample_weight = match("y", y, "sample"), match("sample_weight", sample_weight, "sample")
        features = checks.array("features", features, "sample", "feature")
        shape, dtype = features.shape[:1], features.dtype
        y = checks.on_host(checks.signs(y, shape, dtype, train=True))
        weight = None
        if sample_weight is not None:
            weight = checks.weights("sample_weight", sample_weight, shape, dtype)
            y = y * (weight > 0).astype(dtype)
            checks.refuse_one_class("y, where sample_weight is not 0,", y)
        values, cause = checks.on_host(features), "fill the gaps first, or set that row's y to NaN"
        checks.refuse("features", (values != values) & (y != 0)[:, None], f"is NaN: {cause}")
        family = make_family(loss, l1, l1_radius, nonnegative, None)
        lam = checks.scalar("lam", lam, dtype)
        stop = Stop.checked(tol, max_steps, dtype)
    result = _svm(features, y, lam, family, weight, stop, validity.valid)
    warn_of_status(result.status, "svm", _ADVICE)
    return result


@meshes.jit()
def _svm(
    features: Array,
    y: Array,
    lam: Array,
    family: Family,
    weight: Array | None,
    stop: Stop,
    valid: Array | None,
) -> SVMResult:
    result = solve_svm(opaque(features), y, lam, family, weight=weight, stop=stop)
    return result.unless_invalid(valid)
