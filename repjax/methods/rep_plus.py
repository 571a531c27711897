"""rep-plus: each view of the genes gives one number per visit, and a logistic model remembers them.

The two stages are trained apart, so that the second sees each patient's evidence as if they were
new. That is what calibrates it, and what lets it ignore the views that say nothing.
"""

from collections.abc import Sequence
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from repjax.completion import Gaussian, Standardised, Uncoupled
from repjax.core.protocols import OBSERVED
from repjax.methods import memory
from repjax.methods.base import Cells, Explainable, Needs, Parts, Patients, Scores
from repjax.methods.covariates import Background
from repjax.methods.evidence import Evidence, Values, fit_evidence, standardised, target_of
from repjax.methods.grid import Axes, DefaultGrid, Grid
from repjax.methods.memory import Memory, Signal
from repjax.methods.panel import fit_on_panel
from repjax.methods.relatives import Relatives
from repjax.methods.views import SOUGHT, VIEWS, Reference, telling_view, when_clear
from repjax.solvers.arithmetic import einsum
from repjax.solvers.svm.family import Family

LAM, RHO = 1.0, 3.0
_GRADED_RIDGE = 10  # times `lam`: it finds a faint signal in scores or times more often
_CHANGES, _BY_VISIT, _ = np.transpose(VIEWS)
_CLEAR = 2.8  # standard errors: 1.96, widened as patients train each other's evidence
_GENES_AT_ONCE = 256  # in an explanation, whose steps hold dozens of values for each


