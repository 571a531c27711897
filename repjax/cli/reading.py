"""The options that every command reads a cohort with, and the command that shows their effect."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import repjax as rj
from repjax.cli import output
from repjax.cli.options import Json
from repjax.errors import InputError

_FILE = "Text, Excel, GEO, GCT, ADAT, .h5ad, Parquet, .rds or BIOM; or a folder or tar of samples."


def _option(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the file")


@dataclass
class Reading:
    """The arguments of `read_cohort`."""

    file: Annotated[Path, Argument(metavar="FILE", help=_FILE)]
    samples: Annotated[Path | None, _option("The sample sheet of FILE.")] = None
    patient: Annotated[str | None, _option("The column of patients.")] = None
    visit: Annotated[str | None, _option("The column of visits.")] = None
    response: Annotated[str | None, _option("The column of responses.")] = None
    gene: Annotated[str | None, _option("The column of genes.")] = None
    value: Annotated[str | None, _option("The column of values, in a long table.")] = None
    sample: Annotated[str | None, _option("The sheet's column of sample ids.")] = None
    good: Annotated[str | None, _option("Good responses: CR,PR or a threshold, '<=250'.")] = None
    covariates: Annotated[list[str] | None, _option("Columns of clinical data: age,sex.")] = None
    adjust: Annotated[
        list[str] | None, _option("Technical columns to adjust each sample for: batch,rin or gaps.")
    ] = None
    group: Annotated[str | None, _option("The column of sites or families, or copies.")] = None
    visit_order: Annotated[str | None, _option("The visits in time order: early,late.")] = None
    ignore_visit: Annotated[list[str] | None, _option("Visits to leave out: 'unsch*'.")] = None
    schedule: Annotated[str | None, _option("Planned times for actual ones: 0,28,84.")] = None
    where: Annotated[list[str] | None, _option("Samples to keep: tissue=blood.")] = None
    replicates: Annotated[str | None, _option("sum or mean, to merge a sample's repeats.")] = None
    ignore: Annotated[
        list[str] | None, _option("Columns, genes, patients or samples (P07@week2) to leave out.")
    ] = None
    keep: Annotated[list[str] | None, _option("Genes that were taken for something else.")] = None
    log: Annotated[bool, _option("Take logarithms; stored with a model.", "--log")] = False
    normalise: Annotated[
        str | None,
        _option("counts for RNA-seq, or clr for a microbiome.", "--normalise", "--normalize"),
    ] = None
    worksheet: Annotated[str | None, _option("The worksheet of an Excel FILE.")] = None
    layer: Annotated[str | None, _option("The layer or assay of an .h5ad or .rds FILE.")] = None
    encoding: Annotated[str | None, _option("Such as cp1251, for text that is not UTF-8.")] = None
    decimal: Annotated[str | None, _option("The decimal mark, if the file leaves it open.")] = None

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


def describe(cohort: "rj.Cohort") -> str:
    """The file and its first and last genes, where a stray column would show."""
    from repjax.core.names import counted

    genes = counted(len(cohort.genes), "gene")
    return f"{cohort.source['name']}, with {genes} ({_some(cohort.genes, 8)})"


def _some(names: tuple[str, ...], most: int) -> str:
    if len(names) > most:
        names = (*names[: most // 2], "...", *names[-most // 2 :])
    return ", ".join(names)


def inspect(reading: Reading, json: Json = False) -> None:
    """Show what is understood of a file."""
    import numpy as np

    from repjax import audit
    from repjax.core.names import counted

    cohort = reading.read()
    findings = audit.findings(cohort)
    warnings = [finding.warning for finding in findings]
    measured, good, poor = ~np.isnan(cohort.x), cohort.y > 0, cohort.y < 0
    sampled = measured.any(axis=1)
    counts = dict(zip(("patients", "genes", "visits"), cohort.x.shape, strict=True))
    counts |= {"samples": sampled.sum(), "good": good.sum(), "poor": poor.sum()}
    known = cohort.x[measured]
    missing = 1 - known.size / (sampled.sum() * len(cohort.genes))
    values = {"missing": missing, "sum": known.sum(), **_range(known)}
    details = _details(cohort)
    if json:
        names = {"patients": cohort.patients, "genes": cohort.genes, "visits": cohort.visits}
        found = {"values": values, "names": names, "notes": cohort.notes, "source": cohort.source}
        checked = {"warnings": warnings, "flaws": findings}
        output.say(output.to_json(counts | found | details | checked))
        return
    for role, title in cohort.source.items():
        output.say(f"{role + (' column' if role not in ('name', 'layout') else '')}: {title}")
    output.say(f"{counted(len(cohort), 'patient')}: {_some(cohort.patients, 12)}")
    output.paragraph(f"{counted(len(cohort.genes), 'gene')}: {_some(cohort.genes, 200)}")
    output.say(f"values: {_in_words(values)}; {missing:.2%} missing")
    _say_details(details)
    rows = zip(cohort.visits, sampled.sum(0), good.sum(0), poor.sum(0), strict=True)
    total = ["all", counts["samples"], counts["good"], counts["poor"]]
    output.table(["visit", "samples", "good", "poor"], [*rows, total])
    for warning in warnings:
        output.say()
        output.paragraph(warning)


def _range(values: Any) -> dict[str, float]:
    """Of the known values, if there are any."""
    import numpy as np

    if values is None or np.isnan(values).all():
        return {}
    return dict(zip(("min", "median", "max"), np.nanquantile(values, [0, 0.5, 1]), strict=True))


def _in_words(spread: dict[str, Any]) -> str:
    return "from {min:.4g} to {max:.4g}, median {median:.4g}".format(**spread)


def _details(cohort: "rj.Cohort") -> dict[str, Any]:
    """What only some cohorts have, with None for the rest."""
    return {
        "normalise": cohort.normalisation and cohort.normalisation.kind,
        "log_offset": cohort.log_offset,
        "schedule": cohort.schedule,
        "depth": _range(cohort.depth) or None,
        "scores": _range(cohort.scores) or None,
        "groups": cohort.groups and dict(Counter(cohort.groups)),
        "covariates": _covariates(cohort) or None,
        "adjust": cohort.adjust or None,
    }


def _covariates(cohort: "rj.Cohort") -> dict[str, dict[str, Any]]:
    """For each, its gaps; and its range, or the patients in each category."""
    import numpy as np

    from repjax.cohort.covariates import decode_covariates

    if cohort.covariates is None:
        return {}
    summaries: dict[str, dict[str, Any]] = {}
    for name, values in decode_covariates(cohort.covariates, cohort.coding).items():
        if values.dtype.kind == "f":
            summaries[name] = {"missing": int(np.isnan(values).sum()), **_range(values)}
        else:
            levels = Counter(sorted(values.tolist()))
            summaries[name] = {"missing": levels.pop("", 0), "levels": dict(levels)}
    return summaries


def _say_details(details: dict[str, Any]) -> None:
    def tally(counts: dict[str, int]) -> str:
        return _some(tuple(f"{name} ({count})" for name, count in counts.items()), 12)

    if details["normalise"]:
        output.say(f"normalised: {details['normalise']}")
    for key, title in {"depth": "log sequencing depth", "scores": "scores"}.items():
        if details[key]:
            output.say(f"{title}: {_in_words(details[key])}")
    if details["groups"]:
        output.say(f"{len(details['groups'])} groups: {tally(details['groups'])}")
    for name, summary in (details["covariates"] or {}).items():
        shown = _in_words(summary) if "min" in summary else tally(summary.get("levels", {}))
        output.say(f"covariate {name}: {shown or 'no values'}; {summary['missing']} missing")
