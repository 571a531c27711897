"""The compilation cache, with which a second run skips compiling."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from repjax.cli import output


def configure(enabled: bool) -> None:
    """Keep compiled programs in the user's own cache folder, or turn caching off."""
    # XLA logs a harmless complaint about CPU features at every hit (jax-ml/jax#38445).
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax

    from repjax.compiling import cache

    folder = user_cache_path("repjax") / "compiled"
    cache.folder = folder if enabled and _is_private(folder) else None
    jax.config.update("jax_enable_compilation_cache", False)


def _is_private(folder: Path) -> bool:
    """Whoever can write to the cache can run code as its user."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        output.note(f"warning: running without a compilation cache: {error}")
        return False
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        output.note(f"warning: not using the compilation cache {folder}: others can write to it")
        return False
    return True
