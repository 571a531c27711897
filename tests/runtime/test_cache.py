import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import jax
import pytest

import repjax as rj
from repjax.runtime import cache
from repjax.runtime.atomic import DRAFT_NAME


@pytest.fixture(scope="module")
def program():
    return jax.jit(abs).lower(1.0).compile()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", None)
    return rj.enable_cache(tmp_path / "own")


def test_a_damaged_entry_is_a_miss_and_is_replaced(folder, program):
    cache.store("other", program, "other facts")
    other = next(folder.iterdir()).read_bytes()
    cache.store("any", program, "facts")
    (entry,) = (file for file in folder.iterdir() if file.read_bytes() != other)
    sound = entry.read_bytes()
    for damaged in sound.replace(b"facts", bytes(5)), sound[:-1], bytes(len(sound)), b"", other:
        entry.write_bytes(damaged)
        assert cache.fetch("any") is None
    cache.store("any", program, "facts")
    found, facts = cache.fetch("any")
    assert (found(-2.0), facts, entry.stat().st_mode & 0o077) == (2, "facts", 0)


def test_a_failed_write_leaves_no_draft_and_old_entries_still_go(folder, program, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 10)
    for name in "old.program", DRAFT_NAME.format("of-a-killed-run"):
        (folder / name).write_bytes(bytes(99))
    monkeypatch.setattr(Path, "replace", Mock(side_effect=OSError("quota")))
    cache.store("any", program, None)
    assert not list(folder.iterdir())


def test_clearing_jaxs_caches_frees_our_programs():
    script = """
import jax, numpy as np
from repjax.runtime import compiling
backend = jax.devices()[0].client
compiling.jit()(lambda x: x + 1)(np.ones(3))
assert backend.live_executables()
jax.clear_caches()
assert not backend.live_executables()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
