"""The paper's completion: a low-rank model of the training tensor, and new patients in it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from repjax.model.scaling import Scaling, learn_scaling
from repjax.solvers.cp import reconstruct, solve_cp
from repjax.solvers.family import Family
from repjax.solvers.linalg import divide
from repjax.solvers.nnls import solve_nnls


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Training:
    """A training set, and the settings that all of its grid cells share."""

    x: Float[Array, "patient visit gene"]
    y: Float[Array, "patient visit"]
    start: Array  # of the CP factors; its rows that are not zero give the rank
    reg: Array
    family: Family
    scale: bool = field(metadata={"static": True})


class Completion(NamedTuple):
    """The gene and visit factors (the paper's B and C), and the training patients' mean loading.

    In a sweep, the components past `rank` are zero.
    """

    scaling: Scaling
    gene: Float[Array, "gene component"]
    visit: Float[Array, "visit component"]
    loading: Float[Array, " component"]
    rank: Int[Array, ""]

    @property
    def shape(self) -> tuple[int, int]:
        return self.gene.shape[-2], self.visit.shape[-2]

    def components(self) -> tuple[Array, Array]:
        """Patterns over genes and over visits, for plots."""
        return self.gene, self.visit

    def complete(self, x: Array) -> tuple[Array, Array]:
        """New patients in the model's units with no gaps, and whether each visit's NNLS converged.

        A visit uses nothing from a later one.
        """
        z = self.scaling.apply(x)
        seen = ~jnp.isnan(z)

        def place(sample: Array, measured: Array, visit: Array) -> tuple[Array, Array]:
            return solve_nnls(self.gene * visit, sample, measured)[:2]

        loading, converged = jax.vmap(jax.vmap(place), (0, 0, None))(z, seen, self.visit)
        # A visit with too few genes keeps the latest earlier loading; slot 0 is the training mean.
        slots = jnp.arange(1, z.shape[1] + 1)[None]
        latest = lax.cummax(jnp.where(seen.sum(-1) >= self.rank, slots, 0), axis=1)
        mean = jnp.broadcast_to(self.loading, (len(z), 1, len(self.loading)))
        loading = jnp.take_along_axis(jnp.concatenate([mean, loading], 1), latest[..., None], 1)
        return jnp.where(seen, z, reconstruct(loading, self.gene, self.visit)), converged


def learn_completion(data: Training) -> tuple[Completion, Array, Array]:
    """The completion, the training tensor in its units with no gaps, and whether CP converged."""
    scaling = learn_scaling(data.x, data.scale)
    z, start = scaling.apply(data.x), data.start
    (patient, gene, visit), _, converged, _ = solve_cp(z, start, data.reg)
    present = ~jnp.isnan(z).all(axis=(1, 2))
    mean = divide(jnp.where(present[:, None], patient, 0).sum(0), present.sum(dtype=z.dtype))
    loading = jnp.where(present[:, None], patient, mean[None])
    completion = Completion(scaling, gene, visit, mean, start.any(axis=1).sum(dtype=jnp.int32))
    return (
        completion,
        jnp.where(jnp.isnan(z), reconstruct(loading[:, None], gene, visit), z),
        converged,
    )
