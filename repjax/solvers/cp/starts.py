"""Where a CP fit begins, and where a component that has died begins again."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool

from repjax.runtime import compiling
from repjax.solvers.arithmetic import divide, one_hot, square_norm
from repjax.solvers.cp.factors import as_factors
from repjax.solvers.cp.tensor import Factor, Tensor, reconstruct


@compiling.optimising(False)
@compiling.jit(1, 2, 3)
def draw_start(key: Array, rank: int, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """Return factors as users have them, all random but for the patients', which are 0.

    `shape` has the genes last. A component does not depend on how many follow it, and nothing
    depends on the patients. So the first components give the smaller rank's fit, and a blank
    patient changes nothing.
    """
    patients, *others, genes = shape
    sizes = [genes, *others]

    def component(index: Array) -> Array:
        # Components that start alike part along the data's main axes, and end at lower losses.
        own = jax.random.fold_in(key, index)
        return jax.random.uniform(own, (sum(sizes),), jnp.float32, 0.35, 0.65)

    drawn = jax.vmap(component, out_axes=1)(jnp.arange(rank)).astype(dtype)
    return as_factors(
        [jnp.zeros((patients, rank), dtype), *jnp.split(drawn, np.cumsum(sizes[:-1]))]
    )


def patient_loadings(tensor: Tensor, start: Sequence[Factor]) -> Factor:
    """Return the patients' factor of a drawn start: a loading that matches each one's size."""
    patient, *rest = start
    energies = jnp.sum(tensor.weighted * divide(tensor.weighted, tensor.weight), axis=-1)
    at_one = square_norm(reconstruct([jnp.ones_like(patient[:, :1]), *rest]))
    sizes = jnp.where(energies > 0, tensor.weight.max(axis=-1) * at_one, 0)
    within_patient = tuple(range(1, energies.ndim))
    loading = jnp.sqrt(divide(energies.sum(within_patient), sizes.sum(within_patient)))
    return jnp.broadcast_to(loading[None], patient.shape)


def is_negligible(
    tensor: Tensor, factors: Sequence[Factor], energy: Array
) -> Bool[Array, " component"]:
    """Return which components have no more than this weighted sum of squares.

    Zero is a stationary point, so sweeps gain next to nothing from a component that is near it.
    """
    squares = jnp.stack([square_norm(factor) for factor in factors]).prod(axis=0)
    return squares * tensor.weight.max() <= jnp.maximum(energy, 0)


def revive(
    tensor: Tensor, factors: Sequence[Factor], dead: Bool[Array, " component"]
) -> tuple[Factor, ...]:
    """Give the first dead component what the others leave of the sample they fall shortest of.

    That lowers the squared error at once. If it does not repay the ridge, the next sweeps undo it.
    """
    values = divide(tensor.weighted, tensor.weight)
    shortfall = jnp.maximum(values - reconstruct(factors), 0)
    by_sample = jnp.sum(tensor.weight * shortfall**2, axis=-1)
    sample = jnp.unravel_index(by_sample.argmax(), by_sample.shape)

    at_sample = map(one_hot, sample, by_sample.shape)
    component = [*(each.astype(values.dtype) for each in at_sample), shortfall[sample]]
    is_first = one_hot(dead.argmax(), len(dead))[:, None]
    return tuple(
        jnp.where(is_first, new[None], old) for new, old in zip(component, factors, strict=True)
    )
