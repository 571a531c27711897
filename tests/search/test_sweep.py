import jax
import joblib
import numpy as np
import pytest
from sklearn.metrics import accuracy_score, roc_auc_score

import repjax as rj
from repjax.search.engine import layout

GRID = rj.Grid(rank=(2, 3), lam=(0.03, 0.1, 1), rho=(0.3, 1, 3))
FOLDS = np.arange(14) % 3


@pytest.fixture(scope="module")
def result(cohort):
    return rj.sweep(cohort.x, cohort.y, GRID, folds=FOLDS)


def assert_same_scores(one, other, atol):
    for protocol, scores in one.scores.items():
        np.testing.assert_allclose(scores, other.scores[protocol], atol=atol, rtol=atol)


def test_equals_a_loop_of_fit_and_predict(cohort, result):
    for fold in 0, 1:
        test = fold == FOLDS
        x, y = cohort.x[test], cohort.y[test]
        for i, j, k in np.ndindex(GRID.shape):
            cell = {"rank": GRID.rank[i], "lam": GRID.lam[j], "rho": GRID.rho[k]}
            model = rj.fit(cohort.x[~test], cohort.y[~test], **cell)
            loop = rj.predict(model, x, y), rj.predict(model, x), rj.forecast(model, x[..., 0])
            for scores, expected in zip(result.scores.values(), loop, strict=True):
                np.testing.assert_allclose(scores[i, j, k, test], expected.score, atol=2e-3)


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_a_held_out_patient_does_not_reach_their_folds_model(cohort, backend, monkeypatch):
    """On a GPU, they do train the other folds of the same batch."""
    monkeypatch.setattr(layout, "backend", lambda: backend)
    result = rj.sweep(cohort.x, cohort.y, GRID, folds=FOLDS)
    x, y = cohort.x.copy(), cohort.y.copy()
    x[0], y[0] = -1e6, -y[0]
    changed = rj.sweep(x, y, GRID, folds=FOLDS)
    fold_mates = np.flatnonzero(FOLDS == 0)[1:]
    for protocol, scores in result.scores.items():
        after = changed.scores[protocol]
        np.testing.assert_array_equal(scores[..., fold_mates, :], after[..., fold_mates, :])
        assert not np.allclose(scores[..., 1, :], after[..., 1, :])


def test_rep_plus_equals_fit_and_predict_and_sees_nothing_held_out(cohort):
    options, test = (
        {"grid": rj.Grid((2, 3), 0.1, (1, 3)), "method": "rep-plus", "folds": FOLDS},
        FOLDS == 0,
    )
    x, y = cohort.x.copy(), cohort.y.copy()
    x[0], y[0] = -1e6, -y[0]
    result, changed = rj.sweep(cohort.x, cohort.y, **options), rj.sweep(x, y, **options)
    model = rj.fit(x[~test], y[~test], lam=0.1, rho=3, method="rep-plus")
    x, y = cohort.x[test], cohort.y[test]
    loop = rj.predict(model, x, y), rj.predict(model, x), rj.forecast(model, x[..., 0])
    for (protocol, scores), expected in zip(result.scores.items(), loop, strict=True):
        np.testing.assert_allclose(scores[1, 0, 1, test], expected.score, atol=2e-3)
        np.testing.assert_array_equal(scores[..., 3::3, :], changed.scores[protocol][..., 3::3, :])


def test_each_protocol_sees_only_what_it_should(cohort, result):
    x, y = cohort.x.copy(), cohort.y.copy()
    x[0, :, 3], y[0, 2:] = 50, -y[0, 2:]
    changed = rj.sweep(x, y, GRID, folds=FOLDS)
    for protocol, blind in {"observed": 3, "recursive": 3, "forecast": 4}.items():
        before, after = (r.scores[protocol][..., 0, :blind] for r in (result, changed))
        np.testing.assert_array_equal(before, after)


def test_a_genes_units_change_nothing(cohort, result):
    rescaled = rj.sweep(cohort.x * np.logspace(-5, 5, 12)[:, None], cohort.y, GRID, folds=FOLDS)
    assert_same_scores(result, rescaled, atol=2e-3)


def test_metrics_match_scikit_learn(cohort, result):
    known, table = ~np.isnan(cohort.y), result.table()
    scores = np.stack(list(result.scores.values())).reshape(len(table), 14, 4)
    for row, score in zip(table.itertuples(), scores[:, known], strict=True):
        assert row.accuracy == pytest.approx(accuracy_score(cohort.y[known] > 0, score > 0))
        assert row.auc == pytest.approx(roc_auc_score(cohort.y[known], score))
    best = result.best("forecast", "auc")
    assert best["optimistic"]
    assert best["auc"] == table[table.protocol == "forecast"].auc.max()


def test_other_values_of_the_same_shape_compile_nothing(cohort, result, caplog):
    with jax.log_compiles():
        rj.sweep(cohort.x + 1, cohort.y, rj.Grid((1, 3), (1, 2, 3), (4, 5, 6)), folds=FOLDS)
    assert "XLA compilation" not in caplog.text


