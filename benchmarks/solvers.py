"""Each solver beside its peers: python benchmarks/solvers.py [PART ...].

A peer's effort is raised until it reaches the accuracy that repjax promises, or its limit; the
time is that of the last setting, warm. Compiled peers get all cores from XLA, and the others
from joblib. The real tensors and the image come with TensorLy.
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import data
import jax
import jax.numpy as jnp
import numpy as np
import optax
import peers
import scipy.optimize
import tensorly as tl
from joblib import Parallel, delayed
from measure import row, timed
from sklearn.svm import SVC, LinearSVC
from tensorly import datasets, decomposition

import repjax as rj
from repjax.benchmark.timing import machine
from repjax.runtime import limits

warnings.simplefilter("ignore")
import jaxopt  # noqa: E402  it warns on import

with jax.enable_x64():
    import jaxnnls  # which sets its tolerance on import, for the default dtype

Entrant = tuple[Callable[[Any], Any], Sequence[Any]]
STEPS = [100, 300, 1000, 3000, 10_000]


def race(title: str, excess: Callable[[Any], float], target: float, **entrants: Entrant) -> None:
    """Print each entrant's time at the least effort that meets `target`."""
    print(f"\n{title}; target {target:g}")
    for name, (run, efforts) in entrants.items():
        for effort in efforts:
            if (worst := excess(run(effort))) <= target:
                break
        seconds = timed(partial(run, effort), repeats=1).warm
        missed = "" if worst <= target else "  MISSED"
        print(f"  {name:10}{seconds:9.4f} s  worst excess {worst:9.1e}  effort {effort}{missed}")


def compiled(solve: Callable[..., Any], *batch: Any) -> Callable[[Any], Any]:
    """Return a function of the effort that runs `solve(effort, *problem)` in one jitted `vmap`."""
    program = cache(lambda effort: jax.jit(jax.vmap(partial(solve, effort))))
    return lambda effort: program(effort)(*batch)


def looped(solve: Callable[..., Any], *batch: Any, jobs: int = -1) -> Callable[[Any], Any]:
    """Return a function of the effort that runs `solve(effort, *problem)` in a joblib loop."""
    return lambda effort: Parallel(jobs)(
        delayed(solve)(effort, *problem) for problem in zip(*batch, strict=True)
    )


def race_nnls(title: str, a: np.ndarray, b: np.ndarray) -> None:
    """Time the sides `b[side, row]` of one matrix, with all columns and sides of length 1."""
    a, b = a / np.linalg.norm(a, axis=0), b / np.linalg.norm(b, axis=1, keepdims=True)
    best = np.array([scipy.optimize.nnls(a, one)[1] for one in b])
    matrix, sides = jax.device_put((a.astype("f4"), b.astype("f4")))
    as_matrix = jax.jit(lambda a, b: rj.nnls(a, b.T).x.T)
    by_optax = jax.jit(lambda steps, a, b: optax.nnls(a, b.T, steps).T, static_argnums=0)
    interior_point = jax.jit(jax.vmap(jaxnnls.solve_nnls_primal, (None, 0)))

    def by_jaxnnls(_: None) -> np.ndarray:
        with jax.enable_x64():  # it works on the Gram matrix, so it needs the digits
            return np.asarray(interior_point(a.T @ a, b @ a))

    def by_jaxopt(steps: int, b: jax.Array) -> jax.Array:
        projection = jaxopt.projection.projection_non_negative
        loss = lambda x: jnp.sum((matrix @ x - b) ** 2)  # noqa: E731
        step = 0.5 / np.linalg.norm(a, 2) ** 2
        solver = jaxopt.ProjectedGradient(loss, projection, stepsize=step, maxiter=steps, tol=1e-7)
        return solver.run(jnp.zeros(a.shape[1])).params

    race(
        f"NNLS, {title}: {len(b)} sides of {a.shape}, residual less SciPy's",
        lambda found: np.max(np.linalg.norm(np.array(found) @ a.T - b, axis=1) - best),
        1e-5,
        matrix=(lambda _: as_matrix(matrix, sides), [None]),
        vmap=(compiled(lambda _, b: rj.nnls(matrix, b).x, sides), [None]),
        scipy=(lambda _: [scipy.optimize.nnls(a, one)[0] for one in b], [None]),
        optax=(lambda steps: by_optax(steps, matrix, sides), [30, *STEPS]),
        jaxnnls=(by_jaxnnls, [None]),
        jaxopt=(compiled(by_jaxopt, sides), [30, *STEPS[:3]]),
    )


