"""The report: one self-contained HTML page, which follows the TRIPOD+AI checklist.

This module gathers its figures and numbers. Its words are in `page.html`.
"""

import base64
import io
import platform
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from repjax import __version__
from repjax.core import checks
from repjax.core.display import percent, printable, ranged
from repjax.core.names import counted
from repjax.core.protocols import KNOWN
from repjax.errors import InputError
from repjax.methods import Rep
from repjax.runtime.atomic import PathLike, replacing
from repjax.search.sweep import SweepResult
from repjax.study.cohort import Cohort
from repjax.study.diagnosis.rank import RankDiagnosis, diagnose_rank
from repjax.study.diagnosis.weights import FINDING
from repjax.study.gene_tests.findings import Findings, find_genes
from repjax.study.gene_tests.samples import failed_samples
from repjax.study.outputs import check_outputs
from repjax.study.report.courses import draw_findings
from repjax.study.report.model import plot_factors, plot_genes, plot_ranks
from repjax.study.report.outcomes import plot_outcome
from repjax.study.report.patients import plot_missing, plot_trajectories
from repjax.study.report.performance import (
    plot_gain,
    plot_roc,
    plot_visits,
)
from repjax.study.report.probabilities import plot_calibration, plot_decision
from repjax.study.report.samples import plot_samples
from repjax.study.report.search import plot_grid
from repjax.study.verdict.baselines import UNTRAINED
from repjax.study.verdict.results import Evaluation
from repjax.study.verdict.verdict import auc_name

_DOTS_PER_INCH = 110
_FEW_DOTS = 3  # a table shows so few as well as a plot does
_MOST_GENES = 20
_MOST_GAPS = 20  # that are listed in words; more get a map
_LEAST_FDR = 0.001  # the shuffles that check the gene tests cannot vouch for less
_TRAJECTORIES = {
    "observed": "predicted, knowing\nearlier responses",
    "recursive": "predicted from\nthe genes so far",
    "forecast": "predicted from\nthe first visit",
}


class Invocation(NamedTuple):
    """The command behind a report: its text, its seed, its --good, and any sweep that it ran."""

    command: str
    seed: int | None
    good: str | None
    sweep: SweepResult | None = None


def write_report(path: PathLike, cohort: Cohort, evaluation: Evaluation) -> None:
    """Write the HTML page that `--report` writes, for any evaluation with any methods.

    Args:
        path: the file to write.
        cohort: the cohort that was evaluated.
        evaluation: the result of `evaluate` or `validate` on that cohort.
    """
    checks.instance("cohort", cohort, Cohort, "read_cohort or datasets")
    checks.instance("evaluation", evaluation, Evaluation, "evaluate or validate")
    if evaluation.y.shape != cohort.y.shape:
        raise InputError("the evaluation is of other patients or visits than the cohort has")
    check_outputs([path], cohort.source.get("name"))
    write_page(path, cohort, evaluation, find_genes(cohort), Invocation("", None, None), {})


