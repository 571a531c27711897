"""What rep-plus's parts are worth: python benchmarks/ablation.py [--silent|--planted] [NAME ...].

Each variant is the real method with one name patched, on the same three draws of five folds.
"""

import sys
from functools import partial
from types import ModuleType
from typing import Any
from unittest.mock import patch

import data
import jax
import jax.numpy as jnp
import numpy as np
from designs import shuffled
from measure import row
from signals import IN_REAL, KINDS, OTHER_KINDS

import repjax as rj
from repjax.core.protocols import PROTOCOLS
from repjax.methods import evidence, memory, rep_plus, views

terms, protocols, in_all_views = memory.terms, memory.as_each_protocol, rep_plus._in_all_views


def by_view(genes: jax.Array) -> jax.Array:
    """Reshape the genes' terms to `[patient, visit, view, 4]`."""
    return genes.reshape(*genes.shape[:2], -1, 4)


def without(source: int, dropped: list[int], *known: jax.Array) -> list[jax.Array]:
    """Zero some of each view's terms (`source` 0), or of those from responses (2)."""
    parts = terms(*known)
    whole = by_view(parts[0]) if source == 0 else parts[source]
    parts[source] = whole.at[..., jnp.array(dropped)].set(0).reshape(parts[source].shape)
    return parts


def ungated(*known: jax.Array) -> list[jax.Array]:
    """Return the terms with one gain for evidence, whether or not a response is at hand."""
    genes, *others = terms(*known)
    both = by_view(genes)[..., :2] + by_view(genes)[..., 2:]
    return [jnp.concatenate([both, 0 * both], -1).reshape(genes.shape), *others]


def observed_alone(*known: jax.Array) -> list[jax.Array]:
    """Return the first protocol's inputs in the place of all three protocols'."""
    return [view[jnp.zeros(3, int)] for view in protocols(*known)]


def no_views(*choices: str) -> tuple[ModuleType, dict[str, Any]]:
    """Return a patch that blanks the views which make any of these choices."""
    kept = np.array([not any(getattr(view, c) for c in choices) for view in views.VIEWS])

    def blanked(*arguments: Any) -> Any:
        return jax.tree.map(lambda a: a * kept[None, :, None, None], in_all_views(*arguments))

    return rep_plus, {"_in_all_views": blanked}


NO_DOUBT = memory._Threshold(0.0, 1.0)
VARIANTS = {
    "rep-plus": (memory, {}),
    "the first view alone": no_views("changes", "by_visit", "sparse"),
    "no changes": no_views("changes"),
    "no weights by visit": no_views("by_visit"),
    "no sparse weights": no_views("sparse"),
    "no neighbouring visits": (evidence, {"_NEAR": 1e-3}),
    "tuned over the default grid": (memory, {}),
    "no bound on a gene": (views, {"_LIMIT": np.inf}),
    "no doubt about the gains": (memory, {"_OF_LEVELS": NO_DOUBT, "_OF_FURTHER_VIEWS": NO_DOUBT}),
    "trained on observed alone": (memory, {"as_each_protocol": observed_alone}),
    "no gate": (memory, {"terms": ungated}),
    "no latest evidence": (memory, {"terms": partial(without, 0, [0, 2])}),
    "no mean evidence": (memory, {"terms": partial(without, 0, [1, 3])}),
    "no fading": (memory, dict.fromkeys(["_LATEST_FADE", "_EVIDENCE_FADE", "_RESPONSE_FADE"], 1.0)),
    "no last response": (memory, {"terms": partial(without, 2, [0])}),
    "no mean response": (memory, {"terms": partial(without, 2, [1])}),
}


def briers(cohorts: list[rj.Cohort], variant: str) -> np.ndarray:
    """Return the Brier scores `[method, cohort, protocol]` of the variant and of no-genes."""
    jax.clear_caches()  # or the last variant's programs would serve
    module, changes = VARIANTS[variant]
    options = {"methods": "rep-plus", "folds": 5, "repeats": 3, "progress": False}
    options |= {"grid": rj.Grid()} if variant.startswith("tuned") else {}
    with patch.dict(vars(module), changes):
        runs = [rj.evaluate(cohort, **options) for cohort in cohorts]
    methods = "rep-plus", "no-genes"
    return np.array([[[run[m, p].brier for p in PROTOCOLS] for run in runs] for m in methods])


def silent() -> list[rj.Cohort]:
    """Return 10 copies of a small real cohort, each with its patients' genes shuffled."""
    cohort = data.real("ifnb27_raw52")
    return [shuffled(cohort, np.random.default_rng(seed)) for seed in range(10)]


def planted() -> list[rj.Cohort]:
    """Return a made cohort for each kind of signal, and each kind in the expression of `mars`."""
    rng, mars = np.random.default_rng(0), data.real("mars")
    made = [signal.made(rng) for signal in (KINDS | OTHER_KINDS).values()]
    return made + [signal.in_real(mars, rng) for signal in IN_REAL.values()]


if __name__ == "__main__":
    wanted = [word for word in sys.argv[1:] if not word.startswith("--")]
    other = silent if "--silent" in sys.argv else planted if "--planted" in sys.argv else None
    cohorts = other() if other else [data.real(name) for name in data.DISTINCT]
    plain, bar = briers(cohorts, "rep-plus")
    for variant in wanted or VARIANTS:
        own = plain if variant == "rep-plus" else briers(cohorts, variant)[0]
        skill = 100 - 100 * own / bar
        means = " / ".join(f"{mean:.1f}" for mean in skill.mean(axis=0))
        row(variant, means, f"{skill.mean():.1f}", f"{skill.min():.0f}")
