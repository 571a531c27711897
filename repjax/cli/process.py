"""Settings of the whole process. A command may choose these; a library must not."""

import atexit
import gc
import os
import signal
from contextlib import suppress

from repjax.runtime.atomic import discard_drafts


def configure() -> None:
    """Prepare a process that will run one command and end."""
    _stop_at_signals()
    _collect_garbage_less()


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


def _collect_garbage_less() -> None:
    """Collect garbage cycles less often, and not at exit.

    Collecting otherwise takes 12 to 20% of a cached `evaluate`.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
