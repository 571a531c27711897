"""rep-plus on a panel: a few genes, which are all that the model reads."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from repjax.methods.base import Scores
from repjax.methods.evidence import Evidence, Values, training_sets
from repjax.methods.regressions import TrainingSet, correlations, log_likelihood_ratio
from repjax.methods.relatives import Relatives
from repjax.solvers.arithmetic import divide

_FOLDS = 5


def fit_on_panel(
    fit: Callable[[Values], Evidence],
    values: Values,
    target: Scores,
    size: int,
    relatives: Relatives,
) -> tuple[Evidence, Bool[Array, " gene"]]:
    """Run `fit` on the `size` most predictive genes. Return its evidence, and a mask of them.

    Genes that were chosen with a patient would flatter that patient's evidence. So the evidence
    of each of a few folds comes from a panel that the other folds chose.
    """
    fold = _deal_folds(target, relatives)

    def without(left_out: Array) -> tuple[Evidence, Array]:
        genes = _choose_genes(values, jnp.where((fold == left_out)[:, None], jnp.nan, target), size)
        return fit(values._replace(features=values.features[..., genes])), genes

    # The last round leaves nobody out, and gives the model its panel.
    fits, panels = lax.map(without, jnp.arange(_FOLDS + 1, dtype=fold.dtype))
    held_out = jnp.take_along_axis(fits.held_out, fold[None, None, None, :, None], axis=0)[0]
    genes = values.features.shape[-1]
    direction = jnp.zeros((*fits.direction.shape[1:-1], genes), held_out.dtype)
    direction = direction.at[..., panels[-1]].set(fits.direction[-1])
    return Evidence(direction, held_out), jnp.zeros(genes, bool).at[panels[-1]].set(True)


def _choose_genes(values: Values, target: Scores, size: int) -> Int[Array, " gene"]:
    """Return the indices of the `size` genes that go best with the target.

    A gene may do so by its level or its change, and at all visits or at any one.
    """

    def support(training: TrainingSet) -> Array:
        return log_likelihood_ratio(correlations(training).of_all, training.patients)

    def best(values: Values) -> Array:
        whole, by_visit = training_sets(values, target)
        luck = float(np.log(target.shape[1]))  # of the best among the visits
        return jnp.maximum(support(whole), jax.vmap(support)(by_visit).max(axis=0) - luck)

    return lax.top_k(lax.stop_gradient(lax.map(best, values).max(axis=0)), size)[1]


def _deal_folds(target: Scores, relatives: Relatives) -> Int[Array, " patient"]:
    """Return each patient's inner fold, dealt in the order of their mean targets.

    Blank patients come last, so they change nobody's fold.
    """
    count = jnp.sum(~jnp.isnan(target), axis=1, dtype=target.dtype)
    mean = jnp.where(count > 0, divide(jnp.nansum(target, axis=1), count), jnp.inf)
    if relatives.same is None:
        return jnp.argsort(jnp.argsort(mean)) % _FOLDS
    first = relatives.same.argmax(axis=1)  # a group goes where its first patient does
    leads = first == jnp.arange(len(first), dtype=first.dtype)
    return jnp.argsort(jnp.argsort(jnp.where(leads, mean, jnp.inf)))[first] % _FOLDS
