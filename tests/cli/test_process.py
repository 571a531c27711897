import os
import subprocess
import sys

import pytest

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")
START = """
import contextlib, signal
from repjax.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
with contextlib.suppress(SystemExit):
    main()
"""


def python(script, folder, **env):
    command = [sys.executable, "-c", script, "--version"]
    return subprocess.run(command, cwd=folder, env=os.environ | env, capture_output=True, text=True)


@linux_only
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_in_a_collectors_callback_stops_and_leaves_no_file(tmp_path, name, code):
    script = f"""
import gc
from repjax.runtime.atomic import replacing
with replacing("result"):
    gc.callbacks.append(lambda *_: signal.raise_signal(signal.{name}))
    gc.collect()
"""
    run = python(START + script, tmp_path)
    assert (run.returncode, run.stderr, list(tmp_path.iterdir())) == (code, "", [])


@linux_only
def test_many_threads_start_under_a_limit_on_data_which_the_budget_knows(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))"
    script = """
import threading
from repjax.runtime.limits import host_memory
for _ in range(32):
    threading.Thread(target=threading.Event().wait, daemon=True).start()
assert host_memory() == 2**30
"""
    run = python(limit + START + script, tmp_path, MALLOC_ARENA_MAX="128")  # as with 16 cores
    assert (run.returncode, run.stderr) == (0, "")


def test_running_as_a_module_imports_nothing_from_the_current_folder(tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit(9)")
    assert not subprocess.run(
        [sys.executable, "-m", "repjax", "--version"], cwd=tmp_path
    ).returncode
