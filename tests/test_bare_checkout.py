"""The library, its benchmark and its tests need few packages, as on a machine that is only lent."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ABSENT = """platformdirs pooch anndata biom h5py pyarrow pyreadstat
python_calamine rdata openpyxl xlwt beartype cvxpy hmmlearn
jaxnnls jaxopt lifelines pydeseq2 tensorly"""
HIDING = f"""
from importlib.machinery import PathFinder

def find_spec(cls, name, *more, find=PathFinder.find_spec):
    return None if name in {ABSENT.split()} else find(name, *more)

PathFinder.find_spec = classmethod(find_spec)
"""


@pytest.fixture
def python(tmp_path):
    """Run Python in the checkout, such that importing any of those packages fails."""
    (tmp_path / "sitecustomize.py").write_text(HIDING)

    def run(*arguments):
        env, root = os.environ | {"PYTHONPATH": str(tmp_path)}, Path(__file__).parent.parent
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=root, env=env, capture_output=True, text=True)

    assert "ModuleNotFoundError" in run("-c", "import platformdirs").stderr
    return run


def test_the_benchmark_runs(python):
    run = python("-m", "repjax", "benchmark", "--cases=nnls", "--batches=2")
    assert (run.returncode, " yes\n" in run.stdout) == (0, True), run.stderr


def test_every_module_and_test_is_collected_and_only_a_test_with_an_oracle_skips(python):
    plugins = "--disable-plugin-autoload", "-pxdist"  # an absent package may bring one
    chosen = "-k", "agrees_with_jaxopt or test_a_vector_is_refused"
    run = python("-m", "pytest", *plugins, "-n0", "-q", *chosen)
    assert run.returncode == 0, run.stdout
    assert "1 passed" in run.stdout
    assert "could not import 'jaxopt'" in run.stdout
