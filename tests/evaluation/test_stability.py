import numpy as np

import repjax as rj


def test_weights_are_those_of_fit_on_each_folds_training_patients(cohort):
    folds, cell = np.arange(14) % 2, {"lam": 0.1, "rho": 1, "method": "rep-plus"}
    weights = rj.gene_weights(cohort.x, cohort.y, folds=folds, **cell)
    expected = [rj.fit(cohort.x[folds != k], cohort.y[folds != k], **cell).weights for k in (0, 1)]
    np.testing.assert_allclose(weights.by_fold, expected, atol=2e-3)
    np.testing.assert_array_equal(weights.agreement == 1, np.prod(weights.by_fold, axis=0) > 0)
