import pickle

import jax
import numpy as np

import repjax as rj


def test_a_prediction_and_its_explanation_have_tables_with_names(cohort):
    model = rj.fit(cohort, method="rep-plus")
    prediction, explanation = rj.predict(model, cohort), rj.explain(model, cohort)
    table = pickle.loads(pickle.dumps(prediction)).table().set_index(["patient", "visit"])
    assert table.probability["P03", "2"] == prediction.probability[2, 2]
    totals = explanation.table().groupby(["patient", "visit"]).value.sum()
    np.testing.assert_allclose(totals, table.score, atol=1e-4)
    assert ("P01" in repr(prediction), "mean size" in repr(explanation)) == (True, True)
    assert jax.tree.structure(prediction) == jax.tree.structure(rj.predict(model, cohort.x))
    assert "score: (2, 14, 4)" in repr(jax.tree.map(lambda a: np.stack([a, a]), prediction))


def test_genes_are_named_and_the_surest_are_printed_first(cohort):
    tests, weights = rj.gene_tests(cohort), rj.gene_weights(cohort, method="rep-plus", folds=3)
    assert tuple(tests.table().gene) == tuple(weights.table().gene) == cohort.genes
    surest, heaviest = cohort.genes[tests.p.argmin()], cohort.genes[np.abs(weights.mean).argmax()]
    assert repr(tests).splitlines()[2].startswith(surest)
    assert repr(weights).splitlines()[2].startswith(heaviest)
    assert rj.gene_tests(cohort.x, cohort.y).table().gene.tolist() == list(range(12))
