"""Hyperparameters are data."""

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import repjax as rj


def test_new_values_compile_nothing(cohort, caplog):
    def scores(lam):
        return rj.cross_validate(cohort, rj.Grid(2, lam, (1, 3)), folds=2).scores["recursive"]

    first = scores(0.1)
    with jax.log_compiles():
        second = scores(0.7)
    assert "XLA compilation" not in caplog.text
    lams = jnp.array([0.1, 0.7])
    np.testing.assert_allclose(jax.vmap(scores)(lams)[:2], [first, second], atol=5e-3)


def test_a_vmap_over_lam_holds_the_data_once(cohort):
    wide = np.tile(cohort.x, (1, 40, 1))

    def held(count):
        def scores(lam):
            return rj.cross_validate(wide, cohort.y, rj.Grid(2, lam, 1), folds=2).scores

        traced = jax.make_jaxpr(jax.vmap(scores))(jnp.ones(count))
        return max(largest_value(traced.jaxpr))

    assert held(5) < 2 * wide.size


def largest_value(jaxpr):
    for equation in jaxpr.eqns:
        yield max([0, *(variable.aval.size for variable in equation.outvars)])
    for inner in jax.extend.core.subjaxprs(jaxpr):
        yield from largest_value(inner)


def test_groups_and_memory_are_those_of_sweep_and_another_option_is_refused(cohort):
    groups, grid = np.arange(14) // 2, rj.Grid(2, (0.1, 1), (1, 3))
    pure = rj.cross_validate(cohort, grid, folds=2, groups=groups, memory="1GiB")
    swept = rj.sweep(cohort, grid, folds=2, groups=groups)
    np.testing.assert_allclose(pure.scores["forecast"], swept.scores["forecast"], atol=5e-3)
    with pytest.raises(rj.InputError, match=r"memory is 1000 bytes .* need about"):
        rj.cross_validate(cohort, rj.Grid(2, 0.1, 1), folds=2, memory=1000)
    with pytest.raises(rj.InputError, match="progress is not an option"):
        rj.cross_validate(cohort, grid, progress=False)


def test_traced_responses_divide_no_group(cohort):
    """Sharing a fold, a patient's sibling has no influence on their scores."""
    groups = np.arange(14) // 2
    run = jax.jit(
        lambda y: rj.cross_validate(cohort.x, y, rj.Grid(2, 0.1, 1), folds=2, groups=groups)
    )
    flipped = np.where(np.arange(14)[:, None] == 0, -cohort.y, cohort.y)
    before, after = (run(y).scores["recursive"][0, 0, 0] for y in (cohort.y, flipped))
    np.testing.assert_array_equal(before[:2], after[:2])
    assert not np.allclose(before, after)


def test_the_program_of_an_accelerator_gives_the_same_scores(cohort, monkeypatch):
    grid = rj.Grid((1, 2), (0.1, 1), 1)
    swept = rj.sweep(cohort, grid, folds=2)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    pure = rj.cross_validate(cohort, grid, folds=2)
    np.testing.assert_allclose(pure.scores["forecast"], swept.scores["forecast"], atol=5e-3)


@pytest.mark.parametrize("method", ["rep", pytest.param("rep-plus", marks=pytest.mark.slow)])
def test_a_cross_validated_loss_has_the_gradient_of_its_finite_differences(cohort, method, x64):
    @jax.jit
    def loss(grid):
        scores = rj.cross_validate(cohort, grid, folds=2, method=method).scores["observed"]
        return jnp.mean(jax.nn.softplus(-np.nan_to_num(cohort.y) * scores[0, 0, 0]))

    point = np.array([0.3, 1.5, 0.5])
    slopes = jax.tree.leaves(jax.grad(loss)(rj.Grid(2, *point)))
    steps = [
        (loss(rj.Grid(2, *point + h)) - loss(rj.Grid(2, *point - h))) for h in 1e-5 * np.eye(3)
    ]
    assert abs(slopes[0]) > 1e-4
    np.testing.assert_allclose(slopes, np.array(steps) / 2e-5, rtol=0.01, atol=1e-6)


def test_a_grid_of_numbers_is_still_a_key_and_a_traced_rank_is_refused(cohort):
    assert {rj.Grid(2, 1, 1): "found"}[rj.Grid(2, jnp.ones(1), np.int64(1))] == "found"
    assert jax.jit(lambda grid: grid.lam[0], static_argnums=0)(rj.Grid(2, 0.5, 1)) == 0.5
    with pytest.raises(rj.InputError, match=r"grid\.rank fixes array shapes"):
        jax.jit(lambda rank: rj.Grid(rank))(2)
    with pytest.raises(rj.InputError, match="use cross_validate"):
        jax.jit(lambda lam: rj.sweep(cohort, rj.Grid(2, lam, 1), folds=2))(1.0)
