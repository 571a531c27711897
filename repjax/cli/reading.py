"""The options that every command reads a cohort with."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import repjax as rj
from repjax.errors import InputError

_FILE = (
    "Text, Excel, GEO, GCT, ADAT, .h5ad, Parquet, .rds, BIOM, SAS, Stata or SPSS; "
    "or a folder or tar of samples."
)


def _option(text: str, *names: str) -> Any:
    """Return a typer option that --help lists under "Reading the file"."""
    return Option(*names, help=text, rich_help_panel="Reading the file")


@dataclass
class Reading:
    """The file to read and the options for reading it, named as in `read_cohort`."""

    file: Annotated[Path, Argument(metavar="FILE", help=_FILE)]
    samples: Annotated[
        list[Path] | None,
        _option("The sample sheet of FILE. Repeat it to join tables of patients."),
    ] = None
    patient: Annotated[str | None, _option("The column of patients.")] = None
    visit: Annotated[str | None, _option("The column of visits.")] = None
    response: Annotated[str | None, _option("The column of responses.")] = None
    gene: Annotated[str | None, _option("The column of genes.")] = None
    value: Annotated[str | None, _option("The column of values, in a long table.")] = None
    sample: Annotated[str | None, _option("The sheet's column of sample ids.")] = None
    good: Annotated[str | None, _option("Good responses: CR,PR or a threshold, '<=250'.")] = None
    better: Annotated[str | None, _option("lower or higher: the response is a score.")] = None
    grades: Annotated[str | None, _option("Its grades, from worst to best: PD,SD,PR,CR.")] = None
    event: Annotated[
        str | None, _option("It is a time, censored where this column is 0; or status=2.")
    ] = None
    known_at: Annotated[
        str | None, _option("When the endpoint became known: a visit, or a column of times.")
    ] = None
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
    layer: Annotated[str | None, _option("The layer, assay or stacked table of FILE.")] = None
    encoding: Annotated[str | None, _option("Such as cp1251, for text that is not UTF-8.")] = None
    decimal: Annotated[str | None, _option("The decimal mark, if the file leaves it open.")] = None

    def _given(self) -> dict[str, Any]:
        """Return the options that were given, with the repeats of each joined by commas.

        `samples` stays a list, since a path may itself contain a comma.
        """
        given = {name: value for name, value in vars(self).items() if value}
        lists = {k: ",".join(v) for k, v in given.items() if isinstance(v, list) and k != "samples"}
        return given | lists

    def typed(self) -> list[str]:
        """Return the file and each given option, quoted for pasting into another command."""
        given = self._given()
        parts = [shlex.quote(str(given.pop("file")))]
        for name, value in given.items():
            flag = f"--{name.replace('_', '-')}"
            for each in value if isinstance(value, list) else [value]:
                parts.append(flag if each is True else f"{flag} {shlex.quote(str(each))}")
        return parts

    def read(self, **changes: Any) -> "rj.Cohort":
        """Read the cohort. Any `changes` override or add to the arguments of `read_cohort`."""
        given = self._given()
        return rj.read_cohort(given.pop("file"), **given | changes)

    def labelled(self) -> "rj.Cohort":
        """Read the cohort, and refuse it if its responses cannot be trained on."""
        cohort = self.read()
        files = " with ".join(map(str, self.samples or [self.file]))
        good, poor = (cohort.y > 0).sum(), (cohort.y < 0).sum()
        graded = cohort._graded()
        if graded is not None:
            graded.check(files)
        elif not (good and poor):
            raise InputError(
                f"{files}: has {good} good and {poor} poor responses, but "
                "training needs both classes; check --response and --good"
            )
        return cohort


def describe(cohort: "rj.Cohort") -> str:
    """Return a phrase that names the cohort's file, and its first and last genes.

    A stray column that was read as a gene would show there.
    """
    from repjax.core.names import counted

    genes = counted(len(cohort.genes), "gene")
    return f"{cohort.source['name']}, with {genes} ({abridged(cohort.genes, 8)})"


def abridged(names: tuple[str, ...], most: int) -> str:
    """Join names with commas. Of more than `most`, keep only the first and the last few."""
    if len(names) > most:
        names = (*names[: most // 2], "...", *names[-most // 2 :])
    return ", ".join(names)
