import re

import jax
import numpy as np
import pytest

import repjax as rj

X, Y = np.ones((4, 3, 2)), np.array([1, 1, -1, -1])
INFINITE = np.where(np.arange(24).reshape(X.shape) == 9, np.inf, X)


def fit(x=X, y=Y, **changes):
    return rj.fit(x, y, **{"rank": 2, "lam": 1, "rho": 1} | changes)


MISTAKES = {
    "x must have the axes [patient, gene, visit]": lambda: fit(X[0]),
    "x is empty: its gene axis": lambda: fit(X[:, :0]),
    "x[1, 1, 1] is infinite": lambda: fit(INFINITE),
    "x[0, 0, 0] is infinite in float32": lambda: fit(X * 1e300),
    "x has no measured value": lambda: fit(X * np.nan),
    "x must be a rectangular array": lambda: fit([[[1], [1, 2]]]),
    "y must have shape (4, 2) or (4,)": lambda: fit(y=Y[:3]),
    "y must hold real numbers": lambda: fit(y=["good"] * 4),
    "y has an unknown response coding (1, 2)": lambda: fit(y=[1, 1, 2, 2]),
    "y has an unknown response coding (-1, 0, 1)": lambda: fit(y=[1, 0, -1, 1]),
    "y has one class only (poor)": lambda: fit(y=[0, 0, 0, np.nan]),
    "lam must be positive, not 0": lambda: fit(lam=0),
    "lam must be positive, not nan": lambda: fit(lam=np.nan),
    "lam must be one number": lambda: fit(lam=[1, 2]),
    "rho must be at least 0": lambda: fit(rho=-1),
    "rank must be a whole number": lambda: fit(rank=2.5),
    "rank fixes array shapes": lambda: jax.jit(lambda rank: fit(rank=rank))(2),
    "grid.rank fixes array shapes": lambda: jax.jit(lambda rank: rj.Grid(rank))(2),
    "weights must come from gene_weights": lambda: rj.report.plot_genes(X[0, :, 0], None),
    "sweep must come from sweep": lambda: rj.report.plot_grid(rj.Grid()),
    "method must be one of rep": lambda: fit(method="pca"),
    "key must be None or come from": lambda: fit(key=3),
    "model must come from fit": lambda: rj.predict(X, X),
    "x has 2 genes, but the model has 3": lambda: rj.predict(fit(), X[:, :2]),
    "baseline must have the axes [patient, gene]": lambda: rj.forecast(fit(), X),
    "b has 3 rows, but a has 2": lambda: rj.nnls(np.eye(2), np.ones(3)),
    "features[0, 0] is NaN": lambda: rj.svm([[np.nan], [1]], [0, 1], lam=1),
    "folds is 5, more than the 4 patients": lambda: rj.sweep(X, Y, folds=5),
    "folds puts all patients in one fold": lambda: rj.sweep(X, Y, folds=[0] * 4),
    "folds must name one for each of 4": lambda: rj.sweep(X, Y, folds=[0, 1]),
    "folds[1] parts a patient from their group": lambda: rj.sweep(
        X, Y, folds=[0, 1] * 2, groups=[*"aabb"]
    ),
    "x has one group": lambda: rj.sweep(X, Y, groups=["a"] * 4),
    "groups[3] is NaN": lambda: rj.evaluate(X, Y, groups=["a", "a", "b", None]),
    "y is missing": lambda: rj.evaluate(X),
    "rep needs rank, lam and rho": lambda: rj.fit(X, Y, rank=2),
    "covariates need a row for each of 4": lambda: fit(covariates=[1, 2]),
    "x has one patient": lambda: rj.sweep(X[:1], [[1, -1]]),
    "a is too small for float32": lambda: rj.nnls([[1e-50]], [1]),
    "b is too small for float32": lambda: rj.nnls([[1e-30], [0]], [1e-50, np.nan]),
    "x is too small for float32": lambda: rj.cp_als(np.full((2, 2), 1e-40), 1),
    "grid.rho is empty": lambda: rj.Grid(rho=()),
    "grid.lam must be positive": lambda: rj.Grid(lam=(1, -1)),
    "memory must be a positive size": lambda: rj.sweep(X, Y, memory="lots"),
    "call it outside jit": lambda: jax.jit(rj.sweep)(X, Y),
}


@pytest.mark.filterwarnings("ignore:no gene differs")
@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(rj.InputError, match=re.escape(message)):
        MISTAKES[message]()
