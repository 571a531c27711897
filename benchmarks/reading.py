"""Read 20,000 genes × 800 samples beside pandas.read_csv: python benchmarks/reading.py."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measure import timed

import repjax as rj


def main(folder: Path) -> None:
    """Both layouts that such data comes in."""
    values = np.random.default_rng(0).normal(size=(800, 20_000))
    genes, ids = [f"g{n}" for n in range(20_000)], [f"S{n}" for n in range(800)]
    keys = [f"P{n // 8},{n % 8},good" for n in range(800)]

    def write(name: str, header: list[str], labels: list[str], rows: np.ndarray) -> Path:
        template = "%s" + ",%.4f" * rows.shape[1]
        lines = (template % (label, *row) for label, row in zip(labels, rows.tolist(), strict=True))
        (folder / name).write_text("\n".join([",".join(header), *lines]))
        return folder / name

    described = [f"{sample},{key}" for sample, key in zip(ids, keys, strict=True)]
    sheet = write("sheet", ["id,patient,visit,response"], described, values[:, :0])
    by_sample = write("a row per sample", ["patient,visit,response", *genes], keys, values)
    for file, samples in (
        (by_sample, None),
        (write("matrix", ["gene", *ids], genes, values.T), sheet),
    ):
        ours = timed(lambda f=file, s=samples: rj.read_cohort(f, samples=s), repeats=1).warm
        theirs = timed(lambda f=file: pd.read_csv(f), repeats=1).warm
        print(f"{file.name}: {ours:.1f} s, pandas {theirs:.1f} s, {ours / theirs:.1f}x")


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(Path(temporary))
