"""What rep-plus's ingredients are worth: python benchmarks/ablation.py [--silent] [VARIANT ...].

Each variant is the real method with one name patched, on the same three draws of five folds.
"""

import sys
from functools import partial
from unittest.mock import patch

import data
import jax
import jax.numpy as jnp
import numpy as np
from designs import shuffled
from measure import row

import repjax as rj
from repjax import compiling
from repjax.methods import evidence, memory, rep_plus
from repjax.protocols import PROTOCOLS

terms, views = memory.terms, memory.protocol_views


def without(source: int, dropped: list[int], *known: jax.Array) -> list[jax.Array]:
    """Zero some of the terms from genes (`source` 0) or from responses (2)."""
    parts = terms(*known)
    parts[source] = parts[source].at[..., jnp.array(dropped)].set(0)
    return parts


def ungated(*known: jax.Array) -> list[jax.Array]:
    """One gain for evidence, whether or not a response is at hand."""
    genes, *others = terms(*known)
    return [jnp.concatenate([genes[..., :2] + genes[..., 2:], 0 * genes[..., 2:]], -1), *others]


def observed_alone(*known: jax.Array) -> list[jax.Array]:
    """The first protocol in the place of all three."""
    return [view[jnp.zeros(3, int)] for view in views(*known)]


VARIANTS = {
    "rep-plus": (memory, {}),
    "tuned over the default grid": (memory, {}),
    "no bound on a gene": (rep_plus, {"_LIMIT": np.inf}),
    "evidence not held out": (evidence, {"invert": jnp.zeros_like}),
    "no doubt about the gains": (memory, {"_DOUBT": 0.0}),
    "trained on observed alone": (memory, {"protocol_views": observed_alone}),
    "no gate": (memory, {"terms": ungated}),
    "no latest evidence": (memory, {"terms": partial(without, 0, [0, 2])}),
    "no mean evidence": (memory, {"terms": partial(without, 0, [1, 3])}),
    "no fading": (memory, dict.fromkeys(["_LATEST_FADE", "_EVIDENCE_FADE", "_RESPONSE_FADE"], 1.0)),
    "no last response": (memory, {"terms": partial(without, 2, [0])}),
    "no mean response": (memory, {"terms": partial(without, 2, [1])}),
}


def briers(cohorts: list[rj.Cohort], variant: str) -> np.ndarray:
    """Of the variant and of no-genes, `[method, cohort, protocol]`."""
    for name in [name for name in compiling.PROGRAMS if "RepPlus" in name]:
        del compiling.PROGRAMS[name]
    module, changes = VARIANTS[variant]
    options = {"methods": "rep-plus", "folds": 5, "repeats": 3, "progress": False}
    options |= {"grid": rj.Grid()} if variant.startswith("tuned") else {}
    with patch.dict(vars(module), changes):
        runs = [rj.evaluate(cohort, **options) for cohort in cohorts]
    methods = "rep-plus", "no-genes"
    return np.array([[[run[m, p].brier for p in PROTOCOLS] for run in runs] for m in methods])


def silent() -> list[rj.Cohort]:
    """A small real cohort, 10 times with its patients' genes shuffled."""
    cohort = data.real("ifnb27_raw52")
    return [shuffled(cohort, np.random.default_rng(seed)) for seed in range(10)]


if __name__ == "__main__":
    wanted = [word for word in sys.argv[1:] if word != "--silent"]
    cohorts = silent() if "--silent" in sys.argv else [data.real(name) for name in data.DISTINCT]
    plain, bar = briers(cohorts, "rep-plus")
    for variant in wanted or VARIANTS:
        own = plain if variant == "rep-plus" else briers(cohorts, variant)[0]
        skill = 100 - 100 * own / bar
        means = " / ".join(f"{mean:.1f}" for mean in skill.mean(axis=0))
        row(variant, means, f"{skill.mean():.1f}", f"{skill.min():.0f}")
