"""Measure a fitted model on another cohort."""

from dataclasses import replace

import numpy as np
from jax import Array

from repjax.completion import Measured
from repjax.core import checks
from repjax.errors import InputError
from repjax.methods import NoGenes
from repjax.methods.base import Clinical, Explainable, Patients, score_protocols
from repjax.methods.choosing import compiled_for
from repjax.methods.grid import Grid
from repjax.methods.mirroring import mirror
from repjax.model.fitted import Parameters
from repjax.model.prediction import parameters_like
from repjax.runtime import compiling
from repjax.runtime.progress import doing
from repjax.search.engine.search import Search
from repjax.search.folds import (
    Labels,
    assign_folds,
    hold_out,
)
from repjax.search.nested import nested
from repjax.study.arrays import Covariates, Data, Responses
from repjax.study.audit import Finding
from repjax.study.cohort.adjustment import Adjust
from repjax.study.diagnosis.weights import GeneWeights
from repjax.study.models.matching import new_arrays
from repjax.study.models.named import Model
from repjax.study.models.shift import has_training_patients, warn_if_shifted
from repjax.study.sorting import sort_patients
from repjax.study.timelines.moments import visit_named
from repjax.study.verdict.baselines import NO_GENES
from repjax.study.verdict.comparison import Comparison
from repjax.study.verdict.evaluate import as_given, held_out
from repjax.study.verdict.notes import meaning
from repjax.study.verdict.paired import HeldOut, PairedMetrics
from repjax.study.verdict.results import Evaluation

_FOLDS = 10
_OVERLAP = Finding(
    "overlap",
    "many of these look like the training patients, so the figures are far too good. Their means "
    "are nearer to the training means than other patients' would be, unless both cohorts were "
    "centred or batch-corrected together. Leave out whoever trained the model",
)


def validate(
    model: Model,
    x: Data,
    y: Responses | None = None,
    *,
    covariates: Covariates | None = None,
    adjust: Adjust | None = None,
    groups: Labels | None = None,
    key: Array | None = None,
    progress: bool = True,
    at: str | int | None = None,
) -> Evaluation:
    """Measure `model`, unchanged, on new patients in all three protocols, as `evaluate` would.

    The baseline to beat, no-genes, is cross-validated on the new patients. It thus
    knows their own rate of response, which the model has to make up for. Values that are unlike
    the training values give a `ShiftWarning`.

    Args:
        model: a fitted `Model`, from `fit` or `load`.
        x: the new patients, as a `Cohort` or as expression `[patient, gene, visit]`.
        y: their responses. A cohort brings its own.
        covariates, adjust, groups, key, progress, at: as in `evaluate`.

    Returns:
        An `Evaluation` of the model, of no-genes and of the simple baselines.

    >>> cohort = rj.datasets.synthetic(60)
    >>> rj.validate(rj.fit(cohort[:30], method="rep-plus"), cohort[30:]).genes_help
    True
    """
    study = sort_patients(new_arrays(model, x, y, covariates, adjust), groups)
    arrays, group = study.arrays, study.group
    visits = model.visits or arrays.visits
    at = None if at is None else visit_named(at, visits)
    # With no cohort, the folds leave the model's normalisation as it is.
    unchanged = arrays._replace(cohort=None)
    search = Search(unchanged.dataset(), Grid(), checks.random_key(key), {NO_GENES: NoGenes})
    known = search.y.any(axis=1).sum()
    if known < 2:
        raise InputError(f"validation needs responses of at least two patients, but has {known}")
    group = group if group is not None and group.any() else None
    flaws = warn_if_shifted(model, arrays)
    if has_training_patients(model, arrays.x):
        flaws.append(_OVERLAP)
    flaws += arrays.findings(group)
    fold = assign_folds(min(_FOLDS, len(search.y)), search.y, search.key)
    with doing("validating", show=progress):
        run = compiled_for(model._kind, _scores)
        scores, parts, placed = run(
            parameters_like(model, arrays.x), Measured(arrays.x), arrays.clinical
        )
        own = HeldOut(
            model._kind,
            np.asarray(scores)[None],
            np.asarray(parts)[None],
            merit=_merit(model),
        )
        outer_folds = nested(search, hold_out(fold))[NO_GENES]
        no_genes = held_out(search, NO_GENES, [outer_folds], [fold])
    checks.warn_unconverged(placed, "placing the new patients", "fit with a lower rank")
    methods = {
        model.method: own._replace(converged=bool(placed and model.converged)),
        NO_GENES: no_genes,
    }
    paired = PairedMetrics(unchanged, group, overlap=1)
    comparison = Comparison(paired, methods, visits=visits, meaning=meaning(arrays), at=at)
    design = f"A fitted model on {len(fold)} new patients"
    evaluation = as_given(comparison.evaluation(fold, design, tuple(flaws)), study)
    if not issubclass(model._kind, Explainable):
        return evaluation
    weights = np.asarray(model.weights)
    fixed = GeneWeights(weights, 0 * weights, np.abs(np.sign(weights)), weights[None])
    return replace(evaluation, weights={model.method: fixed._named(gene=model.genes)})


def _merit(model: Model) -> np.ndarray | None:
    """Return how well each of the model's views did in training, or None if it has none."""
    merit = model._explainable().merit if issubclass(model._kind, Explainable) else None
    return None if merit is None else np.asarray(merit)


@compiling.jit()
def _scores(parameters: Parameters, x: Measured, clinical: Clinical) -> tuple[Array, Array, Array]:
    """Return new patients' scores, the genes' part of them, and whether completion converged.

    The new patients stand on both sides of the split when their genes are mirrored, since they say
    what is typical.
    """
    completion, classifier = parameters
    new = completion.complete(x)
    present = x.attended
    mirrored = mirror(Patients(new.so_far, present, clinical), new, clinical.covariates)
    scores, others = (
        score_protocols(True, z, present, clinical, classifier) for z in (new, mirrored)
    )
    return scores, (scores - others) / 2, new.converged
