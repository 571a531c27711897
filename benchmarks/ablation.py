"""What each ingredient of rep-plus is worth: python benchmarks/ablation.py COHORT.csv ...

Each variant is the real method with one function patched. All have the same five outer folds, and
rho = 1.
"""

import argparse
from dataclasses import replace
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import repjax as rj
from repjax.model import plus

terms, views = plus.terms, plus.protocol_views


def without(genes: tuple[int, ...] = (), responses: tuple[int, ...] = ()) -> dict:
    """Zero some of the second stage's terms."""

    def patched(*known: jax.Array) -> tuple[jax.Array, ...]:
        pairs = zip(terms(*known), (genes, responses), strict=True)
        return tuple(part.at[..., jnp.array(dropped, int)].set(0) for part, dropped in pairs)

    return {"terms": patched}


def ungated(*known: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One gain for evidence, whether or not a response is at hand."""
    genes, responses = terms(*known)
    return jnp.concatenate([genes[..., :2] + genes[..., 2:], 0 * genes[..., 2:]], -1), responses


VARIANTS = {
    "rep-plus": {},
    "no bound on a gene": {"_LIMIT": np.inf},
    "evidence not held out": {"invert": lambda matrix: 0 * matrix},
    "trained on observed alone": {
        "protocol_views": lambda *known: tuple(part[:1] for part in views(*known))
    },
    "no gate": {"terms": ungated},
    "no latest evidence": without(genes=(0, 2)),
    "no mean evidence": without(genes=(1, 3)),
    "no last response": without(responses=(0,)),
    "no mean response": without(responses=(1,)),
    "no fading": {"_FADE": 1.0},
}


def passing_states(seed: int = 0) -> rj.Cohort:
    """A synthetic cohort whose responses follow a state that changes from visit to visit."""
    cohort, rng = rj.datasets.synthetic(80, 100, 8, seed=seed), np.random.default_rng(seed)
    state = rng.normal(size=(80, 8))
    for visit in range(1, 8):
        state[:, visit] = 0.6 * state[:, visit - 1] + 0.8 * state[:, visit]
    x = cohort.x + 0.2 * rng.normal(size=(100, 1)) * state[:, None]
    return replace(cohort, x=x, y=np.sign(state + 0.4 * rng.normal(size=state.shape)) * cohort.y**2)


def measure(cohort: rj.Cohort) -> np.ndarray:
    """Nested AUC in percent and Brier score, by protocol."""
    found = rj.evaluate(
        cohort.x, cohort.y, rj.Grid(rho=1), methods="rep-plus", folds=5, progress=False
    )
    return np.transpose([(100 * r.auc, r.brier) for r in found.results if r.method == "rep-plus"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohorts", nargs="+")
    parser.add_argument("--only", nargs="*", choices=VARIANTS, default=list(VARIANTS))
    arguments = parser.parse_args()
    cohorts = [*map(rj.read_cohort, arguments.cohorts), passing_states()]
    for name in arguments.only:
        jax.clear_caches()
        with patch.dict(vars(plus), VARIANTS[name]):
            *real, made = map(measure, cohorts)
        for auc, brier in np.mean(real, axis=0), made:
            name += " | " + " / ".join(f"{value:.1f}" for value in auc) + f" | {brier.mean():.4f}"
        print(f"| {name} |", flush=True)
