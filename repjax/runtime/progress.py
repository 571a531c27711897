"""One line on a terminal that says what a long job is doing, and how much of it is left.

Activities nest. The innermost gives the words, and all that count steps give one estimate.
"""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import timedelta

_PATIENCE = 1.0  # seconds before the line appears
_SETTLING_TIME = 3.0  # seconds after which the pace can be estimated
_LONG_WAIT = 5.0  # seconds left that are worth a note


@dataclass
class Activity:
    """One stage of a long job. `advance` counts its `steps` as they end.

    One that `foretells` says once in a note how long it will take, if no terminal shows that.
    """

    text: str
    steps: int = 0
    done: int = 0
    foretells: bool = False
    began: float = field(default_factory=time.monotonic)


_ACTIVITIES: ContextVar[list[Activity] | None] = ContextVar("activities", default=None)


@contextmanager
def doing(
    text: str, steps: int = 0, *, show: bool = True, foretell: bool = False
) -> Iterator[Activity]:
    """Run the body as an activity called `text`, which has so many `steps`, and yield it.

    The outermost activity's `show` decides whether anything is shown. For `foretell`, see
    `Activity`.
    """
    stack = _ACTIVITIES.get() or []
    token = _ACTIVITIES.set(stack)
    activity = Activity(text, steps)
    activity.foretells = foretell and not sys.stderr.isatty()
    stack.append(activity)
    try:
        with _progress_line(stack, show and len(stack) == 1 and sys.stderr.isatty()):
            yield activity
    finally:
        stack.pop()
        _ACTIVITIES.reset(token)


def advance() -> None:
    """Count one finished step of the innermost activity that has steps.

    An activity that `foretells` logs the time that is left, once the pace has settled.
    """
    stack = _ACTIVITIES.get() or []
    now = time.monotonic()
    counted = [activity for activity in stack if activity.steps]
    if not counted:
        return
    counted[-1].done += 1
    for activity in stack:
        if activity.foretells and now - counted[-1].began > _SETTLING_TIME:
            activity.foretells = False
            _, left = _estimate_progress(stack, now)
            if left.total_seconds() > _LONG_WAIT:
                logging.getLogger("repjax").warning("%s: about %s left", activity.text, left)


def describe(stack: list[Activity], now: float) -> str:
    """Return the progress line, such as "cross-validating: 40%, about 0:00:30 left"."""
    share, left = _estimate_progress(stack, now)
    if not share:
        return f"{stack[-1].text} ({timedelta(seconds=round(now - stack[0].began))})"
    return f"{stack[-1].text}: {share:.0%}, about {left} left"


def _estimate_progress(stack: list[Activity], now: float) -> tuple[float, timedelta]:
    """Return the share of the work that is done, and the time that the rest will take."""
    counted = [activity for activity in stack if activity.steps]
    share = 0.0
    for activity in reversed(counted):
        share = (activity.done + share) / activity.steps
    if not share:
        return 0, timedelta()
    # Until an outer step has ended, the pace is that of an inner one, which had nothing to compile.
    began = next(activity.began for activity in counted if activity.done)
    return share, timedelta(seconds=round((now - began) * (1 - share) / share))


@contextmanager
def _progress_line(stack: list[Activity], wanted: bool) -> Iterator[None]:
    """Show the progress line on stderr within this context, if `wanted`, after a short delay."""
    if not wanted:
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner = Spinner("line")

    def line() -> Spinner:
        spinner.update(text=Text(describe(stack[:], time.monotonic())))
        return spinner

    live = Live(
        console=Console(stderr=True), get_renderable=line, transient=True, redirect_stdout=False
    )

    def start() -> None:
        live.start(refresh=True)
        live.console.show_cursor()  # or a process that is killed would leave it hidden

    timer = threading.Timer(_PATIENCE, start)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        live.stop()