def test_a_small_budget_gives_the_same_scores(cohort, result, monkeypatch):
    fitted, within_budget = [], layout.within_budget
    monkeypatch.setattr(
        layout, "within_budget", lambda *given: fitted.append(within_budget(*given)) or fitted[-1]
    )
    rj.sweep(cohort, GRID, folds=FOLDS)
    budget = 0.7 * fitted[0][1]
    assert_same_scores(result, rj.sweep(cohort, GRID, folds=FOLDS, memory=budget), 2e-3)
    assert fitted[1][1] <= budget


@pytest.mark.parametrize(
    "chosen",
    [
        layout.Layout(tasks=3, rows=2, cell_blocks=1, vmaps_rows=True),
        layout.Layout(tasks=2, rows=1, cell_blocks=2, vmaps_rows=False),
        layout.Layout(tasks=1, rows=1, cell_blocks=4, vmaps_rows=False),
    ],
    ids=["a GPU's", "uneven batches", "many cores or little memory"],
)
def test_every_layout_gives_the_same_scores(cohort, result, chosen, monkeypatch):
    monkeypatch.setattr(layout, "fastest", lambda *_: chosen)
    assert_same_scores(result, rj.sweep(cohort, GRID, folds=FOLDS), 2e-3)
    if chosen.tasks == 2:
        assert_same_scores(result, rj.cross_validate(cohort, GRID, folds=FOLDS), 2e-3)


def test_a_gpu_takes_all_folds_and_ranks_in_one_vmap_unless_memory_is_short(monkeypatch):
    monkeypatch.setattr(layout, "backend", lambda: "gpu")
    roomy, tight = (layout.fastest(27, 4, 1000, budget) for budget in (10**9, 10**6))
    assert (roomy.tasks, roomy.rows_at_once, tight.tasks) == (27, 4, 14)


def test_cross_validate_gives_the_same_scores_under_jit_and_vmap(cohort):
    def scores(x, y, key):
        return rj.cross_validate(x, y, GRID, folds=3, key=key)

    hidden = np.where(np.random.default_rng(0).random(cohort.x.shape) < 0.1, np.nan, cohort.x)
    keys = jax.vmap(jax.random.key)(np.arange(2))
    batch = jax.jit(jax.vmap(scores, (0, None, 0)))(np.stack([cohort.x, hidden]), cohort.y, keys)
    folds = rj.sweep(cohort, GRID, folds=3).folds
    for lane, x in enumerate([cohort.x, hidden]):
        pure, swept = (
            jax.tree.map(lambda leaf, lane=lane: leaf[lane], batch),
            rj.sweep(x, cohort.y, GRID, folds=folds, key=keys[lane]),
        )
        assert_same_scores(swept, pure, 5e-3)
        np.testing.assert_array_equal(pure.converged, swept.converged, strict=True)


def test_prints_each_protocols_best_cell(result):
    best = result.best("forecast")
    line = next(line for line in repr(result).splitlines() if line.startswith("forecast"))
    assert line.split()[1:5] == [
        *(f"{best[axis]:g}" for axis in GRID.axes),
        f"{100 * best['accuracy']:.1f}",
    ]


def test_a_job_that_cannot_fit_is_refused_with_its_estimate(cohort):
    with pytest.raises(rj.InputError, match=r"need about [\d.]+ KiB: raise memory"):
        rj.sweep(cohort.x, cohort.y, memory=1000)


def test_reg_can_be_an_axis(cohort, result):
    grid = rj.Grid(GRID.rank, GRID.lam, GRID.rho, reg=(5, 0.1))
    scores = rj.sweep(cohort.x, cohort.y, grid, folds=FOLDS).scores["forecast"]
    np.testing.assert_allclose(scores[:, :, :, 1], result.scores["forecast"], atol=1e-4)
    assert not np.allclose(scores[:, :, :, 0], scores[:, :, :, 1], atol=0.01)


@pytest.mark.parametrize("method", ["rep", "svm", "direct", "en-lr"])
def test_the_order_of_the_ranks_changes_no_score(cohort, method):
    rising, falling = (
        rj.sweep(cohort, rj.Grid(ranks, GRID.lam, GRID.rho), method=method, folds=FOLDS)
        for ranks in [(2, 3), (3, 2)]
    )
    assert not np.allclose(*rising.scores["observed"], atol=0.05)
    for protocol, scores in rising.scores.items():
        np.testing.assert_array_equal(scores, falling.scores[protocol][::-1])


def test_a_single_poor_responder_gives_a_defined_result(cohort):
    result = rj.sweep(cohort.x, np.arange(14) > 0, GRID, folds=FOLDS)
    assert (result.scores["observed"][..., 0, :] == 1).all()


def test_the_papers_cohort_agrees_with_an_independent_implementation(ifnb27):
    from benchmarks import peers

    result = rj.sweep(ifnb27.x, ifnb27.y, rj.Grid(2, (0.1, 0.01), (1, 10)))
    with joblib.parallel_config("sequential"):  # joblib 1.4 forks, which JAX warns of
        theirs = peers.sweep(
            ifnb27.x, ifnb27.y, ((2,), (0.1, 0.01), (1, 10)), result.folds, peers.PEERS["expert"]
        )
    ours = np.stack(list(result.scores.values()))
    assert np.mean((ours > 0) == (theirs > 0), axis=(1, 2, 3, 4, 5)).min() > 0.97
