import re
from fractions import Fraction

import jax
import numpy as np
import pytest

import repjax as rj
from repjax.solvers import linalg
from repjax.solvers.arithmetic import precise_dot


def lowered(function, platform, *shapes):
    arguments = [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes]
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize(("platform", "batched"), [("cpu", False), ("cuda", True), ("tpu", True)])
@pytest.mark.parametrize("factorise", [linalg.eigh, linalg.qr], ids=["eigh", "qr"])
def test_factorisations_are_batched_except_on_the_cpu(factorise, platform, batched):
    text = lowered(jax.vmap(factorise), platform, (7, 5, 5))
    calls = [line for line in text.splitlines() if "custom_call" in line]
    assert calls
    assert all(("tensor<7x5x5" in call) == batched for call in calls)


SOLVERS = {
    "cp_als": (lambda x: rj.cp_als(x, 2), (4, 9, 3)),
    "nnls": (rj.nnls, (9, 3), (9,)),
    "svm": (lambda features, y: rj.svm(features, y, lam=1, l1=0.1), (4, 9), (4,)),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_every_product_asks_for_full_precision(name):
    function, *shapes = SOLVERS[name]
    products = re.findall(r"stablehlo.dot_general.*", lowered(function, "cuda", *shapes))
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_precise_dot_keeps_digits_that_a_plain_one_loses(dtype, x64):
    left, right = np.random.default_rng(0).normal([[0], [1e4]], 1, (2, 500)).astype(dtype)
    exact = sum(Fraction(float(a)) * Fraction(float(b)) for a, b in zip(left, right, strict=True))
    found = sum(Fraction(float(part)) for part in jax.jit(precise_dot)(left, right))
    assert abs(found - exact) < 1e-4 * np.finfo(dtype).eps * (np.abs(left) @ right)
