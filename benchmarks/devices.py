"""Compare the default device's scores with the CPU's: python benchmarks/devices.py.

Each runs the paper's sweep on a made cohort, and trains rep-plus, in a process of its own. It exits
with 1 if their scores are further apart than the solvers' tolerance allows.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

MOST = 0.05  # of a score's size, or of 1


def scores(platform: str | None) -> tuple[str, dict[str, np.ndarray]]:
    """Return a device's name and its scores. JAX must not have been imported yet."""
    if platform:
        os.environ["JAX_PLATFORMS"] = platform
    import repjax as rj
    from repjax.benchmark.cases import paper_sized_cohort
    from repjax.benchmark.timing import machine

    x, y, _ = paper_sized_cohort((27, 76, 7), "float32")
    found = {f"rep, {name}": each for name, each in rj.sweep(x, y).scores.items()}
    model = rj.fit(x[7:], y[7:], method="rep-plus")
    found["rep-plus, recursive"] = np.asarray(rj.predict(model, x[:7]).score)
    return machine()["device"], found


if __name__ == "__main__":
    fresh = {"mp_context": multiprocessing.get_context("spawn"), "max_tasks_per_child": 1}
    with ProcessPoolExecutor(2, **fresh) as pool:
        (device, ours), (cpu, theirs) = pool.map(scores, [None, "cpu"])
    print(f"{device}, beside {cpu}")
    agree = []
    for name, expected in theirs.items():
        miss = abs(ours[name] - expected) / abs(expected).clip(1)
        labels = np.mean((ours[name] > 0) == (expected > 0))
        # A score that is nearly 0 may flip its label, which is then fed back to the later visits.
        has_flipped = np.cumsum((ours[name] > 0) != (expected > 0), axis=-1) > 0
        follows_flip = np.pad(has_flipped[..., :-1], [(0, 0)] * (miss.ndim - 1) + [(1, 0)])
        largest = miss[~follows_flip].max()
        print(
            f"{name}: {labels:.2%} of labels are equal, and scores differ by {largest:.1g} at most"
        )
        agree.append(largest <= MOST)
    sys.exit(not all(agree))
