"""The best cell's corrected figure, on made scores whose true merit is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

import repjax as rj
from repjax.search import corrected, metrics


def made(seed, lift, patients=30, visits=3):
    """Good responses outscore poor ones by `lift[cell]` standard deviations."""
    rng, lift = np.random.default_rng(seed), np.asarray(lift)
    y = np.repeat(rng.permutation(np.arange(patients) % 2 * 2.0 - 1)[:, None], visits, axis=1)
    noise = 0.8 * rng.normal(size=(len(lift), patients, 1)) + 0.6 * rng.normal(
        size=(len(lift), *y.shape)
    )
    scores = dict.fromkeys(
        ("observed", "recursive", "forecast"), noise + lift[:, None, None] * y / 2
    )
    grid = rj.Candidates(2, np.arange(1, len(lift) + 1), 1)
    return rj.SweepResult(
        scores, np.ones((len(lift), 2), bool), np.arange(patients) % 2, y, grid, "rep"
    )


def test_on_noise_the_best_cell_looks_good_and_the_corrected_one_does_not():
    results = [made(seed, np.zeros(30)) for seed in range(100)]
    estimate, low, _ = np.transpose([result.corrected() for result in results])
    assert np.mean([result.best(metric="auc")["auc"] for result in results]) > 0.65
    assert estimate.mean() == pytest.approx(0.5, abs=0.02)
    assert np.mean(low > 0.5) <= 0.05


def test_a_true_signal_is_kept_and_its_interval_holds_the_chosen_cells_true_auc():
    lift = np.linspace(0, 1.5, 10)
    results = [made(seed, lift, patients=100) for seed in range(40)]
    true = norm.cdf(lift[[result.best(metric="auc")["candidate"] for result in results]] / 2**0.5)
    estimate, low, high = np.transpose([result.corrected() for result in results])
    assert estimate.mean() == pytest.approx(true.mean(), abs=0.02)
    assert np.mean((low < true) & (true < high)) >= 0.95
    assert (low > 0.5).all()


def test_it_equals_the_papers_loop(monkeypatch):
    monkeypatch.setattr(corrected, "_RESAMPLES", 40)
    result, figures = made(0, np.linspace(0, 1, 4)), []

    def auc(cell, patients):
        return roc_auc_score(result.y[patients].ravel(), cell[patients].ravel())

    for counts in metrics.resamples(np.arange(30), 40).astype(int):
        best = max(
            result.scores["observed"], key=lambda cell: auc(cell, np.arange(30).repeat(counts))
        )
        figures.append(auc(best, counts == 0))
    expected = np.mean(figures), *np.quantile(figures, [0.025, 0.975])
    assert result.corrected() == pytest.approx(expected)


def test_copies_in_one_group_tell_no_more_than_their_original():
    result, copies = made(0, np.zeros(30)), np.arange(30).repeat(4)
    scores = {protocol: each[:, copies] for protocol, each in result.scores.items()}
    copied = replace(result, scores=scores, y=result.y[copies])
    assert copied.corrected().estimate > result.corrected().estimate + 0.05
    assert replace(copied, _unit=copies).corrected() == pytest.approx(result.corrected())


def test_a_sweep_resamples_its_groups_and_ignores_the_order_of_its_patients(cohort):
    def figure(cohort, **options):
        return rj.sweep(cohort, rj.Grid(2, (0.1, 1), (1, 3)), **options).corrected("forecast")

    folds, order = np.arange(14) // 2 % 2, np.random.default_rng(0).permutation(14)
    plain = figure(cohort, folds=folds)
    assert figure(cohort[order], folds=folds[order]) == pytest.approx(plain)
    assert figure(cohort, folds=folds, groups=np.arange(14) // 2) != pytest.approx(plain)


def test_responses_of_one_class_have_no_auc_and_a_wrong_name_is_refused():
    result = made(0, np.zeros(2))
    assert np.isnan(replace(result, y=abs(result.y)).corrected()).all()
    with pytest.raises(rj.InputError, match="metric must be one of accuracy, auc"):
        result.corrected("observed", "brier")
