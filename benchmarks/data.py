"""The benchmarks' cohorts: the real ones, from the folder `REPJAX_DATA`."""

import logging
import os
from pathlib import Path
from typing import Any

import repjax as rj

FILES = {
    "ifnb27": "ifnb/ifnb27.csv",
    "ifnb53": "ifnb/ifnb53.csv",
    "ifnb27_raw52": "ifnb/ifnb27_raw52.csv",
    "please": "please/please.csv",
    **{name: f"{name}/{name}.csv.gz" for name in ("flu", "peac", "gajer", "mars", "ploeg", "pbc")},
}
# Tests and benchmarks also read ifnb/IFNB_Data.rda, geo/GSE51280_series_matrix.txt.gz, please's
# genus.xls and sample_information.csv, counts.csv.gz of mars and ploeg, and clinical.csv.gz of
# gajer, mars and pbc, and pbc's survival.csv.
DISTINCT = [name for name in FILES if name != "ifnb27"]  # whose patients are all in ifnb53


def path(name: str) -> Path:
    """Return the path of a cohort given its name, or of any other file in the data folder."""
    if "REPJAX_DATA" not in os.environ:
        raise SystemExit("set REPJAX_DATA to the folder of the real cohorts (docs/results.md)")
    return Path(os.environ["REPJAX_DATA"]) / FILES.get(name, name)


def real(name: str, **options: Any) -> rj.Cohort:
    """Read a real cohort, without printing the reader's notes."""
    logging.getLogger("repjax").setLevel(logging.ERROR)
    return rj.read_cohort(path(name), **options)
