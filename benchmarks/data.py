"""The benchmarks' cohorts: real ones from the folder `REPJAX_DATA`, and realistic made ones."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import repjax as rj

FILES = {
    "ifnb27": "ifnb/ifnb27.csv",
    "ifnb53": "ifnb/ifnb53.csv",
    "ifnb27_raw52": "ifnb/ifnb27_raw52.csv",
    "please": "please/please.csv",
    **{name: f"{name}/{name}.csv.gz" for name in ("flu", "peac", "gajer", "mars", "ploeg", "pbc")},
}
DISTINCT = [name for name in FILES if name != "ifnb27"]  # whose patients are all in ifnb53


def path(name: str) -> Path:
    """Of a cohort by its name, or of any file in the folder."""
    if "REPJAX_DATA" not in os.environ:
        raise SystemExit("set REPJAX_DATA to the folder of the real cohorts (docs/results.md)")
    return Path(os.environ["REPJAX_DATA"]) / FILES.get(name, name)


def real(name: str, **options: Any) -> rj.Cohort:
    """Without the reader's notes."""
    logging.getLogger("repjax").setLevel(logging.ERROR)
    return rj.read_cohort(path(name), **options)


def microarray(
    patients: int, genes: int, visits: int, missed: float = 0.02, assessed: bool = False
) -> rj.Cohort:
    """A synthetic cohort that is as hard for CP as log intensities are.

    Its genes' means are 15 to 25 standard deviations, most of their variance is noise, and only
    whole visits are `missed`. Those have a response only if they were still `assessed`.
    """
    cohort = rj.datasets.synthetic(patients, genes, visits, rank=8, noise=1.5, missing=0)
    rng, x = np.random.default_rng(0), cohort.x
    x -= x.mean(axis=(0, 2), keepdims=True)
    x /= x.std(axis=(0, 2), keepdims=True)
    x = (x + rng.uniform(15, 25, (genes, 1))) * rng.uniform(0.2, 0.6, (genes, 1))
    lost = rng.random((patients, visits)) < missed
    x[np.broadcast_to(lost[:, None], x.shape)] = np.nan
    return replace(cohort, x=x, y=cohort.y if assessed else np.where(lost, np.nan, cohort.y))
