import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from repjax.evaluation import metrics


@given(st.integers(0, 10**6))
def test_weighted_metrics_match_scikit_learn_with_ties_and_gaps(seed):
    rng = np.random.default_rng(seed)
    y, score = rng.integers(-1, 2, (15, 4)), rng.integers(-3, 4, (15, 4)) / 2
    weight = rng.integers(1, 4, 15)
    good, seen, each = y[y != 0] > 0, score[y != 0], weight[np.nonzero(y)[0]]
    expected = {
        "accuracy": reference.accuracy_score(good, seen > 0, sample_weight=each),
        "balanced_accuracy": reference.balanced_accuracy_score(good, seen > 0, sample_weight=each),
        "auc": reference.roc_auc_score(good, seen, sample_weight=each),
    }
    assert {name: f(score, y, weight) for name, f in metrics.METRICS.items()} == pytest.approx(
        expected
    )
    brier = reference.brier_score_loss(good, 1 / (1 + np.exp(-seen)), sample_weight=each)
    assert metrics.brier(score, y, weight) == pytest.approx(brier)
    curve = reference.roc_curve(good, seen, drop_intermediate=False)[:2]
    np.testing.assert_allclose(metrics.roc(score, y), curve)


def test_an_undefined_auc_is_nan():
    assert np.isnan(metrics.auc(np.eye(2), np.ones((2, 2))))


def test_ties_go_to_the_next_metric_and_then_to_the_first_cell():
    y, scores = np.array([[1, 1, -1]]), np.array([[-1, -1, 1], [1, 2, 3], [3, 2, 1], [5, 4, 1]])
    assert metrics.best_cell(scores[:, None], y, ("accuracy", "auc")) == 2