def race_placing(x: np.ndarray) -> None:
    """Time every sample against the rank-5 gene factor, ten times over with noise."""
    a = np.asarray(rj.cp_als(x, 5).factors.gene, float)
    b = np.tile(np.nan_to_num(x).swapaxes(1, 2).reshape(-1, len(a)), (10, 1))
    race_nnls("the cohort's samples", a, b + np.random.default_rng(0).normal(0, 0.1, b.shape))


def race_unmixing() -> None:
    """Time 4,000 pixels of the Indian Pines image against the mean spectra of its 16 classes."""
    image = datasets.load_indian_pines()
    pixels, classes = np.reshape(image.tensor, (-1, 200)).astype(float), image.ticks[0].ravel()
    spectra = np.stack([pixels[classes == label].mean(axis=0) for label in range(1, 17)], axis=1)
    race_nnls("Indian Pines", spectra, np.random.default_rng(0).permutation(pixels)[:4000])


def race_svm(x: np.ndarray, y: np.ndarray) -> None:
    """Time SVMs on the genes and the summed feedback, at 64 ridge weights."""
    columns = [np.nan_to_num(x).swapaxes(1, 2), (y.cumsum(1) - y)[..., None]]
    features, y = np.concatenate(columns, axis=2)[y != 0], y[y != 0]
    features -= features.mean(axis=0)  # liblinear penalises its intercept, so help it
    lams = np.geomspace(0.01, 10, 64)

    def objectives(found: Any) -> np.ndarray:
        weights, bias = np.array(found, float)[:, :-1], np.array(found, float)[:, -1:]
        hinge = np.maximum(0, 1 - y * (weights @ features.T + bias)).mean(axis=1)
        return hinge + lams / 2 * np.sum(weights**2, axis=1)

    def by_sklearn(kind: Callable[..., Any], tol: float, lam: float) -> np.ndarray:
        fitted = kind(C=1 / (lam * len(y)), tol=tol).fit(features, y)
        return np.append(fitted.coef_, fitted.intercept_)

    def by_jaxopt(steps: int, lam: jax.Array) -> jax.Array:
        bound, gram = 1 / (lam * len(y)), jnp.array(features @ features.T)
        box = bound * np.minimum(y, 0), bound * np.maximum(y, 0)
        solver = jaxopt.BoxOSQP(
            matvec_Q=lambda gram, dual: gram @ dual,
            matvec_A=lambda _, dual: (dual, dual.sum()),
            maxiter=steps,
            tol=1e-6,
        )
        found = solver.run(None, (gram, -jnp.array(y)), None, ((box[0], 0.0), (box[1], 0.0))).params
        return jnp.append(found.primal[0] @ features, found.dual_eq[1])

    libsvm = looped(partial(by_sklearn, partial(SVC, kernel="linear")), lams)
    liblinear = partial(LinearSVC, loss="hinge", intercept_scaling=10, max_iter=10**5)
    best, tolerances = objectives(libsvm(1e-8)), [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]
    race(
        f"SVM: {len(lams)} problems of {features.shape}, objective over libsvm's at tol=1e-8",
        lambda found: np.max(objectives(found) / best) - 1,
        1e-3,
        repjax=(
            compiled(lambda _, lam: jnp.append(*rj.svm(features, y, lam=lam)[:2]), lams),
            [None],
        ),
        libsvm=(libsvm, tolerances),
        liblinear=(looped(partial(by_sklearn, liblinear), lams), tolerances),
        jaxopt=(compiled(by_jaxopt, lams), STEPS[:4]),
    )


