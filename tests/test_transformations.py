"""The library under the rest of JAX: traced checks, meshes, export, and what it asks of LAPACK."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export

import repjax as rj
from repjax.methods import METHODS

RNG = np.random.default_rng(0)
TALL, WIDE = (RNG.normal(size=(30, columns)).astype("f4") for columns in (6, 45))
Y = np.sign(TALL[:, 0])
COHORT = rj.datasets.synthetic(8, 12, 3, missing=0.1)
X, GRID = COHORT.x.astype("f4"), rj.Grid(2, 0.1, 1)

# Each is a function of one number, which changes the data.
SOLVERS = {
    "nnls": lambda s: rj.nnls(TALL * s, Y).x,
    "large nnls": lambda s: rj.nnls(WIDE * s, Y).x,
    "svm": lambda s: rj.svm(WIDE * s, Y, lam=0.1).weights,
    "cp_als": lambda s: rj.cp_als(X * s, 2).loss,
}
MODELS = {
    "fit": lambda s: rj.predict(rj.fit(X * s, COHORT.y, rank=2, lam=s, rho=1), X).score,
    "cross_validate": lambda s: rj.cross_validate(X * s, COHORT.y, GRID, folds=2).scores[
        "forecast"
    ],
}


def on_two_devices(names):
    mesh, split = jax.make_mesh((2,), ("lane",)), jax.P("lane")
    for name in names:
        batch, numbers = jax.vmap((SOLVERS | MODELS)[name]), np.linspace(1, 2, 4, dtype="f4")
        expected, spread = (
            jax.jit(batch)(numbers),
            jax.device_put(numbers, jax.NamedSharding(mesh, split)),
        )
        for function in batch, jax.shard_map(batch, mesh=mesh, in_specs=split, out_specs=split):
            found = jax.jit(function)(spread)
            assert len(found.addressable_shards[0].data) == 2
            np.testing.assert_allclose(found, expected, atol=5e-3, rtol=1e-3)


def folds_on_a_mesh():
    def loss(lam, mesh=None):
        result = rj.cross_validate(X, COHORT.y, rj.Grid(2, lam, 1), folds=3, mesh=mesh)
        return result.scores["forecast"].sum(), result

    mesh, slope = jax.make_mesh((2,), ("fold",)), jax.value_and_grad(loss, has_aux=True)
    program = jax.jit(lambda lam: slope(lam, mesh)).lower(0.1).compile()
    assert "num_partitions=2" in program.as_text()
    found, expected = jax.tree.leaves(program(0.1)), jax.tree.leaves(jax.jit(slope)(0.1))
    with jax.set_mesh(mesh):
        found += jax.tree.leaves(loss(0.1, mesh))
    for ours, one_devices in zip(found, expected + expected[:-1], strict=True):
        np.testing.assert_allclose(ours, one_devices, atol=5e-3, rtol=1e-2)


@pytest.mark.parametrize(
    "names",
    [
        ["nnls", "svm", "folds"],
        pytest.param(["large nnls", "cp_als", *MODELS], marks=pytest.mark.slow),
    ],
    ids=["quick", "all"],
)
def test_explicit_meshes_and_shard_map_give_one_devices_results(names):
    subprocess.run(
        [sys.executable, __file__, *names],
        env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"},
        check=True,
    )


def test_a_vmap_of_a_step_can_be_lowered_ahead_of_time():
    grid = jax.jit(jax.vmap(rj.functional.train, (None, None, 0, 0)))
    _, converged = grid.lower(X, COHORT.y, np.ones(5), np.ones(5)).out_info
    assert converged.shape == (5,)


def batched_lapack_calls(function):
    """Those of a `vmap` of it, in which a matrix has a batch axis."""
    traced = jax.jit(jax.vmap(function)).trace(np.ones(3, "f4"))
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    calls = re.findall(r"custom_call @(lapack\w+).* : \((tensor<[^>]*>)", text)
    return [name for name, matrix in calls if matrix.count("x") > 2]


PROGRAMS = SOLVERS | {
    "gradients": jax.grad(lambda s: sum(solve(s).sum() for solve in SOLVERS.values())),
    "rep-plus's factors": lambda s: rj.fit(X * s, COHORT.y, method="rep-plus").factors,
    **{
        method: lambda s, method=method: rj.cross_validate(
            X * s, COHORT.y, GRID, folds=2, method=method
        )
        for method in METHODS
    },
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_no_program_gives_lapack_a_batch_on_a_cpu(name):
    assert batched_lapack_calls(PROGRAMS[name]) == []


def test_such_a_call_would_be_found():
    assert batched_lapack_calls(lambda s: jnp.linalg.cholesky(s * jnp.eye(2))) == [
        "lapack_spotrf_ffi"
    ]


def test_a_model_and_results_survive_export_for_any_number_of_patients(either, cohort):
    pytest.importorskip("flatbuffers")
    x = jax.ShapeDtypeStruct(export.symbolic_shape("patients, 12, 4"), "f4")
    exported = export.deserialize(export.export(jax.jit(rj.predict))(either, x).serialize())
    found = exported.call(either, cohort.x.astype("f4"))
    np.testing.assert_allclose(found.score, rj.predict(either, cohort.x).score, atol=1e-4)


def test_a_solvers_result_keeps_its_status_through_export():
    pytest.importorskip("flatbuffers")
    exported = export.export(jax.jit(rj.nnls))(TALL, Y).serialize()
    assert export.deserialize(exported).call(TALL, Y * np.inf).status == rj.Status.INVALID_INPUT


WITHOUT_REPJAX = """
import sys, jax, numpy as np
sys.modules["repjax"] = None
predict = jax.export.deserialize(bytearray(open("predict", "rb").read()))
np.save("scores.npy", predict.call(np.load("x.npy")))
"""


def test_an_exported_prediction_runs_without_repjax(either, cohort, tmp_path):
    pytest.importorskip("flatbuffers")
    x = jax.ShapeDtypeStruct(export.symbolic_shape("patients, 12, 4"), "f4")
    exported = export.export(jax.jit(lambda x: rj.predict(either, x).score))(x)
    (tmp_path / "predict").write_bytes(exported.serialize())
    np.save(tmp_path / "x.npy", cohort.x[:3].astype("f4"))
    subprocess.run([sys.executable, "-c", WITHOUT_REPJAX], cwd=tmp_path, check=True)
    expected = rj.predict(either, cohort.x).score[:3]
    np.testing.assert_allclose(np.load(tmp_path / "scores.npy"), expected, atol=1e-4)


def test_a_forecast_of_complete_data_makes_no_nan(either, cohort):
    baseline = np.where(np.isnan(cohort.x), np.nanmean(cohort.x, axis=0), cohort.x)[:, :, 0]
    with jax.debug_nans():
        assert np.isfinite(rj.forecast(either, baseline).score).all()


def test_a_fit_takes_a_traced_rank_and_has_not_converged_on_what_would_be_refused(cohort):
    fit = jax.jit(lambda y, rank, lam: rj.fit(cohort.x, y, rank=rank, max_rank=3, lam=lam, rho=2.0))
    model = fit(cohort.y, 2, 0.1)
    expected = rj.fit(cohort.x, cohort.y, rank=2, lam=0.1, rho=2.0).weights
    np.testing.assert_allclose(model.weights, expected, atol=1e-3)
    spoiled = (cohort.y, 4, 0.1), (cohort.y, 2, -1.0), (cohort.y + 3, 2, 0.1)
    assert [bool(m.converged) for m in (model, *(fit(*given) for given in spoiled))] == [True] + [
        False
    ] * 3


if __name__ == "__main__":
    on_two_devices([name for name in sys.argv[1:] if name != "folds"])
    if "folds" in sys.argv:
        folds_on_a_mesh()
