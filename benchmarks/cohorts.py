"""The tables of docs/results.md: python benchmarks/cohorts.py [TABLE ...].

They are verdicts, rivals, clinical, whole and imputation.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import data
import numpy as np
from measure import row
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import repjax as rj
from repjax.core.protocols import PROTOCOLS

evaluate = partial(rj.evaluate, methods="rep-plus", folds=5, repeats=3, progress=False)


def by_protocol(found: rj.Evaluation, metric: str, method: str = "rep-plus") -> np.ndarray:
    """Return a method's `metric` under each protocol, in percent."""
    return 100 * np.array([getattr(found[method, protocol], metric) for protocol in PROTOCOLS])


def slashed(values: np.ndarray, digits: int = 1) -> str:
    """Join the three protocols' values with slashes, for one cell of a table."""
    return " / ".join(f"{value:z.{digits}f}" for value in values)


def verdicts() -> None:
    """Print rep-plus's verdict and figures on every cohort, and then its mean skill."""
    skills = {}
    for name in data.FILES:
        found = evaluate(cohort := data.real(name))
        skills[name] = by_protocol(found, "skill")
        helped = [p for p in PROTOCOLS if found["rep-plus", p].genes_help]
        row(
            name,
            "{} × {:,} × {}".format(*cohort.x.shape),
            "borderline" if found.borderline else "yes" if found.genes_help else "no",
            "all" if len(helped) == 3 else ", ".join(helped) or "none",
            slashed(skills[name], 0),
            found.main.with_interval("matched_auc", 0),
            slashed(by_protocol(found, "auc"), 0),
            slashed(by_protocol(found, "auc", "no-genes"), 0),
        )
    row("mean skill", slashed(np.mean([skills[name] for name in data.DISTINCT], axis=0)))


def rivals() -> None:
    """Print every method's means over the cohorts, in one draw of the folds."""
    runs = [evaluate(data.real(name), methods=None, repeats=1) for name in data.DISTINCT]
    for method in (result.method for result in runs[0].under("recursive") if result.uses_genes):
        metrics = "auc", "matched_auc", "skill"
        means = [
            np.mean([by_protocol(run, metric, method) for run in runs], 0) for metric in metrics
        ]
        row(method, *map(slashed, means), sum(run[method, "recursive"].genes_help for run in runs))


def clinical() -> None:
    """Print the share of the Brier score that clinical scores and covariates remove."""
    please = {"samples": data.path("please/sample_information.csv"), "response": "FCP", "log": True}
    days = {"visit": "day", "schedule": range(1, 112, 10)}
    scored = {
        "please": data.real("please/genus.xls", good="<=250", **please),
        "gajer": data.real("gajer/clinical.csv.gz", response="score", good="<7", **days),
        "mars": data.real("mars/clinical.csv.gz", response="score", good="<=300"),
    }
    for name, cohort in scored.items():
        row(name, "its score", _gain(cohort, replace(cohort, scores=None)))
    years = {"visit": "day", "schedule": [0, 182, *range(365, 3651, 365)]}
    for name, options in {
        "mars": {"covariates": "age,sex,bmi,subtype"},
        "pbc": {"covariates": "age,sex,arm", **years},
    }.items():
        cohort = data.real(f"{name}/clinical.csv.gz", **options)
        row(name, options["covariates"], _gain(cohort, replace(cohort, covariates=None, coding=())))
    for name in "ifnb53", "please", "peac", "ploeg":
        cohort = data.real(name)
        noise = np.random.default_rng(0).normal(size=(len(cohort), 3))
        row(name, "three columns of noise", _gain(replace(cohort, covariates=noise), cohort))


def whole() -> None:
    """Print the verdicts on the cohorts with a score or a survival time, with that used whole."""
    score = {"response": "score", "better": "lower"}
    time = {"samples": data.path("pbc/survival.csv"), "response": "days", "event": "event"}
    for name, options in {
        "pbc": time | {"schedule": [0, 182, *range(365, 3651, 365)]},
        "gajer": score | {"schedule": range(1, 112, 10)},
        "mars": score,
    }.items():
        found = evaluate(data.real(f"{name}/clinical.csv.gz", **options))
        figures = (slashed(by_protocol(found, metric), 0) for metric in ("skill", "matched_auc"))
        row(name, "yes" if found.genes_help else "no", *figures)


def _gain(cohort: rj.Cohort, without: rj.Cohort) -> str:
    """Return by how many percent the Brier score of `cohort` is below that of `without`."""
    briers = [by_protocol(evaluate(each), "brier") for each in (cohort, without)]
    return slashed(100 - 100 * briers[0] / briers[1])


def _iterative(x: np.ndarray) -> np.ndarray:
    """Fill the gaps of `x` with scikit-learn's `IterativeImputer`, with a row for each sample."""
    rows = x.swapaxes(1, 2)
    imputer = IterativeImputer(random_state=0, keep_empty_features=True)
    with warnings.catch_warnings(action="ignore"):
        filled = imputer.fit_transform(rows.reshape(-1, x.shape[1]))
    return filled.reshape(rows.shape).swapaxes(1, 2)


def imputation() -> None:
    """Print the RMSE, in standard deviations, on 10% hidden values and on 10% hidden visits."""
    ours = [partial(rj.impute, rank=5, method=method) for method in ("rep-plus", "rep")]
    for name in "ifnb27", "ifnb53", "ifnb27_raw52", "please", "peac", "gajer", "pbc":
        x, rng, errors = data.real(name).x, np.random.default_rng(1), []
        spread = np.nanstd(x, axis=(0, 2), keepdims=True)
        for shape, rival in (x.shape, _iterative), (x[:, :1].shape, partial(np.nanmean, axis=0)):
            hidden = np.broadcast_to(rng.random(shape) < 0.1, x.shape)
            for fill in *ours, rival:
                filled = np.asarray(fill(np.where(hidden, np.nan, x)))
                miss = (filled - x) / np.where(spread, spread, 1)
                errors.append(f"{np.sqrt(np.nanmean(miss[hidden] ** 2)):.2f}")
        row(name, *errors)


if __name__ == "__main__":
    for table in verdicts, rivals, clinical, whole, imputation:
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