def write_page(
    path: PathLike,
    cohort: Cohort,
    evaluation: Evaluation,
    findings: Findings,
    run: Invocation,
    ranks: dict[str, Any],
) -> None:
    """Write the report. It shows REP's components if REP was evaluated, and `ranks` are given.

    Args:
        ranks: the options of `diagnose_rank`.
    """
    ranks = ranks if Rep in evaluation.methods.values() else {}
    with ThreadPoolExecutor(1) as background:
        diagnosing = background.submit(_diagnose, cohort, ranks)
        figures = chain(
            _search_figures(evaluation, run),
            _main_figures(cohort, evaluation, findings),
            _rank_figures(cohort, diagnosing),
        )
        images = {name: _image(figure) for name, figure in figures}
    diagnosis = diagnosing.result()
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    text = _template().render(
        auc=auc_name(evaluation.endpoint.kind),
        by_visit=_auc_by_visit(evaluation),
        cohort=cohort,
        evaluation=evaluation,
        agreeing=partial(_agree_with_gene_tests, len(findings.found)),
        run=run,
        images=images,
        diagnosis=diagnosis,
        study=_study_facts(cohort),
        genes=_gene_facts(cohort, evaluation, findings),
        methods=_describe_methods(evaluation),
        versions={"repjax": __version__, **libraries, "Python": platform.python_version()},
    )
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _template() -> jinja2.Template:
    """Load `page.html` as a template that escapes all text."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {
        "KNOWN": KNOWN,
        "FINDING": FINDING,
    }
    environment.filters |= {"percent": percent, "printable": printable}
    return environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))


def _diagnose(cohort: Cohort, options: dict[str, Any]) -> RankDiagnosis | None:
    """Return the result of `diagnose_rank`, or None without `options` or with too few values."""
    try:
        return diagnose_rank(cohort, starts=3, progress=False, **options) if options else None
    except InputError:  # too few values to hide some, which the rest of the report survives
        return None


def _search_figures(evaluation: Evaluation, run: Invocation) -> Iterator[tuple[str, Figure]]:
    """Yield the named plot of the command's own sweep, or else of the first that was tuned over."""
    tuned = (s for s in evaluation.sweeps.values() if np.size(s.grid.lam) * np.size(s.grid.rho) > 1)
    sweep = run.sweep or next(tuned, None)
    if sweep:
        figure = plot_grid(sweep)
        figure.supxlabel(sweep.method)
        yield "grid", figure


def _main_figures(
    cohort: Cohort, evaluation: Evaluation, findings: Findings
) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that suits this cohort and evaluation, under its name in `page.html`."""
    main = evaluation.main
    scores = {_TRAJECTORIES[p]: evaluation[main.method, p].scores for p in evaluation.protocols}
    if sum(result.uses_genes for result in evaluation.under("recursive")) > 1:
        yield "gain", plot_gain(evaluation)
    yield "samples", plot_samples(cohort)
    if len(cohort.visits) > _FEW_DOTS:
        yield "visits", plot_visits(evaluation, cohort.visits)
    if not np.isnan(main.brier):
        yield "calibration", plot_calibration(evaluation)
    if evaluation.endpoint.is_graded:
        yield "outcome", plot_outcome(cohort, evaluation)
    else:
        yield "trajectories", plot_trajectories(cohort, scores)
        yield "roc", plot_roc(evaluation)
        if not np.isnan(main.brier):
            yield "decision", plot_decision(evaluation)
    if len(_describe_gaps(cohort)) > _MOST_GAPS and not _ends_early(cohort):
        yield "missing", plot_missing(cohort)
    if findings.found:
        yield "courses", draw_findings(cohort, findings)
    if findings.found and evaluation.genes_help and evaluation.weights:
        yield "weights", plot_genes(evaluation.main_weights, cohort)


def _rank_figures(
    cohort: Cohort, diagnosing: Future[RankDiagnosis | None]
) -> Iterator[tuple[str, Figure]]:
    """Wait for the rank diagnosis, and yield its named plots.

    The factors are drawn only if some rank fills hidden values better than the visit mean does.
    """
    diagnosis = diagnosing.result()
    if diagnosis:
        yield "ranks", plot_ranks(diagnosis)
        if diagnosis.error.min() < diagnosis.baseline:
            yield "factors", plot_factors(diagnosis, cohort)


def _image(figure: Figure) -> dict[str, Any]:
    """Return a figure as the `source` of an inline PNG, and its `width` in the page's pixels."""
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables have the names that a font lacks
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return {"source": source, "width": round(96 * figure.get_figwidth())}


def _study_facts(cohort: Cohort) -> dict[str, Any]:
    """Return the page's facts about the study: counts of patients, events and missing data."""
    name = cohort.source.get("name", "")
    good, poor = cohort.y > 0, cohort.y < 0
    measured = ~np.isnan(cohort.x)
    sampled = measured.any(axis=1)
    counts = {"samples": sampled} | cohort._tallies()
    if not cohort.endpoint.is_graded:
        counts = {"samples": sampled, "good responses": good, "poor responses": poor}
    if cohort.endpoint.kind != "time":
        counts["unknown responses"] = ~(good | poor)
    graded = cohort._graded()
    return {
        "file": PurePath(name).name,
        "notes": [note.removeprefix(f"{name}: ") for note in cohort.notes],
        "by_visit": {title: flags.sum(axis=0).tolist() for title, flags in counts.items()},
        "events": graded and int((graded.observed & (good | poor)).any(axis=1).sum()),
        "followed": int((good | poor).any(axis=1).sum()),
        "places": _describe_gaps(cohort),
        "missed": int((~sampled).sum()),
        "gaps": int(sampled.sum() * len(cohort.genes) - measured.sum()),
        "always_good": int((good.any(axis=1) & ~poor.any(axis=1)).sum()),
        "always_poor": int((poor.any(axis=1) & ~good.any(axis=1)).sum()),
        "changing": int((good.any(axis=1) & poor.any(axis=1)).sum()),
    }


