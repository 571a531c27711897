"""The commands that turn one file into another."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import repjax as rj
from repjax.cli import output
from repjax.cli.options import Classifier, MethodName, Runtime, Search, check_destination
from repjax.cli.reading import Reading, describe
from repjax.errors import InputError

if TYPE_CHECKING:
    from repjax.evaluation.sweep import SweepResult

Out = Annotated[Path, Option(help="The file to write.", show_default=False)]


def fit_cell(
    cohort: "rj.Cohort", options: dict[str, Any], swept: "SweepResult | None", protocol: str
) -> tuple["rj.Model", dict[str, Any], dict[str, Any]]:
    """Fit all patients, in the best cell of a sweep with these `options`, or in their only cell.

    Also returns the chosen cell, and the other arguments of `fit`.
    """
    cell = {name: values[0] for name, values in vars(options["grid"]).items()}
    if swept is not None:
        cell |= {name: value for name, value in swept.best(protocol).items() if name in cell}
    shared = {name: v for name, v in options.items() if name not in ("grid", "folds", "memory")}
    if options["method"] != "rep":
        cell = {name: cell[name] for name in ("lam", "rho")}
    return rj.fit(cohort.x, cohort.y, **cell, **shared), cell, shared


def fit(
    reading: Reading,
    out: Out,
    search: Search,
    classifier: Classifier,
    runtime: Runtime,
    method: MethodName = "rep",
    protocol: Annotated[str, Option(help="The protocol to tune for.")] = "recursive",
) -> None:
    """Train and save a model. Cross-validation chooses the hyperparameters that are not given."""
    from repjax import checks
    from repjax.model.protocols import PROTOCOLS

    checks.choice("--protocol", protocol, PROTOCOLS)
    check_destination(out, reading.file, reading.samples)
    cohort, options = reading.labelled(), search.arguments() | vars(classifier)
    options["method"] = method
    swept = rj.sweep(cohort.x, cohort.y, **options) if max(options["grid"].shape) > 1 else None
    model, cell, _ = fit_cell(cohort, options, swept, protocol)
    rj.save(out, model, cohort)
    output.note(f"Fitted to {describe(cohort)}")
    how = "" if swept is None else f", chosen by cross-validation for the {protocol} protocol"
    text = f"Saved {method} at {output.cell(cell)}{how}, to {out}. `repjax evaluate` measures it."
    output.result(
        runtime.json, text, out=str(out), method=method, **cell, converged=model.converged
    )


def predict(
    model_file: Annotated[Path, Argument(metavar="MODEL", help="From `repjax fit`.")],
    reading: Reading,
    out: Out,
    runtime: Runtime,
) -> None:
    """Predict every visit of new patients, and forecast the visits still to come."""
    import numpy as np

    from repjax.io.export import write_predictions
    from repjax.io.visits import UnknownOrderError

    check_destination(out, model_file, reading.file, reading.samples)
    model = rj.load(model_file)
    if reading.log and model.log_offset is None:
        raise InputError(f"{model_file}: was fitted without --log, so leave it out here too")
    try:
        cohort = reading.read(log=False)
    except InputError as error:
        if reading.visit_order or not isinstance(error.__cause__, UnknownOrderError):
            raise
        cohort = reading.read(log=False, visit_order=model.visits or ())
    cohort = cohort.aligned(model)
    prediction = rj.predict(model, cohort.x, cohort.y)
    numbers = {"score": prediction.score, "probability": prediction.probability}
    write_predictions(out, cohort, {k: np.asarray(v) for k, v in numbers.items() if v is not None})
    forecast = int(np.isnan(cohort.x).all(axis=1).sum())
    counts = {"patients": len(cohort.y), "measured": cohort.y.size - forecast, "forecast": forecast}
    text = (
        "Wrote {out}: {patients} patients, with {measured} measured and {forecast} forecast visits."
    )
    output.result(runtime.json, text.format(out=out, **counts), out=str(out), **counts)


def impute(
    reading: Reading,
    out: Out,
    runtime: Runtime,
    method: MethodName = "rep",
    rank: Annotated[int, Option(help="The number of components, for rep.")] = 5,
) -> None:
    """Fill missing values and visits, and write a row per sample in the file's own units."""
    import numpy as np

    from repjax.io.export import write_cohort

    check_destination(out, reading.file, reading.samples)
    cohort = reading.read(log=False)
    modelled = cohort.logged() if reading.log else cohort
    filled = np.asarray(rj.impute(modelled.x, rank=rank, method=method), float)
    if modelled.log_offset is not None:
        filled = np.maximum(np.exp(filled) - modelled.log_offset, 0)
    gaps = np.isnan(cohort.x)
    if blank := int(gaps.all(axis=(0, 2)).sum()):
        output.note(f"note: {blank} genes were never measured, and are written as 0")
    write_cohort(out, replace(cohort, x=np.where(gaps, filled, cohort.x)))
    text = f"Wrote {out}: filled {gaps.sum():,} of {gaps.size:,} values."
    output.result(runtime.json, text, out=str(out), filled=gaps.sum(), values=gaps.size)
