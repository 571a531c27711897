"""The paper's completion: a low-rank model of the training tensor, and new patients in it."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from repjax import functional
from repjax.completion.base import Completion, Filled, Learnt, Scaled, Settings
from repjax.completion.expression import Measured
from repjax.solvers.arithmetic import divide, root
from repjax.solvers.cp.factors import Factors
from repjax.solvers.cp.solver import CPResult, solve_cp
from repjax.solvers.status import Stop


class LowRank(Completion):
    """A completion by non-negative CP factors.

    It holds the gene and visit factors (the paper's B and C), and the training patients' mean
    loading.

    The components past `rank` are zero.
    """

    gene: Float[Array, "gene component"]
    visit: Float[Array, "visit component"]
    loading: Float[Array, " component"]
    rank: Int[Array, ""]

    has_rank = True

    @classmethod
    def learn(cls, x: Measured, settings: Settings) -> Learnt:
        scaling = settings.scaling or Scaled.learn(x, settings).completion.scaling
        z = x.scaled(scaling).values
        fit = _solve(z, x.seen.astype(z.dtype), x.weight, settings)
        factors = functional.extend(fit.factors, x.gaps.mT, sample_weight=x.weight)
        patient, gene, visit = factors
        mean = jnp.average(patient, axis=0, weights=x.weight)
        completion = cls(scaling, gene, visit, mean, jnp.asarray(settings.rank))
        return Learnt(completion, functional.fill(z.mT, factors).mT, fit.converged, fit.factors)

    def complete(self, x: Measured) -> Filled:
        z = functional.scale(x.values.mT, self.scaling)
        factors = Factors(self.loading[None], self.gene, self.visit)
        placed, converged = functional.place(z, factors, rank=self.rank, measured=x.seen.mT)
        return Filled(functional.fill(z, placed).mT, functional.forecast(z, placed).mT, converged)

    def expected(self) -> np.ndarray:
        """Return the training patients' mean `[visit, gene]`, on the host."""
        gene, visit, loading = map(np.asarray, (self.gene, self.visit, self.loading))
        course = (visit * loading) @ gene.T
        return course - course.mean(axis=0) + np.asarray(self.scaling.mean)


def _solve(z: Array, seen: Array, weight: Array | None, settings: Settings) -> CPResult:
    """Fit the factors as if each patient were there `weight` times.

    A weight multiplies a patient's squared error and the ridge on their loadings. Both are met by
    multiplying their values by its root, and dividing the loadings by that again.
    """
    arguments = seen, settings.start, settings.reg, settings.rank, Stop()
    if weight is None:
        return solve_cp(z, *arguments)
    factor = root(weight)[:, None]
    fit = solve_cp(jnp.where(seen > 0, z, 0) * factor[..., None], *arguments)
    return fit._replace(factors=fit.factors._replace(patient=divide(fit.factors.patient, factor)))