def race_cp(x: np.ndarray) -> None:
    """Time CP at rank 5 on eight tensors, each of which leaves one patient out."""
    tensors = np.stack([np.delete(x, patient, axis=0) for patient in range(8)])

    def errors(found: Any) -> np.ndarray:
        rebuilt = np.stack([np.einsum("pr,gr,vr->pgv", *factors) for factors in found])
        return np.sqrt(np.nanmean((tensors - rebuilt) ** 2, axis=(1, 2, 3)))

    ours = compiled(lambda _, tensor: rj.cp_als(tensor, 5).factors, tensors)
    tensorly = looped(lambda _, tensor: peers.tensorly_cp(tensor, 5), tensors)
    best = errors(tensorly(None))
    race(
        f"CP: {len(tensors)} tensors of {tensors.shape[1:]}, RMSE over TensorLy's",
        lambda found: np.max(errors(found) / best) - 1,
        0,
        repjax=(lambda _: list(zip(*map(np.asarray, ours(None)), strict=True)), [None]),
        tensorly=(tensorly, [None]),
    )


def real_tensors() -> dict[str, tuple[np.ndarray, int]]:
    """Return TensorLy's tensors with NaN for their gaps, and a rank for each."""
    kinetic = datasets.load_kinetic()
    return {
        "IL2": (datasets.load_IL2data().tensor, 3),
        "kinetic": (np.where(kinetic.missing_values_position, np.nan, kinetic.tensor), 4),
        "COVID serology": (datasets.load_covid19_serology().tensor, 6),
        "Indian Pines": (datasets.load_indian_pines().tensor.astype(float), 5),
    }


def race_tensor(name: str, x: np.ndarray, rank: int, iterations: int) -> None:
    """Time one tensor beside each of TensorLy's methods that can take it. There is no ridge."""
    gaps, options = np.isnan(x), {"init": "random", "random_state": 0, "n_iter_max": iterations}
    mask = (~gaps).astype(float) if gaps.any() else None
    single, ours = jax.device_put(x.astype("f4")), jax.jit(partial(rj.cp_als, rank=rank, reg=0))
    entrants = {
        "repjax": lambda: (None, list(map(np.asarray, ours(single).factors))),
        "multiplicative": partial(
            decomposition.non_negative_parafac, np.nan_to_num(x), rank, mask=mask, **options
        ),
    }
    if mask is None:  # the others take no gaps
        entrants["HALS"] = partial(decomposition.non_negative_parafac_hals, x, rank, **options)
        entrants["AO-ADMM"] = partial(
            decomposition.constrained_parafac, x, rank, non_negative=True, **options
        )
    for method, run in entrants.items():
        timing = timed(run, repeats=3 if method == "repjax" else 0)
        error = np.sqrt(np.nansum((x - tl.cp_to_tensor(timing.result)) ** 2) / np.nansum(x**2))
        row(name, "×".join(map(str, x.shape)), rank, method, f"{timing.warm:.3g}", f"{error:.5f}")


def crossover(
    title: str, ours: Callable[[], Any], peer: Callable[[], Any], excess: Callable
) -> None:
    """Print one large problem's two warm times, their ratio, and our objective's excess."""
    mine, theirs = timed(ours, repeats=3), timed(peer, repeats=0)
    if theirs.warm < 0.1:  # one quick call is too noisy
        theirs = timed(peer, repeats=3)
    worse = excess(mine.result, theirs.result) if mine.result.converged else np.nan
    row(
        title,
        f"{mine.warm:.3g}",
        f"{theirs.warm:.3g}",
        f"{mine.warm / theirs.warm:.2f}",
        f"{worse:.0e}",
    )


