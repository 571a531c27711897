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
from repjax.evaluation.kernel import Shared, Tasks, score_tasks
from repjax.evaluation.plan import Size
from repjax.model.protocols import PlusMethod, RepMethod

# Five tasks, which divide among neither two nor four devices.
SWEEP = """
import sys, jax, numpy as np, repjax as rj
out, devices, *cluster = sys.argv[1:]
if cluster:
    address, process = cluster
    jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)
assert jax.device_count() == int(devices)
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
def on_one_device(cohort):
    return list(rj.sweep(cohort.x, cohort.y, rj.Grid(2, (0.1, 1), 1), folds=5).scores.values())


def test_four_devices_give_one_devices_scores(on_one_device, tmp_path):
    finish(launch(tmp_path / "out.npy", 4, local_devices=4))
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), on_one_device, atol=1e-4)


def test_two_processes_each_get_one_devices_scores(on_one_device, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    finish(*(launch(tmp_path / f"{process}.npy", 2, address, process) for process in range(2)))
    for process in range(2):
        np.testing.assert_allclose(np.load(tmp_path / f"{process}.npy"), on_one_device, atol=1e-4)


def kernel_inputs(size):
    def spec(*shape, dtype=np.float32):
        return jax.ShapeDtypeStruct(shape, dtype)

    patients, genes, visits, held_out, rank, tasks, cells, *_ = size
    shared = Shared(
        spec(patients, visits, genes), spec(patients, visits), spec(rank, genes + visits)
    )
    indices = spec(tasks, held_out, dtype=np.int32), spec(tasks, dtype=np.int32)
    grid = (spec(tasks, cells),) * 2
    return shared, Tasks(spec(tasks, patients, dtype=bool), *indices, spec(tasks), grid)


def gradients(a, b):
    return jax.grad(lambda a: rj.nnls(a, b).x.sum() + rj.svm(a, b, lam=1).bias)(a)


PROGRAMS = {
    "tall sweep": (
        partial(score_tasks, RepMethod(), 2),
        kernel_inputs(Size(9, 5, 3, 2, 3, 2, 8, 4)),
    ),
    "wide sweep": (
        partial(score_tasks, RepMethod(), 2),
        kernel_inputs(Size(9, 50, 3, 2, 3, 2, 8, 4)),
    ),
    "rep-plus": (
        partial(score_tasks, PlusMethod(), 2),
        kernel_inputs(Size(9, 5, 3, 2, 1, 2, 8, 4)),
    ),
    "gradients": (gradients, (np.ones((9, 3), "f4"), np.ones(9, "f4"))),
}


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_lowers_for_accelerators_with_full_precision_and_no_callback(name, platform):
    program, inputs = PROGRAMS[name]
    text = jax.export.export(jax.jit(program), platforms=[platform])(*inputs).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv)", text)


@pytest.mark.parametrize("method", [RepMethod(), PlusMethod()], ids=["rep", "rep-plus"])
@pytest.mark.parametrize("shape", [(100, 20_000, 8, 20, 5, 1, 16), (2000, 200, 8, 400, 5, 1, 100)])
def test_the_memory_estimate_bounds_what_xla_allocates(shape, method):
    size = Size(*shape, 4, method.copies, method.cell_copies)
    program = jax.jit(partial(score_tasks, method, 1)).lower(*kernel_inputs(size)).compile()
    allocated = program.memory_analysis().temp_size_in_bytes
    assert allocated <= size.task_bytes(size.cells) <= 4 * allocated
