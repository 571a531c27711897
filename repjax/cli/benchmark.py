"""The `benchmark` command, which times repjax on this machine."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Context, Exit, Option

from repjax.cli import output
from repjax.cli.options import Json, Runtime
from repjax.core.display import Sheet
from repjax.errors import InputError
from repjax.runtime.atomic import replacing
from repjax.study.outputs import check_outputs


def benchmark(
    context: Context,
    quick: Annotated[bool, Option("--quick", help="Only small cases.")] = False,
    json: Json = False,
    out: Annotated[Path | None, Option(help="Write the JSON here, after each case.")] = None,
    compare: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Another run's JSON. Given twice, nothing is run."),
    ] = None,
    plot: Annotated[
        Path, Option(help="Draw problems per second here. --compare always draws.")
    ] = Path("benchmark.png"),
    cases: Annotated[
        str,
        Option(
            metavar="NAMES",
            help="Some of paper, cross_validate, sweeps, wide, tall, nnls, cp_als and svm.",
        ),
    ] = "",
    size: Annotated[
        str, Option(metavar="PxGxV", help="The sweeps' patients, genes and visits, as 50x2000x4.")
    ] = "",
    batches: Annotated[
        str,
        Option(metavar="NUMBERS", help="The batches of sweeps and of the solvers, as 1,64,4096."),
    ] = "",
    dtype: Annotated[Literal["float32", "float64"], Option(help="The precision.")] = "float32",
) -> None:
    """Time sweeps and solvers on the device that JAX finds, and check their answers."""
    files = compare or []
    if len(files) > 2:
        raise InputError("--compare takes one or two files")
    plot_was_given = getattr(context.get_parameter_source("plot"), "name", "") != "DEFAULT"
    wants_plot = bool(files) or plot_was_given
    check_outputs([out, plot if wants_plot else None], files)
    shape = _parse_counts("--size", size, "x", least=(10, 6, 2))
    counts = _parse_counts("--batches", batches, ",")
    Runtime(json, no_cache=True)  # compiling is part of what is measured
    from repjax.benchmark.cases import NAMES, Selection
    from repjax.benchmark.runs import ENDING, Run, Speedups
    from repjax.core.checks import choice

    names = [choice("--cases", name.strip(), NAMES) for name in cases.split(",") if cases]
    stored = [Run.read(file) for file in files]
    chosen = Selection(quick, names, shape or None, counts, dtype)
    printed: list[str] = []
    # The first of two files stands in for this run. A live run is yielded after each case.
    stages = [stored.pop(0)] if len(stored) == 2 else Run.here(chosen)
    print_line = output.note if json else output.say
    for run in stages:
        if out and (run.cases or run.failed):
            with replacing(out) as file:
                file.write(output.to_json(run._asdict()).encode())
        for line in run.lines():
            if line not in printed:
                print_line(line)
                printed.append(line)
    facts = run._asdict()
    sheets = [Sheet(ENDING)]
    if stored:
        comparison = Speedups(run, *stored)
        facts["speedups"] = comparison.speedups()
        sheets.append(comparison.sheet())
    if wants_plot:
        from repjax.benchmark import plot as plotting

        with replacing(plot) as file:
            plotting.plot([run, *stored]).savefig(file, format="png", dpi=120)
        output.note(f"Drew the speeds in {plot}")
    if json:
        output.say(output.to_json(facts))
    else:
        for sheet in sheets:
            output.show(sheet)
    if not run.is_right:
        raise Exit(1)


def _parse_counts(
    option: str, text: str, separator: str, least: tuple[int, ...] = ()
) -> tuple[int, ...]:
    """Parse an option's list of positive whole numbers. Empty text gives an empty tuple.

    If `least` is given, there must be one number for each of its entries, and none may be smaller
    than its entry.
    """
    parts = text.split(separator) if text else []
    numbers = tuple(int(part) if part.strip().isdecimal() else 0 for part in parts)
    bounds = least or (1,) * len(numbers)
    too_small = any(number < bound for number, bound in zip(numbers, bounds, strict=False))
    if text and (len(numbers) != len(bounds) or too_small):
        wanted = (
            f"at least {separator.join(map(str, least))}" if least else "positive whole numbers"
        )
        raise InputError(f"{option} must be {wanted}, not {text!r}")
    return numbers
