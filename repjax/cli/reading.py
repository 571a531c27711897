"""The options that every command reads a cohort with, and the command that shows their effect."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import repjax as rj
from repjax.cli import output
from repjax.cli.options import Json
from repjax.errors import InputError


def _option(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the file")


@dataclass
class Reading:
    """The arguments of `read_cohort`."""

    file: Annotated[Path, Argument(metavar="FILE", help="Delimited text, gzip, Excel or GEO.")]
    samples: Annotated[Path | None, _option("The sample sheet of a genes x samples FILE.")] = None
    patient: Annotated[str | None, _option("The column of patients.")] = None
    visit: Annotated[str | None, _option("The column of visits.")] = None
    response: Annotated[str | None, _option("The column of responses.")] = None
    gene: Annotated[str | None, _option("The column of genes, in a long table.")] = None
    value: Annotated[str | None, _option("The column of values, in a long table.")] = None
    sample: Annotated[str | None, _option("The sheet's column of sample ids.")] = None
    good: Annotated[str | None, _option("Good responses: CR,PR or a threshold, '<=250'.")] = None
    visit_order: Annotated[str | None, _option("The visits in time order: pre,mid,end.")] = None
    ignore: Annotated[list[str] | None, _option("Columns to leave out: a,b.")] = None
    keep: Annotated[list[str] | None, _option("Columns that are genes despite their names.")] = None
    log: Annotated[bool, _option("Take logarithms; stored with a model.", "--log")] = False
    worksheet: Annotated[str | None, _option("The worksheet of an Excel FILE.")] = None
    encoding: Annotated[str | None, _option("Such as cp1251, for text that is not UTF-8.")] = None
    decimal: Annotated[str | None, _option("The decimal mark, where the file leaves it open.")] = (
        None
    )

    def read(self, **changes: Any) -> "rj.Cohort":
        given: dict[str, Any] = {
            k: ",".join(v) if isinstance(v, list) else v for k, v in vars(self).items() if v
        }
        return rj.read_cohort(given.pop("file"), **given | changes)

    def labelled(self) -> "rj.Cohort":
        """A cohort that can be trained on."""
        cohort = self.read()
        good, poor = (cohort.y > 0).sum(), (cohort.y < 0).sum()
        if not (good and poor):
            raise InputError(
                f"{self.samples or self.file}: has {good} good and {poor} poor responses, but "
                "training needs both classes; check --response and --good"
            )
        return cohort

    def for_model(self, model: "rj.Model") -> "rj.Cohort":
        """New patients, read as the model's own were, and aligned to it."""
        from repjax.io.visits import UnknownOrderError

        if self.log and model.log_offset is None:
            raise InputError("the model was fitted without --log, so leave it out here too")
        try:
            cohort = self.read(log=False)
        except InputError as error:
            if self.visit_order or not isinstance(error.__cause__, UnknownOrderError):
                raise
            cohort = self.read(log=False, visit_order=model.visits or ())
        return cohort.aligned(model)


def describe(cohort: "rj.Cohort") -> str:
    """The file and its first and last genes, where a stray column would show."""
    return f"{cohort.source['name']}, with {len(cohort.genes):,} genes ({_some(cohort.genes, 8)})"


def _some(names: tuple[str, ...], most: int) -> str:
    return ", ".join(
        names if len(names) <= most else [*names[: most // 2], "...", *names[-most // 2 :]]
    )


def inspect(reading: Reading, json: Json = False) -> None:
    """Show what is understood of a file."""
    import numpy as np

    cohort = reading.read()
    measured, good, poor = ~np.isnan(cohort.x), cohort.y > 0, cohort.y < 0
    sampled = measured.any(axis=1)
    counts = dict(zip(("patients", "genes", "visits"), cohort.x.shape, strict=True))
    counts |= {"samples": sampled.sum(), "good": good.sum(), "poor": poor.sum()}
    missing = 1 - measured.sum() / (sampled.sum() * len(cohort.genes))
    low, middle, high = np.quantile(cohort.x[measured], [0, 0.5, 1])
    if json:
        names = {"patients": cohort.patients, "genes": cohort.genes, "visits": cohort.visits}
        values = {
            "missing": missing,
            "min": low,
            "median": middle,
            "max": high,
            "sum": np.nansum(cohort.x),
        }
        print(output.to_json(counts | {"values": values, "names": names, "notes": cohort.notes}))
        return
    for role, found in cohort.source.items():
        output.say(f"{role + (' column' if role not in ('name', 'layout') else '')}: {found}")
    output.say(f"{counts['patients']:,} patients: {_some(cohort.patients, 12)}")
    output.say(f"{counts['genes']:,} genes: {_some(cohort.genes, 200)}")
    output.say(f"values: from {low:.4g} to {high:.4g}, median {middle:.4g}; {missing:.2%} missing")
    rows = zip(cohort.visits, sampled.sum(0), good.sum(0), poor.sum(0), strict=True)
    total = ["all", counts["samples"], counts["good"], counts["poor"]]
    output.table(["visit", "samples", "good", "poor"], [*rows, total])
