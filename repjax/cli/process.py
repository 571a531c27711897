"""Settings of the whole process. A command may choose these; a library must not."""

import atexit
import ctypes
import gc
import os
import signal
from contextlib import suppress

from repjax.runtime.atomic import discard_drafts
from repjax.runtime.limits import allocation_limits


def configure() -> None:
    """Prepare a process that will run one command and end."""
    _stop_at_signals()
    _spare_collections()
    _keep_freed_memory()


def _stop_at_signals() -> None:
    """Exit at once at Ctrl-C or a request to end, and leave no draft with patients' data.

    Python would drop a `KeyboardInterrupt` in JAX's collector (jax-ml/jax#18246).
    """

    def stop(number: int, _: object) -> None:
        discard_drafts()
        if os.isatty(2):
            os.write(2, b"\n")  # past the line of progress
        os._exit(128 + number)

    for number in signal.Signals:
        is_ignored = signal.getsignal(number) is signal.SIG_IGN  # as in a background job
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP") and not is_ignored:
            with suppress(ValueError):  # only the main thread may set a handler
                signal.signal(number, stop)


def _spare_collections() -> None:
    """Searching JAX's and matplotlib's objects for cycles takes a second, most of it at exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _keep_freed_memory() -> None:
    """Else glibc gives back XLA's scratch arrays at once, and each product faults them in anew.

    Each thread reserves the pad for itself. That is free, unless `ulimit` counts reserved memory.
    """
    trim_threshold, top_pad, mmap_threshold = -1, -2, -3  # as in malloc.h
    with suppress(AttributeError, OSError, ValueError):  # another system, or another C library
        if os.confstr("CS_GNU_LIBC_VERSION") and not allocation_limits():
            for option, mebibytes in {trim_threshold: 128, top_pad: 64, mmap_threshold: 32}.items():
                ctypes.CDLL(None).mallopt(option, mebibytes * 2**20)
