"""The command line: arguments and printing. JAX and pandas load only once a command runs."""

import logging
import shlex
import sys
import warnings
from typing import Annotated, Any

import typer

from repjax import __version__
from repjax.cli import apply, benchmark, inspecting, measure, output, process, reproduce
from repjax.cli.options import invocation, with_option_groups
from repjax.errors import InputError, ShiftWarning, StudyWarning

app = typer.Typer(
    name="repjax",
    help=f"repjax {__version__}: predict drug response visit by visit, from gene expression.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    measure.demo,
    apply.example,
    inspecting.inspect,
    measure.sweep,
    measure.evaluate,
    apply.fit,
    measure.validate,
    apply.predict,
    apply.impute,
    reproduce.reproduce,
    benchmark.benchmark,
):
    app.command()(with_option_groups(_command))


def _print_version(wanted: bool) -> None:
    """Print the version and exit, if --version was given."""
    if wanted:
        output.say(f"repjax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


class _Notes(logging.Handler):
    """A logging handler that prints the library's messages on stderr, as notes."""

    def emit(self, record: logging.LogRecord) -> None:
        output.note(f"note: {record.getMessage()}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command in `arguments`, or by default the one in `sys.argv`.

    A user's mistake exits with status 2 and one message.
    """

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        output.note(f"warning: {message}")

    if arguments is None:  # the process is ours
        process.configure()
    invocation.set(shlex.join(["repjax", *(sys.argv[1:] if arguments is None else arguments)]))
    logging.getLogger("repjax").handlers = [_Notes()]
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        for category in ShiftWarning, StudyWarning:
            warnings.simplefilter("default", category)
        try:
            app(arguments, prog_name="repjax")
        except InputError as error:
            output.note(f"error: {error}")
            sys.exit(2)
