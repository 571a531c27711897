"""A made-up RNA-seq trial, as the files that a pipeline and a clinic would hand over."""

from pathlib import Path

import numpy as np
import pandas as pd

from repjax.errors import InputError
from repjax.runtime.atomic import replacing
from repjax.study.outputs import check_outputs

_WEEKS = np.array([0, 2, 6, 12])
_GENES = 400
_SIGNAL_GENES = 20  # which the hidden state moves


def write_example(folder: Path) -> list[Path]:
    """Write the counts and sample sheets of 60 patients, and of 100 others from a later study.

    Return the four files' paths. An existing file with other contents is refused.
    """
    rng = np.random.default_rng(0)
    level = rng.normal(4, 1.5, _GENES)
    effect = np.zeros(_GENES)
    effect[:_SIGNAL_GENES] = rng.choice([-0.2, 0.2], _SIGNAL_GENES)
    tables: dict[Path, pd.DataFrame] = {}
    for prefix, patients in ("", range(1, 61)), ("new-", range(61, 161)):
        counts, sheet = _simulate_study(patients, level, effect, rng)
        tables |= {folder / f"{prefix}counts.csv": counts, folder / f"{prefix}samples.csv": sheet}
    check_outputs(tables, folder=folder)
    texts = {path: table.to_csv(lineterminator="\n").encode() for path, table in tables.items()}
    if taken := [path for path in texts if path.exists() and path.read_bytes() != texts[path]]:
        raise InputError(f"{taken[0]}: exists, and would be lost; choose another folder")
    for path, text in texts.items():
        with replacing(path) as file:
            file.write(text)
    return list(texts)


def _simulate_study(
    patients: range, level: np.ndarray, effect: np.ndarray, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate one study, and return its counts `[gene, sample]` and its sample sheet.

    A hidden state moves some genes, and decides the response together with age and time. `level` is
    each gene's baseline log count, and `effect` is how far a unit of the state moves that.
    """
    count = len(patients)
    shape = count, len(_WEEKS)
    age = rng.integers(25, 75, count)
    sex = rng.choice(["f", "m"], count)
    state = rng.normal(size=(count, 1)) + rng.normal(0, 0.5, shape)
    benefit = state - (age[:, None] - 50) / 25 + _WEEKS / 12 - 0.4 + rng.normal(0, 0.4, shape)
    noise = rng.normal(0, 0.2, (count, 1, _GENES)) + rng.normal(0, 0.2, (*shape, _GENES))
    log_depth = rng.normal(0, 0.3, (*shape, 1))
    reads = rng.poisson(np.exp(level + state[..., None] * effect + noise + log_depth))

    patient, visit = np.nonzero((rng.random(shape) > 0.05) | (_WEEKS == 0))
    names = np.array([f"P{number:03}" for number in patients])[patient]
    samples = pd.Index(
        [f"{p}_w{_WEEKS[v]}" for p, v in zip(names, visit, strict=True)], name="sample"
    )
    genes = pd.Index([f"GENE{number}" for number in range(1, _GENES + 1)], name="gene")
    sheet = {
        "patient": names,
        "visit": [f"week {week}" for week in _WEEKS[visit]],
        "response": np.where(benefit[patient, visit] > 0, "good", "poor"),
        "age": age[patient],
        "sex": sex[patient],
    }
    return pd.DataFrame(reads[patient, visit].T, genes, samples), pd.DataFrame(sheet, samples)