def _ends_early(cohort: Cohort) -> bool:
    """Return whether each patient's course stops at their endpoint."""
    return cohort.endpoint.kind == "time" or bool(cohort.endpoint.known_at)


def _describe_gaps(cohort: Cohort) -> list[str]:
    """Return a phrase for each patient's visit that lacks values, its sample or its response.

    After a patient's endpoint, nothing is expected.
    """
    absent = np.isnan(cohort.x).sum(axis=1)
    unknown = np.isnan(cohort.y)
    lacking = (absent > 0) | unknown
    if _ends_early(cohort):
        sampled = absent < len(cohort.genes)
        unknown &= sampled  # only a sample shows that its patient was still at risk
        lacking &= sampled[:, ::-1].cumsum(axis=1)[:, ::-1] > 0

    def what_is_missing(place: tuple[int, int]) -> str:
        parts = []
        if absent[place]:
            is_whole_sample = absent[place] == len(cohort.genes)
            parts.append("the sample" if is_whole_sample else counted(absent[place], "value"))
        if unknown[place]:
            parts.append("the response")
        return " and ".join(parts)

    return [f"{cohort.name_of(p, v)} ({what_is_missing((p, v))})" for p, v in np.argwhere(lacking)]


def _auc_by_visit(evaluation: Evaluation) -> list[list[str]]:
    """Return a row for each protocol: the main method's AUC and its interval at each visit."""
    outcomes = (evaluation[evaluation.main.method, protocol] for protocol in evaluation.protocols)
    return [
        [
            ranged(auc, low, high, digits=0)
            for auc, (low, high) in zip(each.per_visit["auc"], each.visit_intervals, strict=True)
        ]
        for each in outcomes
        if each.visit_intervals is not None
    ]


def _agree_with_gene_tests(found: int, text: str) -> str:
    """Reword "a few genes" in `text` if the gene tests `found` many.

    A model that needs few genes must not seem to deny that many differ.
    """
    return text.replace("a few genes", "the strongest genes") if found > _MOST_GENES else text


def _gene_facts(cohort: Cohort, evaluation: Evaluation, findings: Findings) -> dict[str, Any]:
    """Return the page's facts about the gene tests: the top genes, and the failed samples."""
    found = findings.found
    weights = evaluation.main_weights.mean if evaluation.weights else None
    failed = np.argwhere(failed_samples(cohort.x.swapaxes(1, 2)))
    rows = [
        [
            cohort.genes[g],
            findings.difference(g),
            f"{findings.fdr[g]:.2g}" if findings.fdr[g] >= _LEAST_FDR else f"below {_LEAST_FDR}",
            "" if weights is None else f"{weights[g]:+z.2g}",
        ]
        for g in found[:_MOST_GENES]
    ]
    return {
        "found": len(found),
        "rows": rows,
        "least": findings.fdr.min(),
        "patients": findings.patients,
        "failed": [f"{cohort.patients[p]} at visit {cohort.visits[v]}" for p, v in failed],
        "baseline": cohort.visits[findings.baseline],
    }


def _describe_methods(evaluation: Evaluation) -> dict[str, str]:
    """Return a description of each method shown, which is the first line of its docstring."""
    known: dict[str, Any] = evaluation.methods | UNTRAINED
    docs = {
        result.method: known[result.method].__doc__ or "" for result in evaluation.shown("observed")
    }
    return {method: doc.strip().partition("\n")[0] for method, doc in docs.items()}
