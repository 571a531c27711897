import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

import repjax as rj
from repjax.methods import METHODS
from repjax.runtime import cache, compiling

DEMO = ["-m", "repjax", "demo", "--rank", "1", "--lam", "1", "--rho", "1", "--folds", "2"]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")


def python(*arguments, **env):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True, check=True)


def test_help_does_not_import_jax():
    run = python("-X", "importtime", "-m", "repjax", "--help")
    assert "sweep" in run.stdout
    assert not {"jax", "pandas"} & set(run.stderr.split())


def test_the_version_is_printed(repjax):
    assert repjax("--version").out == f"repjax {rj.__version__}\n"


def test_importing_changes_no_setting_and_loads_no_table_or_plot_library():
    script = """
import sys, jax
before = dict(jax.config.values)
import repjax as rj
from repjax.runtime import cache
from repjax.runtime import compiling
rj.fit, rj.sweep, rj.evaluate, rj.nnls, rj.datasets.synthetic
kept = all(jax.config.values[name] == value for name, value in before.items())
print(kept, {"pandas", "matplotlib"} & {*sys.modules})
"""
    assert python("-c", script).stdout == "True set()\n"


@linux_only
def test_a_second_run_neither_traces_nor_compiles_a_stage(tmp_path):
    env = {"XDG_CACHE_HOME": str(tmp_path), "REPJAX_NO_CACHE": "0"}
    first = python(*DEMO, **env)
    forbid = (
        "from repjax import cli; from repjax.runtime import compiling; compiling.options = None"
    )
    second = python("-c", f"{forbid}; cli.main()", *DEMO[2:], **env, TF_CPP_MIN_LOG_LEVEL="3")
    assert (first.stderr, second.stderr, first.stdout) == ("", "", second.stdout)
    assert (tmp_path / "repjax/compiled").stat().st_mode & 0o077 == 0


@linux_only
def test_cached_programs_run_even_if_two_are_alike(repjax, cohort_file, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("REPJAX_NO_CACHE")
    monkeypatch.setattr(cache, "folder", None)
    options = "--rank=1", "--lam=1", "--folds=2", "--inner-folds=1", "--methods=svm,en-lr"
    runs = []
    for _ in range(2):
        compiling._program.cache_clear()
        runs.append(repjax("evaluate", cohort_file, *options))
    assert (runs[0].code, runs[0].out) == (0, runs[1].out)


@linux_only
def test_the_cache_can_be_turned_off_and_is_never_shared(repjax, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("REPJAX_NO_CACHE")
    assert repjax(*DEMO[2:], "--no-cache").code == 0
    assert not list(tmp_path.iterdir())
    (folder := tmp_path / "repjax/compiled").mkdir(parents=True)
    folder.chmod(0o777)
    assert "others can write" in repjax(*DEMO[2:]).err
    assert not list(folder.iterdir())


def test_the_caches_key_knows_the_devices():
    script = """import jax, repjax.runtime.cache as c
jax.config.update('jax_num_cpu_devices', {})"""
    script += "; print(c._surroundings())"
    keys = {python("-c", script.format(n), JAX_PLATFORMS="cpu").stdout for n in (1, 2)}
    assert len(keys) == 2


def test_the_main_test_is_given_before_the_rivals_run_and_an_interrupt_writes_nothing(
    repjax, cohort_file, tmp_path, monkeypatch
):
    monkeypatch.setattr(METHODS["knn"], "train_all", Mock(side_effect=KeyboardInterrupt))
    compiling._program.cache_clear()
    files = set(tmp_path.iterdir())
    run = repjax(
        "evaluate", cohort_file, "--methods=knn,rep-plus", "--folds=3", "--report", tmp_path / "r"
    )
    assert "note: the main test, rep-plus under recursive: " in run.err
    assert (run.code, run.out, set(tmp_path.iterdir())) == (130, "", files)
