"""What all three solvers share: weights, tolerances, step limits, and the status that results."""

import pickle
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import repjax as rj
from repjax import Status

RNG = np.random.default_rng(0)
A = RNG.normal(size=(50, 6))
B = A @ RNG.normal(size=6) + RNG.normal(size=50)
Y = np.sign(B)
X = np.einsum("pr,gr,vr->pgv", *(RNG.gamma(1, size=(n, 3)) for n in (14, 12, 6)))
X += RNG.random(X.shape)
COUNTS = RNG.integers(0, 4, 50)


class Solver(NamedTuple):
    run: Any
    objective: Any
    weights: str
    shape: tuple[int, ...]


def hinge(result):
    losses = np.maximum(1 - Y * (A @ result.weights + result.bias), 0)
    return losses.mean() + 0.005 * result.weights @ result.weights


SOLVERS = {
    "svm": Solver(lambda **o: rj.svm(A, Y, lam=0.01, **o), hinge, "sample_weight", (50,)),
    "nnls": Solver(
        lambda **o: rj.nnls(A + 3, B + 9, **o),
        lambda result: np.sum(((A + 3) @ result.x - B - 9) ** 2),
        "weights",
        (50,),
    ),
    "cp_als": Solver(lambda **o: rj.cp_als(X, 3, **o), lambda r: r.loss, "weights", (14, 12, 6)),
}


@pytest.fixture(params=SOLVERS)
def solver(request):
    return SOLVERS[request.param]


@pytest.mark.parametrize("loss", ["hinge", "cross-entropy"])
@pytest.mark.parametrize("rows", [50, 5], ids=["tall", "wide"])
def test_a_whole_weight_equals_repeats_in_the_svm(loss, rows, x64):
    a, y, counts = A[:rows], np.where(np.arange(rows) % 2, Y[:rows], -1), COUNTS[:rows] + (rows < 9)
    y[0] = 1
    weighted = rj.svm(a, y, lam=0.1, loss=loss, sample_weight=counts)
    repeated = rj.svm(a.repeat(counts, 0), y.repeat(counts), lam=0.1, loss=loss)
    np.testing.assert_allclose(np.append(*weighted[:2]), np.append(*repeated[:2]), atol=1e-5)


def test_a_whole_weight_equals_repeats_in_nnls():
    weighted, repeated = (
        rj.nnls(A, B, weights=COUNTS),
        rj.nnls(A.repeat(COUNTS, 0), B.repeat(COUNTS)),
    )
    np.testing.assert_allclose(weighted.x, repeated.x, atol=1e-5)


def test_a_cells_weight_multiplies_its_loss_in_cp():
    weights = np.random.default_rng(1).integers(0, 4, X.shape)

    def objective(factors):
        residual = X - np.einsum("pr,gr,vr->pgv", *factors)
        return np.sum(weights * residual**2) + 0.1 * sum(np.sum(f**2) for f in factors)

    weighted, plain = rj.cp_als(X, 3, weights=weights), rj.cp_als(X, 3)
    assert weighted.loss == pytest.approx(float(objective(weighted.factors)), rel=1e-5)
    assert weighted.loss < 0.95 * objective(plain.factors)
    doubled = rj.cp_als(X, 3, weights=2, reg=0.2)
    assert doubled.loss == pytest.approx(2 * float(plain.loss), rel=1e-4)


def test_a_weight_of_zero_is_a_gap_so_folds_are_a_vmap():
    trains = np.arange(14) % 2 == np.arange(2)[:, None]
    folds = jax.vmap(lambda own: rj.cp_als(X, 3, weights=own[:, None, None]))(trains)
    for loss, own in zip(folds.loss, trains, strict=True):
        gaps = rj.cp_als(np.where(own[:, None, None], X, np.nan), 3)
        assert loss == pytest.approx(float(gaps.loss), rel=1e-4)
    kept = COUNTS > 0
    ignored = rj.svm(np.where(kept[:, None], A, np.nan), Y, lam=0.01, sample_weight=kept)
    unlabelled = rj.svm(A, np.where(kept, Y, np.nan), lam=0.01)
    np.testing.assert_allclose(ignored.weights, unlabelled.weights, atol=1e-3)


@pytest.mark.parametrize("bad", [-1, np.nan])
def test_a_bad_weight_is_refused_with_its_place(solver, bad):
    weights = np.ones(solver.shape)
    weights[3] = bad
    with pytest.raises(rj.InputError, match=rf"{solver.weights}\[3.* is negative or NaN"):
        solver.run(**{solver.weights: weights})
    with pytest.raises(rj.InputError, match=r"shape \(7,\), which does not broadcast"):
        solver.run(**{solver.weights: np.ones(7)})


