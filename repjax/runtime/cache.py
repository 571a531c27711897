"""The cache of compiled programs on disk. A hit spares tracing as well as compiling.

An entry holds machine code, so whoever can write to the folder can run code as its user. Nothing
is stored until `enable_cache` has checked a folder.
"""

import hashlib
import os
import pickle
import platform
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from repjax.errors import InputError
from repjax.runtime.atomic import DRAFT_NAME, replacing

MAX_BYTES = 256 * 2**20
_VERSIONED_PACKAGES = "jax", "jaxlib", "numpy", "optax", "scipy"
_SETTINGS = (
    "jax_default_matmul_precision",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
)
_CPUINFO_FIELDS = (
    "vendor_id",
    "cpu family",
    "model",
    "flags",
    "Features",
    "CPU implementer",
    "CPU part",
)

folder: Path | None = None


def user_folder() -> Path:
    """Return the folder in which this user's system keeps repjax's caches."""
    from platformdirs import user_cache_path

    return user_cache_path("repjax")


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that a later process need not compile them again.

    It serves all functions but the solvers, when they are called outside
    `jit`. While JAX's own compilation cache is on, programs are left to that.

    Args:
        path: a folder that only you can write to; by default that of the command line.

    Returns:
        The folder.
    """
    global folder
    chosen = user_folder() / "compiled" if path is None else Path(path).expanduser()
    try:
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = chosen.stat()
    except OSError as error:
        raise InputError(f"{chosen}: cannot hold a compilation cache: {error.strerror}") from None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise InputError(f"{chosen}: cannot hold a compilation cache: others can write to it")
    folder = chosen.absolute()
    return folder


def fetch(description: str) -> tuple[jax.stages.Compiled, Any] | None:
    """Return the stored program with this description and the facts stored with it, or None."""
    from jax.experimental.serialize_executable import deserialize_and_load

    path = _path(description)
    if path is None or not os.access(path, os.R_OK):
        return None
    _load_lapack()
    with suppress(Exception):  # whatever is wrong with an entry, compiling again mends it
        entry = path.read_bytes()
        checksum, content = entry[:4], entry[4:]
        if checksum != _checksum(path, content):  # damaged machine code loads, and then crashes
            return None
        (code, inputs, outputs), numbers, facts = pickle.loads(content)
        path.touch()
        devices = {device.id: device for device in jax.devices()}
        own = [devices[number] for number in numbers]
        return deserialize_and_load(code, inputs, outputs, execution_devices=own), facts
    return None


def store(description: str, program: jax.stages.Compiled, facts: Any) -> None:
    """Store a program, and evict the least recently used beyond `MAX_BYTES`.

    A failure is ignored, since it costs only time.
    """
    from jax.experimental.serialize_executable import serialize

    path = _path(description)
    if path is None:
        return
    with suppress(OSError, ValueError, jax.errors.JaxRuntimeError):
        content = pickle.dumps((serialize(program), _device_numbers(program), facts))
        with replacing(path, mode=0o600) as file:
            file.write(_checksum(path, content) + content)
    with suppress(OSError):  # another process may be tidying too
        entries = [*path.parent.glob("*.program"), *path.parent.glob(DRAFT_NAME.format("*"))]
        total = 0
        for entry in sorted(entries, key=lambda e: -e.stat().st_mtime):
            total += entry.stat().st_size
            if total > MAX_BYTES:
                entry.unlink()


def _device_numbers(program: jax.stages.Compiled) -> list[int]:
    """Return the ids of the devices that a program runs on, in its order."""
    sharding = jax.tree.leaves(program.output_shardings)[0]
    devices = sharding.mesh.devices.flat if sharding.num_devices > 1 else sharding.device_set
    return [device.id for device in devices]


def _checksum(path: Path, content: bytes) -> bytes:
    """Return the four bytes of an entry's CRC-32.

    It covers the entry's name too, so that one program cannot pass for another.
    """
    return zlib.crc32(content, zlib.crc32(path.name.encode())).to_bytes(4)


def _path(description: str) -> Path | None:
    """Return the file for the program with this description, or None if nothing is to be cached.

    Nothing is cached without a folder, or while JAX's own cache is on: a program from there would
    be stored without its code.
    """
    config = jax.config.values
    jax_caches = config["jax_compilation_cache_dir"] and config["jax_enable_compilation_cache"]
    if folder is None or jax_caches:
        return None
    key = repr((_surroundings(), [config[name] for name in _SETTINGS], description))
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()}.program"


@cache
def _surroundings() -> str:
    """Return a digest of what a program depends on besides its description.

    That is repjax's code, the libraries' versions, JAX's environment variables and the hardware.
    """
    devices = [(d.id, d.process_index, d.device_kind) for d in jax.devices()]
    backend = jax.devices()[0].client.platform_version, jax.process_index()
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    facts = list(map(version, _VERSIONED_PACKAGES)), devices, backend, _processor(), settings
    digest = hashlib.sha256(repr(facts).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _processor() -> list[Any]:
    """Return the CPU's model and all its features, since one home folder may serve unlike nodes."""
    facts = [platform.machine(), np.show_config(mode="dicts").get("SIMD Extensions")]
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        return [*facts, platform.processor()]
    return facts + [line for line in first if line.partition(":")[0].strip() in _CPUINFO_FIELDS]


@cache
def _load_lapack() -> None:
    """Make JAX bind LAPACK, which it does on lowering a call to it. A stored program skips that."""
    jax.jit(jax.numpy.linalg.eigh).lower(np.eye(2, dtype=np.float32))
