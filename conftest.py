"""Fixtures for the tests, and the names that the docstrings' examples assume."""

import gc
import logging
import os
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

# The tests' problems are small, so their time goes to compiling, to collecting its garbage, and to
# idle LAPACK threads.
gc.set_threshold(100_000)
os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "0")
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if version("jaxlib").startswith("0.10."):
    _FLAGS = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    os.environ.setdefault("XLA_FLAGS", _FLAGS)
# Each process would otherwise take three quarters of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
# The tests' own processes find this checkout, whether or not it is installed.
_PATHS = str(Path(__file__).parent), os.environ.get("PYTHONPATH")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, _PATHS))

import jax
import jaxtyping
import numpy as np
import pytest
from hypothesis import settings

if find_spec("beartype"):
    jaxtyping.install_import_hook("repjax.functional", "beartype.beartype")

import repjax as rj

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

COHORTS = {
    "ifnb27": "ifnb/ifnb27.csv",
    "ifnb53": "ifnb/ifnb53.csv",
    "ifnb27_raw52": "ifnb/ifnb27_raw52.csv",
    "please": "please/please.csv",
}


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and "REPJAX_ALL_TESTS" not in os.environ:
        pytest.skip("it is slow: set REPJAX_ALL_TESTS")


@pytest.fixture(autouse=True)
def _surroundings(doctest_namespace, monkeypatch, tmp_path_factory):
    doctest_namespace.update(jax=jax, np=np, rj=rj, path=tmp_path_factory.getbasetemp() / "example")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.setenv("REPJAX_NO_CACHE", "1")
    logging.getLogger("repjax").setLevel(logging.NOTSET)  # the benchmarks' helpers silence it


@pytest.fixture(autouse=True, scope="module")
def _room_for_programs():
    """Linux allows a process 65,530 memory maps, and each compiled program takes hundreds."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()


@pytest.fixture(scope="session")
def data_folder():
    if "REPJAX_DATA" not in os.environ:
        pytest.skip("set REPJAX_DATA to the folder of the real cohorts")
    return Path(os.environ["REPJAX_DATA"])


@pytest.fixture(scope="session")
def ifnb27(data_folder):
    return rj.read_cohort(data_folder / COHORTS["ifnb27"])


@pytest.fixture(scope="session", params=COHORTS)
def real_cohort(request, data_folder):
    return rj.read_cohort(data_folder / COHORTS[request.param])


@pytest.fixture(scope="session")
def cohort():
    """Small, with gaps of every kind. One shape for most tests, so that they share compilations."""
    return rj.datasets.synthetic(14, 12, 4, missing=0.1)


@pytest.fixture(scope="session", params=["rep", "rep-plus"])
def either(request, cohort):
    """A model of each kind, fitted to arrays."""
    return rj.fit(cohort.x, cohort.y, rank=3, lam=0.1, rho=2.0, method=request.param)


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield
