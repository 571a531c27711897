"""One self-contained HTML page, after the TRIPOD+AI checklist. Its words are in `page.html`."""

import base64
import io
import platform
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from repjax import __version__, report
from repjax.cohort import Cohort
from repjax.core import checks
from repjax.core.protocols import KNOWN
from repjax.errors import InputError
from repjax.evaluation.diagnosing.gene_tests.findings import Findings, find_genes
from repjax.evaluation.diagnosing.gene_tests.samples import failed_samples
from repjax.evaluation.diagnosing.rank import RankDiagnosis, diagnose_rank
from repjax.evaluation.diagnosing.weights import FINDING
from repjax.evaluation.judging.baselines import SIMPLE
from repjax.evaluation.judging.results import COLUMNS, DETAILS, Evaluation
from repjax.io.atomic import PathLike, replacing
from repjax.report.courses import draw_findings
from repjax.showing.display import percent, printable

_MOST_GENES = 20
_LEAST_RATE = 0.001  # the shuffles that check the gene tests cannot vouch for less
_TRAJECTORIES = {
    "observed": "predicted, knowing\nearlier responses",
    "recursive": "predicted from\nthe genes so far",
    "forecast": "predicted from\nthe first visit",
}


class Run(NamedTuple):
    """The command, its seed, and its --good."""

    command: str
    seed: int | None
    good: str | None


def write_report(path: PathLike, cohort: Cohort, evaluation: Evaluation) -> None:
    """Write the page that `--report` does, for any evaluation of `cohort`, with any methods."""
    checks.instance("cohort", cohort, Cohort, "read_cohort or datasets")
    checks.instance("evaluation", evaluation, Evaluation, "evaluate or validate")
    if evaluation.y.shape != cohort.y.shape:
        raise InputError("the evaluation is of other patients or visits than the cohort has")
    write_page(path, cohort, evaluation, find_genes(cohort), Run("", None, None), {})


def write_page(
    path: PathLike,
    cohort: Cohort,
    evaluation: Evaluation,
    findings: Findings,
    run: Run,
    ranks: dict[str, Any],
) -> None:
    """`ranks` are the options of `diagnose_rank`. Without any, that section is left out."""
    with ThreadPoolExecutor(1) as background, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables have the names that a font lacks
        diagnosing = background.submit(_diagnose, cohort, ranks)
        images = {
            name: _image(figure) for name, figure in _figures(cohort, evaluation, findings).items()
        }
        if diagnosis := diagnosing.result():
            images["ranks"] = _image(report.plot_ranks(diagnosis))
        if diagnosis and diagnosis.error.min() < diagnosis.baseline:
            images["factors"] = _image(report.plot_factors(diagnosis, cohort))
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    text = _template().render(
        cohort=cohort,
        evaluation=evaluation,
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
        "COLUMNS": COLUMNS,
        "DETAILS": DETAILS,
        "FINDING": FINDING,
    }
    environment.filters |= {"percent": percent, "printable": printable}
    return environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))


def _diagnose(cohort: Cohort, options: dict[str, Any]) -> RankDiagnosis | None:
    try:
        return diagnose_rank(cohort, starts=3, progress=False, **options) if options else None
    except InputError:  # too few values to hide some, which the rest of the report survives
        return None


def _figures(cohort: Cohort, evaluation: Evaluation, findings: Findings) -> dict[str, Figure]:
    main = evaluation.main
    scores = {_TRAJECTORIES[p]: evaluation[main.method, p].scores for p in KNOWN}
    figures = {
        "gain": report.plot_gain(evaluation),
        "samples": report.plot_samples(cohort),
        "visits": report.plot_visits(evaluation, cohort.visits),
        "roc": report.plot_roc(evaluation),
        "trajectories": report.plot_trajectories(cohort, scores),
    }
    if not np.isnan(main.brier):
        figures["calibration"] = report.plot_calibration(evaluation)
        figures["decision"] = report.plot_decision(evaluation)
    if np.isnan(cohort.x).any() or np.isnan(cohort.y).any():
        figures["missing"] = report.plot_missing(cohort)
    if findings.found:
        figures["courses"] = draw_findings(cohort, findings)
    if findings.found and evaluation.genes_help and evaluation.weights:
        figures["weights"] = report.plot_genes(evaluation.main_weights, cohort)
    for method, sweep in evaluation.sweeps.items():
        if len(sweep.grid.lam) * len(sweep.grid.rho) > 1 and "grid" not in figures:
            figures["grid"] = report.plot_grid(sweep)
            figures["grid"].suptitle(method)
    return figures


def _image(figure: Figure) -> dict[str, Any]:
    figure.set_dpi(110)
    FigureCanvasAgg(figure).print_png(png := io.BytesIO())  # `savefig` would draw it twice
    data = base64.b64encode(png.getvalue()).decode()
    return {"source": f"data:image/png;base64,{data}", "width": round(96 * figure.get_figwidth())}


def _study(cohort: Cohort) -> dict[str, Any]:
    """Patients, events and missing data."""
    measured, good, poor = ~np.isnan(cohort.x), cohort.y > 0, cohort.y < 0
    sampled, name = measured.any(axis=1), cohort.source.get("name", "")
    counts = {"samples": sampled, "good": good, "poor": poor, "unknown": ~(good | poor)}
    return {
        "file": PurePath(name).name,
        "notes": [note.removeprefix(f"{name}: ") for note in cohort.notes],
        "by_visit": {title: flags.sum(axis=0).tolist() for title, flags in counts.items()},
        **{title: int(flags.sum()) for title, flags in counts.items()},
        "missed": int((~sampled).sum()),
        "gaps": int(sampled.sum() * len(cohort.genes) - measured.sum()),
        "always_good": int((good.any(axis=1) & ~poor.any(axis=1)).sum()),
        "always_poor": int((poor.any(axis=1) & ~good.any(axis=1)).sum()),
        "changing": int((good.any(axis=1) & poor.any(axis=1)).sum()),
    }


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
    docs = {result.method: known[result.method].__doc__ or "" for result in evaluation.results}
    return {method: doc.strip().partition("\n")[0] for method, doc in docs.items()}
