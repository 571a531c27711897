from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from repjax.core.protocols import RECURSIVE
from repjax.methods import METHODS, dl_hmm
from repjax.methods.base import Clinical, Patients
from repjax.solvers.svm.family import Family

RNG = np.random.default_rng(0)
Y = np.repeat(np.where(np.arange(20) % 3, 1, -1)[:, None], 5, axis=1).astype("f4")
Z = (RNG.normal(size=(20, 5, 8)) + 0.5 * Y[..., None] * (np.arange(8) < 3)).astype("f4")
NEW_Z, NEW_Y, Z, Y = Z[14:], Y[14:], Z[:14], Y[:14]
Y[0] = 0
TRAIN, NEW = (Z[Y != 0], Y[Y != 0]), NEW_Z.reshape(-1, 8)


def patients(z, y):
    blank = np.zeros((*z.shape[:2], 0), "f4")
    return Patients(z, np.ones(z.shape[:2], bool), Clinical(y, y * np.nan, blank))


@partial(jax.jit, static_argnums=0)
def scored(name, known, new, protocol, cells):
    learnt, converged = METHODS[name].train_all(known, cells, Family())
    return learnt.in_cell(0).score(new, protocol), converged


def classify(name, known=None, new=None, protocol=RECURSIVE, **cell):
    cells = {name: np.array([value], "f4") for name, value in cell.items()}
    known, new = known or patients(Z, Y), new or patients(NEW_Z, 0 * NEW_Y)
    scores, converged = scored(name, known, new, protocol, cells)
    assert converged.all()
    return np.ravel(scores)


def test_svm_matches_scikit_learn():
    expected = SVC(kernel="linear", C=10 / 65, tol=1e-6).fit(*TRAIN).decision_function(NEW)
    np.testing.assert_allclose(classify("svm", lam=0.1), expected, atol=0.01)


def test_knn_matches_scikit_learn():
    for k in 3, 10:
        good = KNeighborsClassifier(k).fit(*TRAIN).predict_proba(NEW)[:, 1]
        np.testing.assert_allclose(classify("knn", neighbours=k), 2 * good - 1, atol=1e-6)


def test_en_lr_matches_scikit_learn():
    net = LogisticRegression(C=10 / 65, l1_ratio=0.5, solver="saga", tol=1e-6, max_iter=9999)
    if net.get_params().get("penalty") == "l2":  # before scikit-learn 1.8, which infers it
        net.set_params(penalty="elasticnet")
    genes = net.fit(*TRAIN).coef_[0] != 0
    assert 0 < genes.sum() < 8
    refit = LogisticRegression(tol=1e-8).fit(TRAIN[0][:, genes], TRAIN[1])
    np.testing.assert_allclose(
        classify("en-lr", strength=0.1), refit.decision_function(NEW[:, genes]), atol=0.01
    )


def test_direct_matches_scikit_learn_in_each_protocol():
    z, y = Z[1:] - Z.min(), Y[1:]
    scores = [classify("direct", patients(z, y), patients(z, y), p, lam=0.1) for p in range(3)]
    visit, last = (
        np.tile(10 * np.eye(5), (13, 1, 1)),
        np.pad(10 * y, [(0, 0), (1, 0)])[:, :-1, None],
    )
    genes = [z, z.cumsum(axis=1) / np.arange(1, 6)[:, None], visit]
    for ours, parts in zip(scores, ([*genes, last], genes, [z[:, [0] * 5], visit]), strict=True):
        rows = np.concatenate(parts, axis=2).reshape(65, -1)
        theirs = LogisticRegression(C=10 / 65, tol=1e-8, max_iter=999).fit(rows, y.ravel())
        np.testing.assert_allclose(ours.ravel(), theirs.decision_function(rows), atol=0.02)


def test_hmm_likelihood_and_em_step_match_hmmlearn():
    hmm = pytest.importorskip("hmmlearn.hmm")
    ours = dl_hmm.HMM(jnp.array([0.3, -0.4, 0.0]), jnp.array(Z[1, :3] / 3), jnp.array(Z[2, :3] / 5))
    stay = np.append(jax.nn.sigmoid(ours.stay[:2]), [1]).astype(float)
    theirs = hmm.GaussianHMM(3, n_iter=1, init_params="", params="tmc", covars_prior=0)
    theirs.startprob_, theirs.transmat_ = np.eye(3)[0], np.diag(stay) + np.diag(1 - stay[:2], 1)
    theirs.means_, theirs.covars_ = np.array(ours.mean), np.exp(ours.log_variance)
    moments = dl_hmm.Moments(jnp.array(Z))
    prefixes = [theirs.score(Z[3, :visits]) for visits in range(1, 6)]
    np.testing.assert_allclose(dl_hmm.log_likelihood(ours, moments)[3], prefixes, rtol=1e-5)

    theirs.fit(Z[1:].reshape(-1, 8), [5] * 13)
    ours = dl_hmm.baum_welch_step(ours, moments, np.abs(Y[:, 0]), 0.0)
    np.testing.assert_allclose(ours.mean, theirs.means_, atol=1e-4)
    np.testing.assert_allclose(
        np.exp(ours.log_variance), theirs.covars_.diagonal(0, 1, 2), rtol=1e-3
    )
    np.testing.assert_allclose(
        jax.nn.sigmoid(ours.stay[:2]), theirs.transmat_.diagonal()[:2], rtol=1e-4
    )


def test_hmm_learns_and_scores_each_visit_from_its_past():
    outlier = NEW_Z.copy()
    outlier[:, -1] = 1e4
    scores, changed = (
        classify("dl-hmm", new=patients(z, 0 * NEW_Y)).reshape(6, 5) for z in (NEW_Z, outlier)
    )
    assert np.mean(np.sign(scores) == NEW_Y) > 0.75
    np.testing.assert_array_equal(scores[:, :-1], changed[:, :-1])


@pytest.mark.parametrize("visits", [1, 2])
def test_hmm_takes_short_series(visits):
    short = patients(Z[:, :visits], Y[:, :visits])
    assert np.isfinite(classify("dl-hmm", short, short)).all()
