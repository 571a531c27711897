"""Reading beside pandas.read_csv: python benchmarks/reading.py COHORT.csv ...

Each cohort is written in every layout, and a synthetic transcriptome is added. Times are CPU
seconds, the least of several runs that take turns.
"""

import logging
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import repjax as rj

KEYS = ["patient", "visit", "response"]


def transcriptome(samples: int = 240, genes: int = 20_000) -> pd.DataFrame:
    """Return a made table with a row for each sample, and eight visits for each patient."""
    values = np.random.default_rng(0).normal(8, 2, (samples, genes)).round(4)
    patient, visit = np.divmod(range(samples), 8)
    keys = {"patient": patient, "visit": visit, "response": np.where(patient % 2, "good", "poor")}
    return pd.DataFrame(keys).join(pd.DataFrame(values).add_prefix("g"))


def fastest(*calls: Callable[[], object], seconds: float = 3) -> np.ndarray:
    """Return each call's least CPU time, over at least three rounds."""
    rounds: list[list[float]] = []
    while len(rounds) < 3 or np.sum(rounds) < seconds:
        rounds.append([])
        for call in calls:
            start = time.process_time()
            call()
            rounds[-1].append(time.process_time() - start)
    return np.min(rounds, axis=0)


def compare(name: str, wide: pd.DataFrame, folder: Path) -> None:
    """Write a cohort in each layout, and print our time to read it beside that of pandas."""
    file, sheet = folder / "values.csv", folder / "sheet.csv"
    ids = pd.Index([f"S{row}" for row in range(len(wide))], name="sample")
    wide[KEYS].set_axis(ids).to_csv(sheet)
    matrix = wide.drop(columns=KEYS).set_axis(ids).T.reset_index(names="gene")
    for layout, table, samples in (
        ("a row per sample", wide, None),
        ("matrix", matrix, sheet),
        ("long", wide.melt(KEYS, var_name="gene"), None),
    ):
        table.to_csv(file, index=False)
        ours, theirs = fastest(
            partial(rj.read_cohort, file, samples=samples), partial(pd.read_csv, file)
        )
        size = file.stat().st_size / 1e6
        print(
            f"| {name} | {layout} | {size:.1f} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    logging.getLogger("repjax").setLevel(logging.ERROR)
    print("| Cohort | Layout | MB | repjax, s | pandas, s | Ratio |\n|---|---|---|---|---|---|")
    with TemporaryDirectory() as temporary:
        for path in map(Path, sys.argv[1:]):
            compare(path.name.partition(".")[0], pd.read_csv(path), Path(temporary))
        compare("synthetic", transcriptome(), Path(temporary))
