from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import repjax as rj
from benchmarks import designs


def test_weights_are_those_of_fit_on_each_folds_training_patients(cohort):
    folds, cell = np.arange(14) % 2, {"rank": 2, "lam": 0.1, "rho": 1}
    weights = rj.gene_weights(cohort, folds=folds, **cell)
    expected = [rj.fit(cohort[folds != k], **cell).weights for k in (0, 1)]
    np.testing.assert_allclose(weights.by_fold, expected, atol=2e-3)
    np.testing.assert_array_equal(weights.agreement == 1, np.prod(weights.by_fold, axis=0) > 0)


def test_balanced_classes_give_students_t_and_scipys_false_discovery_rate():
    x, good = np.random.default_rng(0).random((40, 50, 1)), np.arange(40) < 20
    x[good, :5] += 0.5
    ours, theirs = rj.gene_tests(x, good), stats.ttest_ind(x[good, :, 0], x[~good, :, 0])
    np.testing.assert_allclose(ours.t, theirs.statistic, rtol=0.02)
    np.testing.assert_allclose(ours.fdr, stats.false_discovery_control(ours.p))
    assert (ours.fdr[:5] < 0.05).all()


def test_a_repeated_visit_is_no_more_evidence():
    x, good = np.random.default_rng(0).normal(size=(20, 30, 1)), np.arange(20) < 7
    np.testing.assert_allclose(
        rj.gene_tests(x.repeat(8, axis=2), good).p, rj.gene_tests(x, good).p, rtol=1e-4
    )


@pytest.mark.parametrize("design", designs.NULLS)
def test_noise_seldom_has_a_finding(design):
    cohorts = [designs.NULLS[design][0](np.random.default_rng(seed)) for seed in range(100)]
    assert np.mean([rj.gene_tests(cohort).fdr.min() <= 0.05 for cohort in cohorts]) <= 0.08


def test_sequencing_depth_alone_is_no_discovery():
    rng, cohort = np.random.default_rng(0), designs.fixed(40, 20, np.random.default_rng(0))
    depth = np.where(cohort.y > 0, 2.5, 1) * rng.lognormal(0, 0.2, cohort.y.shape)
    counts = rng.poisson(rng.lognormal(2.5, 1.5, (300, 1)) * depth[:, None]).astype(float)
    counted = replace(cohort, x=counts, genes=tuple(map(str, range(300)))).normalised("counts")
    found = rj.evaluate(counted, methods="rep-plus", folds=5)
    assert (found.genes_help, "sequencing depth" in found.notes[-1]) == (False, True)
    assert rj.gene_tests(counted).fdr.min() > 0.05
    assert found.main_weights.mean.shape == (len(counted.genes),)