class RepPlus(Explainable):
    """Regressions turn genes into evidence, and a logistic model weighs it over time.

    `reads` is 1 for each gene of its panel, or for all if it has none.
    """

    reference: Reference
    reads: Float[Array, " gene"]
    direction: Float[Array, "view visit gene"]
    background: Background
    memory: Memory
    signal: Signal

    tuning = ("brier",)
    log_odds = uses_covariates = graded = True
    family_options = ("max_genes",)
    _same_in_all_cells = ("reference", "reads", "background")

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        """Return `lam` and `rho`: the grid's if somebody chose it, or else one fixed value of each.

        Tuning does not earn its cost, so the default grid is not searched.
        """
        if isinstance(grid, DefaultGrid):
            return {"lam": (LAM,), "rho": (RHO,)}
        return {"lam": grid.lam, "rho": grid.rho}

    @classmethod
    def needs(cls, family: Family, whole_samples: bool) -> Needs:
        """Ask for a completion that fills the gaps within a sample, if there are any.

        A missed visit gives no evidence, so it needs no filling. In a panel, no other gene may fill
        a gene's gaps.
        """
        filling = Gaussian if family.max_genes is None else Uncoupled
        return Needs(Standardised if whole_samples else filling)

    @classmethod
    def train_all(cls, patients: Patients, cells: Cells, family: Family) -> tuple[Self, Array]:
        """Learn each view's held-out evidence, and then the logistic model of it, in every cell."""
        z, present, clinical = patients
        reference = Reference.learn(z, present)
        target = target_of(clinical)
        values = reference.apply(z, present)
        relatives = Relatives.of(clinical.group)
        background, of_covariates = Background.learn(clinical.covariates, target, relatives)
        lam = _GRADED_RIDGE * cells["lam"] if clinical.graded else cells["lam"]
        fit = partial(_in_all_views, target, lam, relatives)
        if family.max_genes is None or family.max_genes >= z.shape[2]:
            evidence, reads = fit(values), jnp.ones(z.shape[2], bool)
        else:
            evidence, reads = fit_on_panel(fit, values, target, family.max_genes, relatives)

        def remember(cell: tuple[Evidence, Array]) -> tuple[Array, memory.MemoryFit]:
            """Fit the second stage to one cell's evidence and `rho`. Zero the unused views."""
            unscaled, rho = cell
            direction, held_out = standardised(unscaled, _BY_VISIT, present, target, relatives)
            fitted = memory.fit(held_out, of_covariates, present, clinical, rho)
            used = fitted.memory.gene_gains.any(axis=1)  # the others need not tell of anybody
            return jnp.where(used[:, None, None], direction, 0), fitted

        direction, (memories, signal, converged) = lax.map(remember, (evidence, cells["rho"]))
        learnt = cls(reference, reads.astype(z.dtype), direction, background, memories, signal)
        return learnt, converged

    def score(self, patients: Patients, protocol: Array | int = OBSERVED) -> Scores:
        """Return the log odds of a good response."""
        z, present, clinical = patients
        genes = _evidence(self.reference.apply(z, present).features, self.direction)
        covariates = self.background.each(clinical.covariates).sum(axis=-1)
        return jnp.stack(self.memory.parts(genes, covariates, present, clinical.y)).sum(axis=0)

    @property
    def gene_weights(self) -> Array:
        """Each gene's effect on the log odds of its own visit, where that is largest."""
        gains = self.memory.gene_gains[..., :2].sum(axis=-1)
        by_level, by_change = (
            einsum("...k,...kvg->...vg", gains[..., views], self.direction[..., views, :, :])
            for views in (~_CHANGES, _CHANGES)
        )
        spread = jnp.broadcast_to(self.reference.spread[..., None, :], by_change.shape)
        return _peak(by_level + by_change / spread)

    @property
    def covariate_weights(self) -> Float[Array, " covariate"]:
        return einsum("k,kc->c", self.memory.clinical_gains[:, 0], self.background.direction[:, 0])

    @property
    def panel(self) -> Array:
        return self.reads

    @property
    def merit(self) -> Array:
        return self.signal.merit

    def describe(self, visits: Sequence[str] | None) -> str:
        """Return in words which view of the genes predicts, and at which visits that is clear."""
        if not np.any(self.memory.gene_gains):
            return f"No gene has any weight: the model found nothing in {SOUGHT}."
        merit, clarity = np.asarray(self.merit), np.asarray(self.signal.clarity)
        text = f"It predicts from {telling_view(merit, is_at_baseline=clarity[0] > _CLEAR).words}."
        if np.isnan(clarity).any():  # a file too old to say
            return text
        clear = when_clear(clarity > _CLEAR, visits)
        return f"{text} In the training patients, that signal is {clear}."

    def explain(self, patients: Patients, typical: Array) -> Parts:
        """Split each score exactly among the genes, covariates, earlier responses and intercept.

        The memory is linear in the evidence, so it can take one gene or covariate at a time.
        """
        z, present, clinical = patients
        parts = partial(self.memory.parts, present=present, y=clinical.y)
        features = self.reference.apply(z, present).features
        covariates = self.background.each(clinical.covariates)
        no_genes = jnp.zeros((len(VIEWS), *present.shape), z.dtype)
        no_covariates = jnp.zeros(covariates.shape[:3], z.dtype)

        def of_gene(own: tuple[Array, Array]) -> Scores:
            feature, direction = own
            return parts(_evidence(feature[..., None], direction[..., None]), no_covariates)[0]

        by_gene = jnp.moveaxis(features, -1, 0), jnp.moveaxis(self.direction, -1, 0)
        return Parts(
            jnp.moveaxis(lax.map(of_gene, by_gene, batch_size=_GENES_AT_ONCE), 0, -1),
            jax.vmap(lambda one: parts(no_genes, one)[1], 3, 2)(covariates),
            *parts(no_genes, no_covariates)[2:],
        )


def _in_all_views(target: Scores, lam: Array, relatives: Relatives, values: Values) -> Evidence:
    """Fit the evidence of all views: the levels' and then the changes', as in `VIEWS`."""
    fits = lax.map(lambda one: fit_evidence(one, target, lam, relatives, with_sparse=True), values)
    return Evidence(*(jnp.concatenate(list(part), axis=1) for part in fits))


def _evidence(features: Array, direction: Array) -> Float[Array, "view patient visit"]:
    """Return each view's evidence, from the levels and the changes that `features` stacks."""
    by_kind = direction.reshape(len(features), -1, *direction.shape[1:])
    return einsum("cpvg,ckvg->ckpv", features, by_kind).reshape(-1, *features.shape[1:3])


def _peak(effect: Float[Array, "*cell visit gene"]) -> Array:
    """Return each gene's effect, with its sign, at the visit where it is largest."""
    largest = jnp.abs(effect).argmax(axis=-2, keepdims=True)
    return jnp.take_along_axis(effect, largest, axis=-2)[..., 0, :]
