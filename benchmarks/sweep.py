"""A sweep beside both peers, in one run: python benchmarks/sweep.py COHORT.csv [--folds N]."""

import argparse
import sys
from functools import partial

import numpy as np
import peers
from measure import timed

import repjax as rj
from repjax.benchmark.timing import machine

AGREEMENT = 0.98  # of the labels where genes are measured; forecasts follow CP's local optimum


def main() -> None:
    """Print times, ratios and agreement, and fail if the predictions disagree."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort")
    parser.add_argument("--peers", nargs="*", choices=peers.PEERS, default=["expert", "usual"])
    parser.add_argument("--folds", type=int)
    arguments = parser.parse_args()
    cohort, grid = rj.read_cohort(arguments.cohort), rj.Grid()
    print(machine(), cohort, sep="\n")

    ours = timed(lambda: rj.sweep(cohort.x, cohort.y, grid, folds=arguments.folds), repeats=9)
    labels = np.stack(list(ours.result.scores.values())) > 0
    print(f"repjax: cold {ours.cold:.2f} s, warm {ours.warm:.3f} s, {ours.busy:.2f} cores busy")
    agreed = ours.result.converged.all()
    for name in arguments.peers:
        axes, folds = (*grid.axes.values(),), ours.result.folds
        run = partial(peers.sweep, cohort.x, cohort.y, axes, folds, peers.PEERS[name])
        peer = timed(run, repeats=0 if name == "usual" else 3)  # which has nothing to warm
        same = np.mean(labels == (peer.result > 0), axis=(1, 2, 3, 4, 5))
        print(
            f"{name}: cold {peer.cold:.2f} s, warm {peer.warm:.2f} s; repjax is "
            f"{peer.cold / ours.cold:.1f}x cold, {peer.warm / ours.warm:.1f}x warm; equal labels: "
            + ", ".join(f"{p} {s:.2%}" for p, s in zip(ours.result.scores, same, strict=True))
        )
        # The expert stops CP after a fixed number of sweeps, on wide data far from its end.
        agreed &= same[:2].min() >= AGREEMENT and (same[2] >= 0.9 or name == "expert")
    sys.exit(0 if agreed else "the predictions disagree, or a problem did not converge")


if __name__ == "__main__":
    main()
