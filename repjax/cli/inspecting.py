"""The `inspect` command, which shows how a file was read."""

from collections import Counter
from typing import Annotated, Any

from typer import Option

import repjax as rj
from repjax.cli import advice, output
from repjax.cli.options import Json
from repjax.cli.reading import Reading, abridged

AllNames = Annotated[bool, Option("--all", help="List every patient and gene.")]


def inspect(reading: Reading, json: Json = False, everything: AllNames = False) -> None:
    """Show what is understood of a file, and check the study for flaws."""
    import numpy as np

    from repjax.study import audit

    cohort = reading.read()
    findings = audit.findings(cohort)
    warnings = [finding.warning for finding in findings]
    measured = ~np.isnan(cohort.x)
    sampled = measured.any(axis=1)
    known = cohort.x[measured]
    signs = 0 * cohort.y if cohort.endpoint.is_graded else cohort.y  # graded: neither good nor poor
    counts = dict(zip(("patients", "genes", "visits"), cohort.x.shape, strict=True))
    counts |= {"samples": sampled.sum(), "good": np.sum(signs > 0), "poor": np.sum(signs < 0)}
    missing = 1 - known.size / (sampled.sum() * len(cohort.genes))
    values = {"missing": missing, "sum": known.sum(), **_range(known)}
    details = _details(cohort)
    if json:
        names = {"patients": cohort.patients, "genes": cohort.genes, "visits": cohort.visits}
        found = {"values": values, "names": names, "notes": cohort.notes, "source": cohort.source}
        checked = {"warnings": warnings, "flaws": findings}
        output.say(output.to_json(counts | found | details | checked))
        return
    _say_summary(cohort, counts, warnings)
    output.next_step(*advice.after_inspect(cohort, bool(warnings), reading.typed()))
    output.say()
    _say_names(cohort, everything)
    output.say(f"values: {_range_in_words(values)}; {missing:.2%} missing")
    _say_details(details)
    tallies = {"samples": sampled} | cohort._tallies()
    by_visit = [flags.sum(axis=0) for flags in tallies.values()]
    rows = list(zip(cohort.visits, *by_visit, strict=True))
    if cohort.endpoint.kind != "time":
        rows.append(("all", *(flags.sum() for flags in tallies.values())))
    output.table(["visit", *tallies], rows)


def _say_summary(cohort: "rj.Cohort", counts: dict[str, Any], warnings: list[str]) -> None:
    """Print the cohort's size, and then the warnings or that the checks found no flaw."""
    from repjax.core.names import counted

    sizes = [counted(counts[f"{noun}s"], noun) for noun in ("patient", "gene", "visit")]
    read = "Read {}, {} and {}".format(*sizes) + f" from {cohort.source['name']}."
    output.paragraph(read if warnings else f"{read} The checks found no flaw.")
    for warning in warnings:
        output.paragraph(warning)


def _say_names(cohort: "rj.Cohort", everything: bool) -> None:
    """Print the layout, the columns' roles, the response, the patients and the genes.

    Long lists of names are abridged, unless `everything` is asked for.
    """
    from repjax.study.reading.assembly.odd_genes import standing_out

    roles = {role: t for role, t in cohort.source.items() if role not in ("name", "layout")}
    output.say(f"layout: {cohort.source['layout']}")
    output.paragraph("columns: " + ", ".join(f"{role} is {t!r}" for role, t in roles.items()))
    if cohort.endpoint.is_graded:
        output.paragraph(f"response: {cohort.endpoint.meaning}")
    if cohort.endpoint.known_at:
        output.paragraph(f"known at: {cohort.endpoint.known_at}")
    if cohort.good:
        output.paragraph(f"good response: {cohort.good}")
    for title, names in {"patients": cohort.patients, "genes": cohort.genes}.items():
        output.paragraph(f"{title}: {abridged(names, len(names) if everything else 6)}")
    odd = tuple(f"{gene} ({why})" for gene, why in standing_out(cohort).items())
    if odd:
        output.paragraph(f"unlike the other genes: {abridged(odd, len(odd) if everything else 6)}")


def _range(values: Any) -> dict[str, float]:
    """Return the min, median and max of the known values, or an empty dict if there are none."""
    import numpy as np

    if values is None or np.isnan(values).all():
        return {}
    return dict(zip(("min", "median", "max"), np.nanquantile(values, [0, 0.5, 1]), strict=True))


def _range_in_words(spread: dict[str, Any]) -> str:
    """Return a result of `_range` as a phrase."""
    return "from {min:.4g} to {max:.4g}, median {median:.4g}".format(**spread)


def _details(cohort: "rj.Cohort") -> dict[str, Any]:
    """Return the facts that only some cohorts have, with None for those that this one lacks."""
    return {
        "normalise": cohort.normalisation and cohort.normalisation.kind,
        "log_offset": cohort.log_offset,
        "schedule": cohort.schedule,
        "depth": _range(cohort.depth) or None,
        "scores": _range(cohort.scores) or None,
        "endpoint": cohort.endpoint,
        "responses": {title: flags.sum(axis=0) for title, flags in cohort._tallies().items()},
        "groups": cohort.groups and dict(Counter(cohort.groups)),
        "covariates": _summarise_covariates(cohort) or None,
        "adjust": cohort.adjust or None,
    }


def _summarise_covariates(cohort: "rj.Cohort") -> dict[str, dict[str, Any]]:
    """Summarise each covariate: how many patients lack it, and its range or category counts."""
    import numpy as np

    from repjax.study.cohort.covariates import decode_covariates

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
    """Print the cohort's normalisation, depths, scores, groups and covariates, if it has any."""

    def tally(counts: dict[str, int]) -> str:
        return abridged(tuple(f"{name} ({count})" for name, count in counts.items()), 12)

    if details["normalise"]:
        output.say(f"normalised: {details['normalise']}, so the values are logarithms")
    scores = {"time": "times", "grade": ""}.get(details["endpoint"].kind, "scores")
    for key, title in {"depth": "log sequencing depth", "scores": scores}.items():
        if details[key] and title:
            output.say(f"{title}: {_range_in_words(details[key])}")
    if details["groups"]:
        output.say(f"{len(details['groups'])} groups: {tally(details['groups'])}")
    for name, summary in (details["covariates"] or {}).items():
        shown = _range_in_words(summary) if "min" in summary else tally(summary.get("levels", {}))
        output.say(f"covariate {name}: {shown or 'no values'}; {summary['missing']} missing")
