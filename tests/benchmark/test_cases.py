"""Each case's check passes its true answer, and fails when any one problem of it is spoiled."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from sklearn.svm import SVC

import repjax as rj
from repjax.benchmark import cases, conditions, witness

SIZE, BATCH = (12, 20, 3), 70


def spoiled(tree, place, change):
    def one(leaf):
        leaf = np.array(leaf)
        leaf[place] = change(leaf[place])
        return leaf

    return jax.tree.map(one, tree)


@pytest.fixture(scope="module")
def solved():
    chosen = cases.Selection(names=("nnls", "svm", "cp_als"), batches=(BATCH,))
    return {case.name.split()[0]: (case, case.run()) for case in cases.cases(chosen)}


@pytest.mark.parametrize(
    ("name", "field", "change"),
    [
        ("nnls", "x", lambda x: 0 * x - 7),
        ("nnls", "x", lambda x: x + 0.01),
        ("nnls", "x", lambda x: x * np.nan),
        ("nnls", "converged", np.logical_not),
        ("svm", "weights", np.negative),
        ("svm", "weights", lambda weights: 1.1 * weights),
        ("svm", "bias", lambda bias: bias + 0.1),
        ("cp_als", "factors", lambda factor: 0 * factor),
        ("cp_als", "factors", lambda factor: factor * [1, 0, 0]),
        ("cp_als", "factors", lambda factor: 1.02 * factor),
        ("cp_als", "loss", lambda loss: 0.99 * loss),
    ],
)
def test_one_spoiled_problem_fails_a_solvers_batch(solved, name, field, change):
    case, answer = solved[name]
    assert case.is_right(answer)
    for place in np.random.default_rng(0).choice(BATCH, 3):
        wrong = answer._replace(**{field: spoiled(getattr(answer, field), place, change)})
        assert not case.is_right(wrong)


def test_a_true_optimum_of_too_low_a_rank_fails_both_of_cps_checks():
    rng = np.random.default_rng(0)
    planted = [rng.gamma(1, size=(size, 3)) for size in SIZE]
    x = conditions.reconstruct(planted) + 0.1 * rng.normal(size=SIZE)
    for rank in 1, 3:
        factors, loss, *_ = jax.device_get(rj.cp_als(x, rank, max_rank=3))
        assert conditions.fits_as_well(loss, factors, planted, x) == (rank == 3)
        assert conditions.solves_cp(factors, x) == (rank == 3)


def test_no_dual_can_prove_a_wrong_classifier_and_libsvms_own_proves_it_right():
    rng = np.random.default_rng(0)
    features, y = rng.normal(size=(40, 5)) + 3, np.sign(rng.normal(size=40))
    peer = SVC(C=1 / 4, kernel="linear", tol=1e-9).fit(features, y)
    dual = np.zeros((1, 40))
    dual[0, peer.support_] = 4 * peer.dual_coef_
    assert conditions.solves_svm(peer.coef_, peer.intercept_, dual, features, y, 0.1)
    forged = np.vstack([dual, 5 * dual, y, y > 0, rng.normal(size=(50, 40))])
    assert not conditions.solves_svm(
        1.3 * peer.coef_, peer.intercept_, forged, features, y, 0.1
    ).any()


@pytest.fixture(scope="module", params=["paper", "wide", "sweeps"])
def swept(request):
    """The wide cohort has missed visits, and the paper's has scattered gaps."""
    size = (30, 150, 3) if request.param == "wide" else SIZE
    (case,) = cases.cases(cases.Selection(names=[request.param], size=size, batches=[2]))
    answer = case.run()
    assert case.is_right(answer)
    return case, answer


@pytest.mark.parametrize("protocol", ["observed", "recursive", "forecast"])
def test_one_spoiled_score_fails_a_sweep_in_any_fold_and_cell(swept, protocol):
    (case, answer), rng = swept, np.random.default_rng(0)
    for change in lambda score: 1.2 * score + 0.3 * np.sign(score), lambda score: np.nan:
        place = tuple(rng.integers(answer.scores[protocol].shape))
        scores = answer.scores | {protocol: spoiled(answer.scores[protocol], place, change)}
        is_tuple = isinstance(answer, tuple)
        wrong = answer._replace(scores=scores) if is_tuple else replace(answer, scores=scores)
        assert not case.is_right(wrong)


@pytest.mark.parametrize("part", ["factors", "classifiers"])
def test_a_fault_that_a_sweep_shares_with_its_witness_is_not_taken_on_trust(part, monkeypatch):
    """The check's own tolerance on the scores is opened, so only the proofs can fail it."""
    (case,) = cases.cases(cases.Selection(names=["tall"], size=SIZE))
    answer, true = case.run(), getattr(witness, part)
    monkeypatch.setattr("repjax.benchmark.reference._MISS", np.inf)
    assert case.is_right(answer)
    monkeypatch.setattr(witness, part, lambda *given: spoiled(true(*given), 0, lambda a: 1.5 * a))
    assert not case.is_right(answer)
