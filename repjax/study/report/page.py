"""One self-contained HTML page, after the TRIPOD+AI checklist. Its words are in `page.html`."""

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
from repjax.study.verdict.baselines import SIMPLE
from repjax.study.verdict.results import Evaluation
from repjax.study.verdict.verdict import auc_name

_DOTS_PER_INCH = 110
_FEW_DOTS = 3  # a table shows so few as well as a plot does
_MOST_GENES = 20
_MOST_GAPS = 20  # that are listed in words; more get a map
_LEAST_RATE = 0.001  # the shuffles that check the gene tests cannot vouch for less
_TRAJECTORIES = {
    "observed": "predicted, knowing\nearlier responses",
    "recursive": "predicted from\nthe genes so far",
    "forecast": "predicted from\nthe first visit",
}


class Invocation(NamedTuple):
    """The command, its seed and its --good; and its result, if it was `repjax sweep`."""

    command: str
    seed: int | None
    good: str | None
    sweep: SweepResult | None = None


def write_report(path: PathLike, cohort: Cohort, evaluation: Evaluation) -> None:
    """Write the page that `--report` does, for any evaluation of `cohort`, with any methods."""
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
            _of_search(evaluation, run),
            _figures(cohort, evaluation, findings),
            _of_ranks(cohort, diagnosing),
        )
        images = {name: _image(figure) for name, figure in figures}
    diagnosis = diagnosing.result()
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    text = _template().render(
        auc=auc_name(evaluation.endpoint.kind),
        by_visit=_by_visit(evaluation),
        cohort=cohort,
        evaluation=evaluation,
        agreeing=partial(_agreeing, len(findings.found)),
        run=run,
        images=images,
        diagnosis=diagnosis,
        study=_study(cohort),
        genes=_genes(cohort, evaluation, findings),
        methods=_methods(evaluation),
        versions={"repjax": __version__, **libraries, "Python": platform.python_version()},
    )
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _template() -> jinja2.Template:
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
    try:
        return diagnose_rank(cohort, starts=3, progress=False, **options) if options else None
    except InputError:  # too few values to hide some, which the rest of the report survives
        return None


def _of_search(evaluation: Evaluation, run: Invocation) -> Iterator[tuple[str, Figure]]:
    """Draw the command's own sweep, or else the first that an evaluation tuned over."""
    tuned = (s for s in evaluation.sweeps.values() if np.size(s.grid.lam) * np.size(s.grid.rho) > 1)
    if sweep := run.sweep or next(tuned, None):
        figure = plot_grid(sweep)
        figure.supxlabel(sweep.method)
        yield "grid", figure


def _figures(
    cohort: Cohort, evaluation: Evaluation, findings: Findings
) -> Iterator[tuple[str, Figure]]:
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
    if len(_gaps(cohort)) > _MOST_GAPS and not _ends_early(cohort):
        yield "missing", plot_missing(cohort)
    if findings.found:
        yield "courses", draw_findings(cohort, findings)
    if findings.found and evaluation.genes_help and evaluation.weights:
        yield "weights", plot_genes(evaluation.main_weights, cohort)


def _of_ranks(
    cohort: Cohort, diagnosing: Future[RankDiagnosis | None]
) -> Iterator[tuple[str, Figure]]:
    if diagnosis := diagnosing.result():
        yield "ranks", plot_ranks(diagnosis)
        if diagnosis.error.min() < diagnosis.baseline:
            yield "factors", plot_factors(diagnosis, cohort)


def _image(figure: Figure) -> dict[str, Any]:
    """Return a figure as the `source` of an inline PNG, and its `width` in the page's pixels."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables have the names that a font lacks
        figure.savefig(png := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return {"source": source, "width": round(96 * figure.get_figwidth())}


def _study(cohort: Cohort) -> dict[str, Any]:
    """Patients, events and missing data."""
    measured, good, poor = ~np.isnan(cohort.x), cohort.y > 0, cohort.y < 0
    sampled, name = measured.any(axis=1), cohort.source.get("name", "")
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
        "places": _gaps(cohort),
        "missed": int((~sampled).sum()),
        "gaps": int(sampled.sum() * len(cohort.genes) - measured.sum()),
        "always_good": int((good.any(axis=1) & ~poor.any(axis=1)).sum()),
        "always_poor": int((poor.any(axis=1) & ~good.any(axis=1)).sum()),
        "changing": int((good.any(axis=1) & poor.any(axis=1)).sum()),
    }


def _ends_early(cohort: Cohort) -> bool:
    """Return whether each patient's course stops at their endpoint."""
    return cohort.endpoint.kind == "time" or bool(cohort.endpoint.known_at)


def _gaps(cohort: Cohort) -> list[str]:
    """What each visit lacks. After a patient's endpoint, nothing is expected."""
    absent, unknown = np.isnan(cohort.x).sum(axis=1), np.isnan(cohort.y)
    lacking = (absent > 0) | unknown
    if _ends_early(cohort):
        sampled = absent < len(cohort.genes)
        unknown &= sampled  # only a sample shows that its patient was still at risk
        lacking &= sampled[:, ::-1].cumsum(axis=1)[:, ::-1] > 0

    def what(place: tuple[int, int]) -> str:
        values = (
            "the sample" if absent[place] == len(cohort.genes) else counted(absent[place], "value")
        )
        return " and ".join(
            [values] * bool(absent[place]) + ["the response"] * bool(unknown[place])
        )

    return [f"{cohort.name_of(p, v)} ({what((p, v))})" for p, v in np.argwhere(lacking)]


def _by_visit(evaluation: Evaluation) -> list[list[str]]:
    """For each protocol, the main method's AUC at each visit, with its interval."""
    outcomes = (evaluation[evaluation.main.method, protocol] for protocol in evaluation.protocols)
    return [
        [
            ranged(auc, low, high, digits=0)
            for auc, (low, high) in zip(each.per_visit["auc"], each.visit_intervals, strict=True)
        ]
        for each in outcomes
        if each.visit_intervals is not None
    ]


def _agreeing(found: int, text: str) -> str:
    """A model that needs few genes must not seem to deny that many differ."""
    return text.replace("a few genes", "the strongest genes") if found > _MOST_GENES else text


def _genes(cohort: Cohort, evaluation: Evaluation, findings: Findings) -> dict[str, Any]:
    found, weights = findings.found, evaluation.main_weights.mean if evaluation.weights else None
    failed = np.argwhere(failed_samples(cohort.x.swapaxes(1, 2)))
    rows = [
        [
            cohort.genes[g],
            findings.difference(g),
            f"{findings.fdr[g]:.2g}" if findings.fdr[g] >= _LEAST_RATE else f"below {_LEAST_RATE}",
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


def _methods(evaluation: Evaluation) -> dict[str, str]:
    """A line for each, which is the first of its own docstring."""
    known: dict[str, Any] = evaluation.methods | SIMPLE
    docs = {
        result.method: known[result.method].__doc__ or "" for result in evaluation.shown("observed")
    }
    return {method: doc.strip().partition("\n")[0] for method, doc in docs.items()}
