"""Compiled programs on disk. A hit spares tracing as well as compiling.

An entry holds machine code, so whoever can write to the folder can run code as its user. Nothing
is stored unless the command line names a folder, which it checks first.

JAX's own cache must be off meanwhile: a program that came from it is stored without its code.
"""

import hashlib
import os
import pickle
import platform
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

MAX_BYTES = 256 * 2**20
folder: Path | None = None


def fetch(description: str) -> tuple[jax.stages.Compiled, Any] | None:
    """The program and the facts that were stored with it, or None."""
    from jax.experimental.serialize_executable import deserialize_and_load

    if folder is None or not (path := _path(folder, description)).exists():
        return None
    _load_lapack()
    with suppress(Exception):  # whatever is wrong with an entry, compiling again mends it
        serialised, facts = pickle.loads(path.read_bytes())
        path.touch()
        return deserialize_and_load(*serialised), facts
    return None


def store(description: str, program: jax.stages.Compiled, facts: Any) -> None:
    """Keep a program, and forget those used longest ago. A failure costs only time."""
    from jax.experimental.serialize_executable import serialize

    if folder is None:
        return
    with suppress(OSError, ValueError, jax.errors.JaxRuntimeError):
        content = pickle.dumps((serialize(program), facts))
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".program", delete=False) as draft:
            draft.write(content)
        Path(draft.name).replace(_path(folder, description))
        total = 0
        for entry in sorted(folder.iterdir(), key=lambda entry: -entry.stat().st_mtime):
            if (total := total + entry.stat().st_size) > MAX_BYTES:
                entry.unlink()


def _path(folder: Path, description: str) -> Path:
    return folder / f"{hashlib.sha256(_surroundings() + description.encode()).hexdigest()}.program"


@cache
def _surroundings() -> bytes:
    """All that a program depends on besides its description: the code, JAX and the processor."""
    device, instructions = jax.devices()[0], np.show_config(mode="dicts").get("SIMD Extensions")
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    facts = jax.__version__, jaxlib.__version__, device.device_kind, device.client.platform_version
    digest = hashlib.sha256(repr((facts, platform.machine(), instructions, settings)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


@cache
def _load_lapack() -> None:
    """JAX binds LAPACK when it lowers a call to it, which a stored program skips."""
    jax.jit(jax.numpy.linalg.eigh).lower(np.eye(2, dtype=np.float32))
