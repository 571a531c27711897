"""The paper's completion: a low-rank model of the training tensor, and new patients in it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from repjax.completion.base import Completion, Expression, Filled, Learnt, Settings, attended
from repjax.completion.scaling import learn_scaling
from repjax.solvers.cp import reconstruct, solve_cp
from repjax.solvers.linalg import divide, dot, einsum, qr
from repjax.solvers.nnls import solve_nnls


class LowRank(Completion):
    """The gene and visit factors (the paper's B and C), and the training patients' mean loading.

    In a sweep, the components past `rank` are zero.
    """

    gene: Float[Array, "gene component"]
    visit: Float[Array, "visit component"]
    loading: Float[Array, " component"]
    rank: Int[Array, ""]

    has_rank = True

    @classmethod
    def learn(cls, x: Expression, settings: Settings) -> Learnt:
        scaling = settings.scaling or learn_scaling(x, settings.scale)
        z, sampled = scaling.apply(x), attended(x, settings.whole_samples)
        fit = solve_cp(settings.whole_samples, z, settings.start, settings.reg, settings.rank)
        patient, gene, visit = fit.factors
        visit = _bridge(visit, sampled.any(axis=0))
        present = sampled.any(axis=1, keepdims=True)
        mean = divide(jnp.where(present, patient, 0).sum(0), present.sum(dtype=z.dtype))
        estimate = reconstruct(jnp.where(present, patient, mean[None])[:, None], gene, visit)
        filled = jnp.where(jnp.isnan(z), estimate, z)
        completion = cls(scaling, gene, visit, mean, jnp.asarray(settings.rank))
        return Learnt(completion, filled, fit.converged, fit.factors)

    def complete(self, x: Expression, whole_samples: bool = False) -> Filled:
        z = self.scaling.apply(x)
        seen = ~jnp.isnan(z)
        loading, converged = self._place(z, seen, whole_samples)
        # A visit with too few genes keeps the latest earlier loading; slot 0 is the training mean.
        slots = jnp.arange(1, z.shape[1] + 1)[None]
        if whole_samples:  # which spares a pass over the genes
            count = jnp.where(seen[..., 0], z.shape[2], 0)
        else:
            count = seen.sum(-1, dtype=jnp.int32)
        latest = lax.cummax(jnp.where(count >= self.rank, slots, 0), axis=1)
        mean = jnp.broadcast_to(self.loading, (len(z), 1, len(self.loading)))
        loading = jnp.take_along_axis(jnp.concatenate([mean, loading], 1), latest[..., None], 1)
        so_far = jnp.where(seen, z, reconstruct(loading, self.gene, self.visit))
        from_first = reconstruct(loading[:, :1], self.gene, self.visit).at[:, 0].set(so_far[:, 0])
        return Filled(so_far, from_first, converged.all())

    def expected(self) -> np.ndarray:
        """The training patients' mean `[visit, gene]`, on the host."""
        gene, visit, loading = map(np.asarray, (self.gene, self.visit, self.loading))
        course = (visit * loading) @ gene.T
        return course - course.mean(axis=0) + np.asarray(self.scaling.mean)

    def _place(self, z: Expression, seen: Array, whole_samples: bool) -> tuple[Array, Array]:
        """Each sample's loading, by NNLS on its measured genes."""
        design = self.gene
        if whole_samples:  # all samples then share one basis, in which a problem has `rank` rows
            basis, design = qr(self.gene)
            z = einsum("pvg,gc->pvc", jnp.where(seen, z, 0), basis)
            seen = jnp.ones_like(z, bool)

        def place(sample: Array, measured: Array, visit: Array) -> tuple[Array, Array]:
            return solve_nnls(design * visit[None], sample, measured)[:2]

        return jax.vmap(jax.vmap(place), (0, 0, None))(z, seen, self.visit)


def _bridge(visit: Array, attended: Array) -> Array:
    """A visit that no training patient attended gets the mean factors of the nearest that were."""
    index = jnp.arange(len(visit))
    distance = jnp.where(attended[None], jnp.abs(index[:, None] - index[None]), len(visit))
    nearest = (distance == distance.min(axis=1, keepdims=True)).astype(visit.dtype)
    return dot(nearest / nearest.sum(axis=1, keepdims=True), visit)
