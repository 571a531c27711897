"""The commands that write a file: `example`, `fit`, `predict` and `impute`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import repjax as rj
from repjax.cli import output
from repjax.cli.options import ClassifierOptions, MethodName, ModelFile, Runtime, SearchOptions
from repjax.cli.reading import Reading, describe
from repjax.core.display import in_words
from repjax.core.names import REP
from repjax.core.protocols import PROTOCOLS
from repjax.errors import InputError
from repjax.runtime.progress import doing
from repjax.study.outputs import check_outputs

Out = Annotated[Path, Option(help="The file to write.", show_default=False)]
_NOT_TEXT = {".xlsx", ".xls", ".ods", ".parquet", ".h5ad", ".rds", ".json", ".gz", ".zip"}


def example(folder: Annotated[Path, Argument(help="Where to write it.")] = Path()) -> None:
    """Write the counts and sample sheets of a made-up trial, to try the other commands on."""
    from repjax.datasets.example import write_example

    output.paragraph(f"Wrote made-up data: {', '.join(map(str, write_example(folder)))}")


def fit(
    reading: Reading,
    out: Out,
    search: SearchOptions,
    classifier: ClassifierOptions,
    runtime: Runtime,
    method: MethodName = REP,
    protocol: Annotated[str, Option(help="The protocol to tune for.")] = "recursive",
) -> None:
    """Train and save a model. --method rep-plus gives probabilities, and needs no tuning."""
    check_outputs([out], reading.file, reading.samples)
    with doing("fitting"):
        from repjax.core import checks
        from repjax.model.fitting import model_kind
        from repjax.search.engine.layout import checked_budget
        from repjax.search.space import Space
        from repjax.study import audit
        from repjax.study.responses import method_for

        tuned_for = checks.choice("--protocol", protocol, PROTOCOLS)
        cohort = reading.labelled()
        options = search.arguments(tuning=False)
        method = method_for(cohort.endpoint, method)
        shared = {"method": method, "scale": search.scale, "key": options["key"]} | vars(classifier)
        space = Space.of(model_kind(method), options["grid"])
        cell: dict[str, Any] = space.cell_at(0)
        needs_tuning = max(space.shapes[0]) > 1
        if needs_tuning:
            best = rj.sweep(cohort, **options | shared).best(tuned_for)
            cell = {name: best[name] for name in cell}
        if space.has_rank:
            cell.setdefault("reg", float(options["grid"].reg[0]))
        checked_budget(options["memory"], cohort.x.mT.shape, 4 * cohort.x.size)
        model = rj.fit(cohort, **cell, **shared)
    rj.save(out, model)
    output.note(f"Fitted to {describe(cohort)}")
    if len(cohort) < audit.FEWEST_PATIENTS:
        output.note(
            f"note: {len(cohort)} patients are too few to tell whether this model is of use"
        )
    tuned = f", chosen by cross-validation for the {protocol} protocol" if needs_tuning else ""
    said = [f"Saved {method} at {in_words(cell)}{tuned}, to {out}."]
    if method == "rep":
        said.append("That is the paper's method; `--method rep-plus` usually predicts better.")
    else:
        said += filter(None, [model.describe_signal(), model.describe_panel()])
    if model.weights.any():
        said.append("Next: `repjax validate` tests it on others; `repjax predict` applies it.")
    facts = {"out": str(out), "method": method, **cell, "converged": model.converged}
    facts["panel"] = model.panel
    if runtime.json:  # `rj.fit` has warned on stderr
        flaws = audit.findings(cohort)
        facts |= {"warnings": [flaw.warning for flaw in flaws], "flaws": flaws}
    output.result(runtime.json, " ".join(said), **facts)


def predict(
    model_file: ModelFile,
    reading: Reading,
    out: Out,
    runtime: Runtime,
    protocol: Annotated[
        str,
        Option(
            help="What to use of FILE: observed is all, recursive leaves out its responses, "
            "and forecast keeps only the first visit's genes."
        ),
    ] = "observed",
) -> None:
    """Predict every visit of new patients, and forecast the visits still to come."""
    check_outputs([_checked_csv_path(out)], model_file, reading.file, reading.samples)
    with doing("predicting"):
        import numpy as np

        from repjax.core import checks
        from repjax.study.export import write_predictions
        from repjax.study.models.matching import as_known, new_arrays
        from repjax.study.models.shift import doubtful_samples

        model = rj.load(model_file)
        cohort = reading.read(model=model)
        known = as_known(cohort, checks.choice("--protocol", protocol, PROTOCOLS))
        if model.panel:
            in_panel = np.isin(known.genes, model.panel)[:, None]
            known = replace(known, x=np.where(in_panel, known.x, np.nan))
        doubts = doubtful_samples(model, new_arrays(model, known, None, None))
        apply_model = rj.forecast if protocol == "forecast" else rj.predict
        predicted = apply_model(model, known)
        write_predictions(out, model, known, cohort, predicted, doubts)
    forecast = int(np.isnan(known.x).all(axis=1).sum())
    measured = cohort.y.size - forecast
    counts = {"patients": len(cohort), "measured": measured, "forecast": forecast}
    text = f"Wrote {out}, under the {protocol} protocol. "
    text += f"Patients: {len(cohort)}. Visits: {measured} measured, {forecast} forecast."
    if model.endpoint.is_graded:
        text += (
            f" The response is {model.endpoint.meaning}. Its probability is that of doing better "
            "than a training patient, and its prediction is the training value of that standing."
        )
    if doubts:
        text += f" Doubtful samples, flagged in its last column: {len(doubts)}."
    doubtful = [cohort.name_of(*place) for place in doubts]
    output.result(runtime.json, text, out=str(out), **counts, protocol=protocol, doubtful=doubtful)


def impute(
    reading: Reading,
    out: Out,
    runtime: Runtime,
    method: MethodName = "rep",
    rank: Annotated[int, Option(help="The number of components, for rep.")] = 5,
) -> None:
    """Fill missing values and visits, write a row per sample, and say how accurate that is."""
    check_outputs([_checked_csv_path(out)], reading.file, reading.samples)
    with doing("filling"):
        import numpy as np

        from repjax.core.names import counted
        from repjax.study.diagnosis.hiding import check_filling
        from repjax.study.export import write_cohort

        cohort = reading.read(log=False)
        modelled = cohort.logged() if reading.log else cohort
        filled = np.asarray(rj.impute(modelled, rank=rank, method=method), float)
        if modelled.log_offset is not None:
            filled = np.maximum(np.exp(filled) - modelled.log_offset, 0)
        gaps = np.isnan(cohort.x)
        blank_genes = int(gaps.all(axis=(0, 2)).sum())
        if blank_genes:
            output.note(f"note: wrote 0 for {counted(blank_genes, 'gene')} that no sample has")
        write_cohort(out, replace(cohort, x=np.where(gaps, filled, cohort.x)))
        check = check_filling(modelled, rank)
    text = f"Wrote {out}: filled {gaps.sum():,} of {gaps.size:,} values."
    if cohort.normalisation:
        text += " They are normalised, so read it without --normalise."
    facts = {"out": str(out), "filled": gaps.sum(), "values": gaps.size}
    output.result(
        runtime.json, text, **facts, errors=check and check.errors, best=check and check.best
    )
    if check and not runtime.json:
        output.show(check.sheet(method))


def _checked_csv_path(table: Path) -> Path:
    """Return the path of a CSV output, and refuse one whose suffix promises another format."""
    if table.suffix.lower() in _NOT_TEXT:
        raise InputError(
            f"{table}: the table is written as CSV text, not as {table.suffix}; "
            f"name it {table.stem}.csv, which a spreadsheet opens too"
        )
    return table
