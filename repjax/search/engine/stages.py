"""The pure stages of a task: complete a split, train on it, and score.

A completion sees no response, so it is the same for every method, cell and permutation. Splits are
padded with blank patients and ranks with blank components, so that each stage has one shape.
"""

from math import ceil
from typing import Any, NamedTuple

import jax
from jax import Array, lax
from jaxtyping import Bool, Float

from repjax.completion import Completion, Filled, Measured, Settings
from repjax.core.checks import HostOrTraced
from repjax.methods.base import Cells, Clinical, Explainable, Method, Patients
from repjax.search.engine.search import Sides
from repjax.solvers.batching import blocks_of
from repjax.solvers.cp.factors import Factors
from repjax.solvers.svm.family import Family


class Completed(NamedTuple):
    """A split with no gaps. All that is learnt comes from its training patients."""

    completion: Any  # of the kind that was asked for
    factors: Factors | None
    z: HostOrTraced  # the training patients' expression, or None if nobody reads it
    new: Filled
    present: Sides[Bool[Array, "patient visit"]]
    converged: Bool[Array, ""]


def complete(
    kind: type[Completion], with_z: bool, x: Sides[Measured], settings: Settings
) -> Completed:
    """Learn a completion from the training patients, and place the new ones in it."""
    completion, z, converged, factors = kind.learn(x.train, settings)
    new, present = completion.complete(x.new), Sides(x.train.attended, x.new.attended)
    return Completed(
        completion, factors, z if with_z else None, new, present, converged & new.converged
    )


class Trained(NamedTuple):
    """What a method learnt in each cell."""

    learnt: Method
    weights: Float[Array, "cell gene"] | None
    merit: Float[Array, "cell view"] | None
    converged: Bool[Array, " cell"]


def train(
    method: type[Method], family: Family, most: int, patients: Patients, cells: Cells
) -> Trained:
    """Train in all `cells`, but in at `most` so many at once."""

    def together(block: Cells) -> tuple[Method, Array]:
        return method.train_all(patients, block, family)

    count = len(next(iter(cells.values()), [None]))
    if count <= most:
        learnt, converged = together(cells)
    else:
        index = blocks_of(count, ceil(count / ceil(count / most)))
        by_block = lax.map(together, jax.tree.map(lambda a: a[index], dict(cells)))

        def joined(axis: int | None, field: Any) -> Any:
            return jax.tree.map(
                lambda a: a[0] if axis is None else a.reshape(index.size, *a.shape[2:])[:count],
                field,
            )

        axes = method.cell_axes(), 0
        learnt, converged = jax.tree.map(joined, axes, by_block, is_leaf=lambda axis: axis is None)
    if isinstance(learnt, Explainable):
        return Trained(learnt, learnt.gene_weights, learnt.merit, converged)
    return Trained(learnt, None, None, converged)


def score(
    forecasts: bool, learnt: Method, new: Filled, present: Array, clinical: Clinical
) -> Float[Array, "cell protocol new visit"]:
    """The new patients' scores. `forecasts` is that of the method's `Needs`."""
    return learnt._score_cells(forecasts, new, present, clinical)