def grow_nnls(rng: np.random.Generator) -> None:
    """Time ever larger NNLS beside SciPy, on independent, positive and correlated columns."""
    for rows, columns in (
        (30, 5),
        (100, 100),
        (1000, 100),
        (100, 400),
        (100, 1000),
        (1000, 400),
        (2000, 1000),
    ):
        noise = rng.normal(size=(rows, columns))
        shared = 3 * rng.normal(size=(rows, 5)) @ rng.random((5, columns))
        for kind, a in {
            "normal": noise,
            "positive": abs(noise),
            "correlated": noise + shared,
        }.items():
            b = a @ (rng.random(columns) < 0.1) + rng.normal(size=rows)
            crossover(
                f"nnls {rows}x{columns}, {kind}",
                partial(jax.jit(rj.nnls), *jax.device_put((a, b))),
                partial(scipy.optimize.nnls, a, b, maxiter=50 * columns),
                lambda ours, theirs, a=a, b=b: (
                    (np.linalg.norm(a @ np.array(ours.x) - b) - theirs[1]) / np.linalg.norm(b)
                ),
            )


def grow_svm(rng: np.random.Generator) -> None:
    """Time ever taller SVMs beside liblinear, since libsvm takes minutes at the largest size."""
    for rows in 100, 1000, 10_000, 100_000:
        a = rng.normal(size=(rows, 100))
        y = np.sign(a[:, :5].sum(axis=1) + rng.normal(size=rows))

        def objective(weights: Any, bias: Any, a: np.ndarray = a, y: np.ndarray = y) -> float:
            weights = np.ravel(weights).astype(float)
            return (
                np.maximum(1 - y * (a @ weights + np.array(bias)), 0).mean()
                + 0.005 * weights @ weights
            )

        crossover(
            f"svm {rows}x100",
            partial(jax.jit(partial(rj.svm, lam=0.01)), *jax.device_put((a, y))),
            partial(LinearSVC(loss="hinge", C=100 / rows, tol=1e-2, max_iter=10**5).fit, a, y),
            lambda ours, theirs, f=objective: f(*ours[:2]) / f(theirs.coef_, theirs.intercept_) - 1,
        )


def grow_cp(x: np.ndarray) -> None:
    """Time CP at ever higher ranks beside TensorLy, and compare errors on the measured cells."""

    def error(factors: Any) -> float:
        return np.nansum((x - np.einsum("pr,gr,vr->pgv", *map(np.array, factors))) ** 2)

    for rank in 2, 5, 10, 20, 50:
        ours, theirs = partial(rj.cp_als, x, rank), partial(peers.tensorly_cp, x, rank)
        crossover(f"cp rank {rank}", ours, theirs, lambda a, b: error(a.factors) / error(b) - 1)


def main() -> None:
    """Run the chosen parts, with BLAS on one thread where JAX's own would compete with it."""
    parts = ["cohort", "unmixing", "tensors", "columns", "rows", "ranks"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--iterations", type=int, default=100, help="TensorLy's, on its tensors")
    given = parser.parse_args()
    print(machine())
    if {"cohort", "ranks"} & {*given.parts}:
        cohort = data.real("ifnb27")
        expression = peers.scaled(cohort.x, slice(None))

    with limits.blas_threads(1):
        if "cohort" in given.parts:
            race_placing(expression)
            race_svm(expression, np.nan_to_num(cohort.y))
            race_cp(expression)
        if "unmixing" in given.parts:
            race_unmixing()
    if "tensors" in given.parts:
        row("tensor", "shape", "rank", "method", "s", "relative error")
        for name, (x, rank) in real_tensors().items():
            race_tensor(name, x, rank, given.iterations)
    if {"columns", "rows", "ranks"} & {*given.parts}:
        row("one problem", "repjax s", "peer s", "ratio", "excess")
    if "columns" in given.parts:
        grow_nnls(np.random.default_rng(0))
    if "rows" in given.parts:
        grow_svm(np.random.default_rng(0))
    if "ranks" in given.parts:
        grow_cp(expression)


if __name__ == "__main__":
    main()
