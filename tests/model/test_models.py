from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy.optimize
from jax.test_util import check_grads
from sklearn.svm import SVC

import repjax as rj

CELL = {"rank": 3, "lam": 0.1, "rho": 2.0}


@pytest.fixture(scope="module")
def model(cohort):
    return rj.fit(cohort.x, cohort.y, **CELL)


def test_contributions_add_up_to_the_score(cohort, either):
    genes, feedback, intercept = rj.explain(either, cohort.x, cohort.y)
    score = rj.predict(either, cohort.x, cohort.y).score
    np.testing.assert_allclose(genes.sum(axis=1) + feedback + intercept, score, atol=1e-4)
    assert feedback[:, 1:].any()
    assert not feedback[:, 0].any()
    assert not np.ptp(intercept, axis=0).any()


def test_impute_fills_gaps_and_keeps_measured_values(cohort):
    x, seen = cohort.x.astype(np.float32) - 3, ~np.isnan(cohort.x)
    filled = np.asarray(rj.impute(x, rank=3))
    truth = rj.datasets.synthetic(14, 12, 4, missing=0).x - 3
    np.testing.assert_array_equal(filled[seen], x[seen])
    by_mean = np.nanmean(x, axis=0) - truth
    assert np.std((filled - truth)[~seen]) < 0.6 * np.std(by_mean[~seen])


def test_training_is_libsvm_on_completed_genes_and_summed_feedback(cohort, model):
    shift = np.minimum(np.nanmin(cohort.x, axis=(0, 2), keepdims=True), 0)
    z = (np.asarray(rj.impute(cohort.x, rank=3)) - shift) / np.nanstd(cohort.x, axis=(0, 2))[
        :, None
    ]
    y = np.nan_to_num(cohort.y)
    features = np.concatenate([z.swapaxes(1, 2), 2 * (y.cumsum(1) - y)[..., None]], axis=2)
    svc = SVC(kernel="linear", C=10 / np.abs(y).sum(), tol=1e-6).fit(features[y != 0], y[y != 0])
    np.testing.assert_allclose(model.weights, svc.coef_[0, :-1], atol=5e-3)
    assert model._parameters.classifier.feedback_weight == pytest.approx(
        2 * svc.coef_[0, -1], abs=5e-3
    )


def test_prediction_is_nnls_and_a_plain_loop(cohort, model):
    x, y = cohort.x.copy(), cohort.y
    x[0, :, 0], x[1, 2:, 2] = np.nan, np.nan  # no first visit; fewer genes than the rank
    prediction = rj.predict(model, x, y)
    completion, classifier = jax.tree.map(np.asarray, model._parameters)
    (shift, scale, _), gene, visit, mean, _ = vars(completion).values()
    for p in range(len(x)):
        designs, values, feedback = [], [], 0
        for t in range(4):
            z, seen = (x[p, :, t] - shift) / scale, ~np.isnan(x[p, :, t])
            designs.append((gene * visit[t])[seen])
            values.append(z[seen])
            if seen.sum() >= 3:
                loading, _ = scipy.optimize.nnls(designs[-1], values[-1])
            else:
                design = np.vstack([*designs, gene * visit[t]])
                with_mean = np.concatenate([*values, gene * visit[t] @ mean])
                loading, _ = scipy.optimize.nnls(design, with_mean)
            z = np.where(seen, z, gene * visit[t] @ loading)
            score = z @ classifier.weights + classifier.feedback_weight * feedback + classifier.bias
            feedback += np.nan_to_num(y[p, t]) or np.sign(score)
            assert float(prediction.score[p, t]) == pytest.approx(float(score), abs=1e-4)
            np.testing.assert_allclose(prediction.expression[p, :, t], z * scale + shift, atol=1e-3)


@pytest.mark.filterwarnings("ignore::repjax.ShiftWarning")
@pytest.mark.parametrize("visit", range(4))
def test_no_score_sees_its_own_response_or_a_later_visit(cohort, either, visit):
    x, y = cohort.x.copy(), cohort.y.copy()
    x[:, :, visit + 1 :] *= 5
    y[:, visit:] *= -1
    before, after = rj.predict(either, cohort.x, cohort.y).score, rj.predict(either, x, y).score
    np.testing.assert_array_equal(before[:, : visit + 1], after[:, : visit + 1])
    assert visit == 3 or not np.allclose(before, after)


