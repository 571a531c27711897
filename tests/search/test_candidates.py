"""A list of candidates goes wherever a grid does, and scores as the same cells of a grid do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import repjax as rj
from repjax.search.engine import layout
from repjax.search.engine.rows import Rows

GRID = rj.Grid(rank=(2, 3), lam=(0.03, 0.1, 1), rho=(0.3, 1, 3))
FOLDS = np.arange(14) % 3
# Cells of the grid in no order, with one of them twice and most at one rank.
CELLS = tuple(
    np.transpose([np.unravel_index(i, GRID.shape) for i in (17, 3, 9, 12, 10, 17, 0, 14)])
)
SOME = rj.Candidates(
    *(np.array(axis)[at] for axis, at in zip(GRID.axes.values(), CELLS, strict=True))
)


@pytest.fixture(scope="module")
def on_grid(cohort):
    return rj.sweep(cohort, GRID, folds=FOLDS)


def assert_as_on_grid(result, on_grid):
    assert result.converged.shape == (len(SOME), 3)
    for protocol, scores in on_grid.scores.items():
        np.testing.assert_allclose(result.scores[protocol], scores[CELLS], atol=2e-3, rtol=2e-3)


@pytest.mark.parametrize("search", [rj.sweep, rj.cross_validate])
def test_candidates_score_as_their_cells_of_a_grid(cohort, on_grid, search):
    assert_as_on_grid(search(cohort, SOME, folds=FOLDS), on_grid)


@pytest.mark.parametrize(
    "chosen", [layout.Layout(3, 2, 1, vmaps_rows=True), layout.Layout(1, 1, 2, vmaps_rows=False)]
)
def test_so_they_do_when_a_search_is_cut_into_blocks(cohort, on_grid, chosen, monkeypatch):
    monkeypatch.setattr(layout, "fastest", lambda *_: chosen)
    assert_as_on_grid(rj.sweep(cohort, SOME, folds=FOLDS), on_grid)


def test_each_candidate_may_have_a_reg_and_the_best_can_be_fitted(cohort):
    candidates = rj.Candidates(rank=(3, 2, 3), lam=0.1, rho=2, reg=(5, 0.1, 0.1))
    result = rj.sweep(cohort, candidates, folds=FOLDS)
    for index, cell in enumerate(candidates):
        model = rj.fit(cohort.x[FOLDS > 0], cohort.y[FOLDS > 0], **cell)
        expected = rj.forecast(model, cohort.x[FOLDS == 0, :, 0]).score
        np.testing.assert_allclose(result.scores["forecast"][index, ::3], expected, atol=2e-3)
    best = result.best()
    assert candidates[best["candidate"]].items() <= best.items()
    assert list(result.table())[:6] == ["protocol", "candidate", "rank", "lam", "rho", "reg"]


@pytest.mark.parametrize("method", ["rep-plus", "knn"])
def test_a_method_takes_what_it_has_a_use_for_and_keeps_its_own_axes(cohort, method):
    listed, whole = (rj.sweep(cohort, each, method=method, folds=FOLDS) for each in (SOME, GRID))
    cells = CELLS[:1] if method == "knn" else CELLS
    np.testing.assert_allclose(
        listed.scores["observed"], whole.scores["observed"][cells], atol=2e-3
    )
    assert listed.searched == {"rep-plus": ["lam", "rho"], "knn": ["rank", "neighbours"]}[method]


def test_evaluate_chooses_among_all_cells_of_a_grid_as_it_does_on_that_grid(cohort):
    grid, listed = rj.Grid((2, 3), (0.03, 1), 1), rj.Candidates((2, 2, 3, 3), (0.03, 1) * 2, 1)
    one, other = (rj.evaluate(cohort, g, methods="rep", folds=FOLDS) for g in (grid, listed))
    assert one["rep", "forecast"].chosen == other["rep", "forecast"].chosen
    np.testing.assert_allclose(*(e["rep", "forecast"].scores for e in (one, other)), atol=2e-3)
    np.testing.assert_allclose(*(e.weights["rep"].mean for e in (one, other)), atol=2e-3)


@pytest.mark.parametrize("search", [rj.sweep, rj.cross_validate])
def test_another_list_compiles_nothing_however_it_divides_the_ranks(cohort, search, caplog):
    search(cohort, SOME, folds=FOLDS)
    with jax.log_compiles():
        for twos in 1, 4, 7:
            ranks = np.random.default_rng(twos).permutation([2] * twos + [3] * (8 - twos))
            search(cohort, rj.Candidates(ranks, SOME.rho, SOME.lam, reg=twos), folds=FOLDS)
    assert "XLA compilation" not in caplog.text


@pytest.mark.parametrize("seed", range(20))
def test_rows_seat_every_candidate_at_their_own_setting_with_little_padding(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 300)
    ranks = rng.choice(np.arange(1, 7), count, p=rng.dirichlet(np.ones(6)))
    rows = Rows.of(rj.Candidates(ranks, 1, 1), is_ranked=True)
    row, member = rows.seats
    np.testing.assert_array_equal(rows.members[row, member], np.arange(count))
    assert [rows.settings[index][0] for index in rows.setting[row]] == list(ranks)
    assert len(rows.settings) == len({*ranks})
    assert rows.members.size <= 1.5 * count + 6 * len({*ranks})


def test_candidates_are_a_pytree_with_a_gradient_for_each_and_a_key(cohort, on_grid):
    def first_score(candidates):
        result = rj.cross_validate(cohort, candidates, folds=FOLDS)
        return result.scores["observed"][1].sum(), result

    slopes, result = jax.jit(jax.grad(first_score, has_aux=True))(SOME)
    assert_as_on_grid(result, on_grid)
    assert np.flatnonzero(slopes.lam).tolist() == [1]
    assert {SOME: "found"}[rj.Candidates(list(SOME.rank), list(SOME.lam), SOME.rho)] == "found"


def test_a_sample_is_even_in_the_ranks_and_uniform_in_the_logarithms():
    drawn = rj.Candidates.sample(jax.random.key(1), 2100, lam=(1e-4, 1), rho=2)
    assert np.bincount(drawn.rank).tolist() == [0, 0] + [300] * 7
    by_decade, _ = np.histogram(np.log10(drawn.lam), range(-4, 1))
    np.testing.assert_allclose(by_decade, 525, atol=70)
    assert (by_decade.sum(), {*drawn.rho}, {*drawn.reg}) == (2100, {2}, {0.1})
    assert drawn == rj.Candidates.sample(jax.random.key(1), 2100, lam=(1e-4, 1), rho=2)
    assert drawn != rj.Candidates.sample(jax.random.key(2), 2100, lam=(1e-4, 1), rho=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rj.Candidates((2, 3), (1, 2, 3), 1), r"unequal length \(rank has 2, lam has 3\)"),
        (lambda: rj.Candidates((2, 3), [1], 1), "rank has 2, lam has 1"),
        (lambda: rj.Candidates((2, 2.5), 1, 1), r"candidates.rank\[1\] must be a whole number"),
        (lambda: rj.Candidates(2, (1, 0), 1), r"candidates.lam\[1\] must be positive"),
        (lambda: rj.Candidates(2, 1, (1, np.nan)), r"candidates.rho\[1\] must be at least 0"),
        (lambda: rj.Candidates(2, [], 1), r"candidates.lam must be a number or a list"),
        (lambda: rj.Candidates(2, "high", 1), "candidates.lam must"),
        (lambda: jax.jit(lambda rank: rj.Candidates(rank, 1, 1))(2), "cannot be traced"),
        (lambda: rj.Candidates.sample(None, 5, rho=(0, 1)), "rho is drawn on a log scale"),
        (lambda: rj.Candidates.sample(None, 5, lam=(1, 0.1)), "lam must be one number, or a lower"),
        (lambda: rj.Candidates.sample(None, 5, rank=(2, 3, 4)), "rank must be one number, or a"),
    ],
)
def test_bad_candidates_are_refused_by_their_place(make, message):
    with pytest.raises(rj.InputError, match=message):
        make()


def test_a_bad_traced_value_has_not_converged(cohort):
    @jax.jit
    def converged(rho):
        return rj.cross_validate(cohort, rj.Candidates(2, 1, rho), folds=FOLDS).converged

    assert converged(jnp.array([1.0, 2])).all()
    assert not converged(jnp.array([1.0, -2])).any()