def test_tol_and_max_steps_are_traced_and_tighter_is_never_worse(solver):
    tol, most = np.array([0.3, 1e-2, 1e-4, 1e-4, 1e-4, -1]), np.array([5000, 5000, 5000, 3, 0, 9])
    batch = jax.device_get(jax.vmap(lambda t, m: solver.run(tol=t, max_steps=m))(tol, most))
    loose, middle, tight = (
        solver.objective(jax.tree.map(lambda a, i=i: a[i], batch)) for i in range(3)
    )
    assert tight <= middle * (1 + 1e-6) <= loose * (1 + 2e-6)
    assert batch.steps[0] <= batch.steps[1] <= batch.steps[2]
    assert batch.steps[3:5].tolist() == [3, 0]
    assert batch.status[[0, 1, 2, 4, 5]].tolist() == [
        0,
        0,
        0,
        Status.MAX_STEPS,
        Status.INVALID_INPUT,
    ]
    np.testing.assert_array_equal(batch.converged, batch.status == Status.CONVERGED)


def test_the_warning_gives_the_remedy_for_the_status(solver):
    with pytest.warns(rj.ConvergenceWarning, match="ran out of steps, so raise max_steps"):
        assert solver.run(max_steps=0).status == Status.MAX_STEPS
    with pytest.warns(rj.ConvergenceWarning, match="range, so scale the data"):
        assert rj.cp_als(X * 1e30, 3).status == Status.NOT_FINITE


def test_the_status_travels_with_a_result_but_is_no_part_of_its_tuple():
    result = jax.jit(rj.nnls)(A, B * np.inf)
    x, converged, steps = result
    for same in (
        result,
        pickle.loads(pickle.dumps(result)),
        result._replace(x=0),
        jax.device_get(result),
    ):
        assert same.status == Status.INVALID_INPUT
    assert rj.NNLSResult(x, ~converged, steps).status == Status.CONVERGED


@pytest.mark.parametrize("converged", [True, False])
def test_a_result_built_by_hand_stands_beside_a_solvers(converged):
    solved = rj.nnls(A, B)
    expected = Status.CONVERGED if converged else Status.MAX_STEPS

    def by_hand(flag):
        return rj.NNLSResult(solved.x, flag, solved.steps), solved._replace(converged=flag)

    for own in *by_hand(jnp.array(converged)), *jax.jit(by_hand)(converged):
        assert jax.lax.cond(False, lambda: solved, lambda own=own: own).status == expected
        assert jax.lax.scan(lambda *_: (solved, None), own, length=1)[0].converged
        both = jax.tree.map(lambda *leaves: jnp.stack(leaves), solved, own)
        assert both.status.tolist() == [Status.CONVERGED, expected]


def test_xla_does_not_work_on_closed_over_data_while_it_compiles(solver):
    assert "optimization_barrier" in jax.jit(lambda: solver.run()).lower().as_text()


def at(array, value):
    spoiled = array.copy()
    spoiled.flat[1] = value
    return spoiled


CHECKED = {
    "svm": (
        lambda a, y, lam, w: rj.svm(a, y, lam=lam, sample_weight=w),
        (A, Y, 0.1, np.ones(50)),
        [(0, at(A, np.inf)), (0, at(A, np.nan)), (1, (Y + 3) / 2), (1, at(Y, 0)), (1, abs(Y))],
        [(2, -1.0), (2, 0.0), (2, np.nan), (3, at(abs(Y), -1)), (3, (Y + 1) / 2)],
    ),
    "nnls": (
        lambda a, b, mask, w: rj.nnls(a, b, mask=mask, weights=w),
        (A, B, np.ones(50), np.ones(50)),
        [(0, at(A, np.inf)), (1, at(B, -np.inf))],
        [(2, at(abs(Y), 0.5)), (3, at(abs(Y), np.nan))],
    ),
    "cp_als": (
        lambda x, reg, w: rj.cp_als(x, 3, reg=reg, weights=w),
        (X, 0.1, np.ones(6)),
        [(0, at(X, np.inf))],
        [(1, -0.1), (2, -np.ones(6))],
    ),
}


@pytest.mark.parametrize("name", CHECKED)
def test_what_is_refused_outside_jit_is_invalid_inside(name):
    solve, good, of_data, of_options = CHECKED[name]
    compiled = jax.jit(solve)
    assert compiled(*good).converged
    for place, value in of_data + of_options:
        given = [*good[:place], value, *good[place + 1 :]]
        with pytest.raises(rj.InputError):
            solve(*given)
        result = compiled(*given)
        assert (result.status, result.converged) == (Status.INVALID_INPUT, False)


def test_labelled_rows_are_matched_by_name():
    names = [f"row {i}" for i in range(50)]
    a, backwards = pd.DataFrame(A, names), pd.Series(B, names)[::-1]
    np.testing.assert_array_equal(rj.nnls(a, backwards).x, rj.nnls(A, B).x)
    np.testing.assert_array_equal(
        rj.svm(a, backwards > 0, lam=0.01).bias, rj.svm(A, Y, lam=0.01).bias
    )