def test_a_genes_units_change_nothing(cohort, either):
    cell = CELL | {"method": either.method}
    x, units = cohort.x.copy(), np.logspace(-6, 6, 12)[:, None]
    x[:, 0], x[:, 1], x[:, 2] = 0.7, np.nan, x[:, 2] - 9
    one, other = (rj.forecast(rj.fit(x, cohort.y, **cell), x[..., 0]) for x in (x, x * units))
    np.testing.assert_allclose(one.score, other.score, atol=5e-3)
    np.testing.assert_allclose(one.expression, np.asarray(other.expression) / units, atol=5e-3)


def test_response_codings_are_equivalent(cohort):
    good = cohort.y[:, 0] > 0
    codings = good, good.astype(int), np.tile(np.where(good, 1, -1)[:, None], 4)
    first, *others = (rj.fit(cohort.x, y, **CELL).weights for y in codings)
    np.testing.assert_array_equal(others, [first, first])


def test_works_under_jit_and_vmap(cohort, either):
    model = either

    def run(lam, rho, key, x, y):
        return rj.predict(
            rj.fit(x, y, rank=3, lam=lam, rho=rho, key=key, method=model.method), x, y
        ).score

    batched = jax.jit(jax.vmap(run, (0, 0, None, None, None)))
    scores = batched(np.array([0.1, 9]), np.array([2.0, 1]), jax.random.key(0), cohort.x, cohort.y)
    np.testing.assert_allclose(scores[0], rj.predict(model, cohort.x, cohort.y).score, atol=5e-3)
    assert not np.allclose(scores[0], scores[1], atol=0.1)


def test_float32_stays_float32_when_x64_is_on(cohort, either, x64):
    x = cohort.x.astype(np.float32)
    prediction = rj.forecast(rj.fit(x, cohort.y, **CELL, method=either.method), x[:1, :, 0])
    assert {leaf.dtype for leaf in jax.tree.leaves(prediction)} == {np.dtype(np.float32)}


def test_score_gradients_match_finite_differences_despite_gaps(cohort, either, x64):
    x = cohort.x.copy()
    x[0, :, 0] = np.nan
    score = jax.jit(lambda x: rj.predict(either, x, cohort.y).score)
    check_grads(score, (x,), order=1, modes=["rev"], eps=1e-6)
    gradient = jax.grad(lambda x: score(x).sum())(x)
    assert np.isfinite(gradient).all()
    assert not gradient[np.isnan(x)].any()


def test_validation_loss_is_differentiable_in_lam_and_rho(cohort, x64):
    def total(lam, rho):
        return rj.predict(
            rj.fit(cohort.x, cohort.y, rank=3, lam=lam, rho=rho), cohort.x
        ).score.sum()

    check_grads(jax.jit(total), (0.1, 2.0), order=1, modes=["rev"], eps=1e-5, rtol=1e-3)


def test_a_cohort_stands_for_its_arrays_and_is_matched_by_name(cohort, either):
    model = rj.fit(cohort, **CELL, method=either.method)
    backwards = replace(cohort, x=cohort.x[:, ::-1], genes=cohort.genes[::-1])
    for function, arrays in (rj.predict, (cohort.x, cohort.y)), (rj.forecast, [cohort.x[..., 0]]):
        np.testing.assert_array_equal(
            function(model, backwards).score, function(either, *arrays).score
        )


def test_a_model_shows_its_factors_and_prints_its_heaviest_gene(cohort, either):
    model = rj.fit(cohort, **CELL, method=either.method)
    gene, visit = model.factors
    assert (len(gene), len(visit), gene.shape[1]) == (12, 4, visit.shape[1])
    heaviest = cohort.genes[np.abs(model.weights).argmax()]
    assert repr(model).splitlines()[2].startswith(heaviest)
    assert f"<td>{heaviest}</td>" in model._repr_html_()


def test_a_visit_that_no_training_patient_attended_is_filled_like_its_neighbours(cohort):
    x = cohort.x / 10 + 5
    x[:, :, 2] = np.nan
    for method in "rep", "rep-plus":
        filled = np.asarray(rj.impute(x, rank=3, method=method))
        assert np.abs(filled[:, :, 2].mean(axis=0) - np.nanmean(x, axis=(0, 2))).max() < 0.5


@pytest.mark.filterwarnings("ignore::repjax.ShiftWarning", "ignore::repjax.ConvergenceWarning")
def test_an_undefined_score_is_an_error_or_under_jit_no_label(cohort, model):
    broken = jax.tree.map(lambda leaf: leaf * np.nan if leaf.dtype.kind == "f" else leaf, model)
    with pytest.raises(rj.InputError, match="is undefined"):
        rj.predict(broken, cohort.x)
    assert np.isnan(jax.jit(rj.predict)(broken, cohort.x).label).all()
