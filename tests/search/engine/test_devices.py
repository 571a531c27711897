import os
import re
import socket
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

import repjax as rj

# Five tasks, which divide among neither two nor four devices.
SWEEP = """
import sys, jax, numpy as np, repjax as rj, repjax.search.engine.schedule
out, devices, *cluster = sys.argv[1:]
if cluster:
    address, process = cluster
    jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)
assert jax.device_count() == int(devices)
repjax.search.engine.schedule._WORTH_OPTIMISING = 0
cohort = rj.datasets.synthetic(14, 12, 4, missing=0.1)
result = rj.sweep(cohort.x, cohort.y, rj.Grid(2, (0.1, 1), 1), folds=5)
np.save(out, list(result.scores.values()))
"""


def launch(*arguments, local_devices=1):
    env = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(local_devices)}
    env = {name: value for name, value in env.items() if "proxy" not in name.lower()}
    return subprocess.Popen([sys.executable, "-c", SWEEP, *map(str, arguments)], env=env)


def finish(*processes):
    try:
        assert [process.wait(timeout=240) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    """On a CPU, as the others are, whatever the tests' own backend."""
    finish(launch(out := tmp_path_factory.mktemp("one") / "out.npy", 1))
    return np.load(out)


def test_four_devices_give_one_devices_scores(on_one_device, tmp_path):
    finish(launch(tmp_path / "out.npy", 4, local_devices=4))
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), on_one_device, atol=1e-4)


def test_the_compilation_that_users_get_gives_the_same_scores(on_one_device, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_DISABLE_MOST_OPTIMIZATIONS")
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    finish(launch(tmp_path / "out.npy", 1))
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), on_one_device, atol=2e-3)


def test_two_processes_each_get_one_devices_scores(on_one_device, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    finish(*(launch(tmp_path / f"{process}.npy", 2, address, process) for process in range(2)))
    for process in range(2):
        np.testing.assert_allclose(np.load(tmp_path / f"{process}.npy"), on_one_device, atol=1e-4)


def sweeping(method, genes):
    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((9, genes, 3), (9, 3))]
    return partial(rj.cross_validate, grid=rj.Grid(2, (0.1, 1), 1), folds=2, method=method), shapes


def gradients(a, b):
    return jax.grad(lambda a: rj.nnls(a, b).x.sum() + rj.svm(a, b, lam=1).bias)(a)


PROGRAMS = {
    "tall sweep": sweeping("rep", 5),
    "wide sweep": sweeping("rep", 50),
    "rep-plus": sweeping("rep-plus", 5),
    "gradients": (gradients, (np.ones((9, 3), "f4"), np.ones(9, "f4"))),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_lowers_for_accelerators_with_full_precision_and_no_callback(name):
    program, inputs = PROGRAMS[name]
    text = jax.export.export(
        jax.jit(lambda *given: [*jax.tree.leaves(program(*given))]), platforms=["cuda", "tpu"]
    )(*inputs).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv)", text)
