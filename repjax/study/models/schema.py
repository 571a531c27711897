"""The arrays of a model file, and the migrations from each earlier format version to the next.

The names here are the file's own, so the package's classes can change without breaking a file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from repjax.completion import Gaussian, LowRank
from repjax.functional import Scaling
from repjax.methods import Rep, RepPlus
from repjax.methods.covariates import Background, Standardiser
from repjax.methods.memory import Memory, Signal
from repjax.methods.views import Reference
from repjax.model.fitted import Parameters

FORMAT, VERSION = "repjax-model", 5

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Member:
    """One `.npy` file of the archive, with its axes. A number is an axis of that length."""

    name: str
    axes: str = ""


def _tree(kind: Callable[..., Any], **fields: Any) -> Any:
    """Build a record with `Member`s in place of arrays, which its field types would not allow."""
    return kind(**fields)


_SCALING = _tree(
    Scaling,
    shift=Member("completion/scaling/shift", "gene"),
    scale=Member("completion/scaling/scale", "gene"),
    mean=Member("completion/scaling/mean", "gene"),
)
# Each method's parameters, with a member in the place of every array.
SCHEMAS: dict[str, Parameters] = {
    "rep": Parameters(
        _tree(
            LowRank,
            scaling=_SCALING,
            gene=Member("completion/gene", "gene component"),
            visit=Member("completion/visit", "visit component"),
            loading=Member("completion/loading", "component"),
            rank=Member("completion/rank"),
        ),
        _tree(
            Rep,
            weights=Member("weights", "gene"),
            feedback_weight=Member("feedback_weight"),
            bias=Member("bias"),
        ),
    ),
    "rep-plus": Parameters(
        _tree(
            Gaussian,
            scaling=_SCALING,
            mean=Member("completion/mean", "visit gene"),
            coupling=Member("completion/coupling", "visit visit"),
            persistence=Member("completion/persistence", "visit visit"),
            axes=Member("completion/axes", "gene component"),
            strength=Member("completion/strength", "component"),
            limit=Member("completion/limit"),
        ),
        _tree(
            RepPlus,
            reference=_tree(
                Reference, centre=Member("centre", "visit gene"), spread=Member("spread", "gene")
            ),
            reads=Member("reads", "gene"),
            direction=Member("direction", "8 visit gene"),
            background=_tree(
                Background,
                standardiser=_tree(
                    Standardiser,
                    mean=Member("covariates/mean", "covariate"),
                    deviation=Member("covariates/deviation", "covariate"),
                    quantiles=Member("covariates/quantiles", "11 covariate"),
                ),
                direction=Member("covariates/direction", "2 visit covariate"),
            ),
            memory=_tree(
                Memory,
                gene_gains=Member("evidence_gains", "8 4"),
                clinical_gains=Member("covariates/gains", "2 2"),
                feedback_gains=Member("feedback_gains", "2"),
                intercept=Member("intercept", "visit"),
                fade=Member("fade"),
            ),
            signal=_tree(
                Signal, merit=Member("signal/merit", "8"), clarity=Member("signal/clarity", "visit")
            ),
        ),
    ),
}


def _from_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Migrate a file from version 1 to 2.

    Version 2 adds covariates, a schedule and a normalisation, and centres rep-plus's scaling.
    """
    header = header | {"covariates": [], "schedule": None, "normalisation": None}
    if header["method"] != "rep-plus":
        return header, arrays
    shift, scale, mean = (arrays[member.name] for member in _SCALING)
    visit_means, dtype = arrays["completion/mean"], mean.dtype
    return header, arrays | {
        "completion/scaling/shift": shift + mean * scale,
        "completion/scaling/mean": np.zeros_like(mean),
        "completion/mean": visit_means - mean,
        "completion/limit": np.array(np.inf, dtype),
        "centre": np.broadcast_to(arrays["centre"], visit_means.shape),
        "fade": np.array(0.5, dtype),
        "covariates/gains": np.zeros(2, dtype),
        **{f"covariates/{name}": np.zeros(0, dtype) for name in ("mean", "deviation", "direction")},
    }


def _from_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Migrate a file from version 2 to 3.

    Version 3 gives rep-plus views and a panel. An earlier model has only the first view.
    """
    if header["method"] != "rep-plus":
        return header, arrays
    visits, genes = arrays["centre"].shape
    dtype = arrays["centre"].dtype

    def first_of(views: int, array: np.ndarray) -> np.ndarray:
        """Stack `array` as the first of so many views, with zeros for the others."""
        return np.stack([array, *[np.zeros_like(array)] * (views - 1)])

    def at_each_visit(name: str) -> np.ndarray:
        return np.tile(arrays[name], (visits, 1))

    return header, arrays | {
        "spread": np.ones(genes, dtype),
        "reads": np.ones(genes, dtype),
        "direction": first_of(8, at_each_visit("direction")),
        "evidence_gains": first_of(8, arrays["evidence_gains"]),
        "covariates/direction": first_of(2, at_each_visit("covariates/direction")),
        "covariates/gains": first_of(2, arrays["covariates/gains"]),
        "signal/merit": np.zeros(8, dtype),
        "signal/clarity": np.full(visits, np.nan, dtype),
    }


def _from_3(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Migrate a file from version 3 to 4.

    Version 4 says what the response is. Before, it was always good or poor.
    """
    return header | {"endpoint": None, "ranking": None}, arrays


def _from_4(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Migrate a file from version 4 to 5.

    Version 5 reads a skewed covariate by its quantiles. Zeros keep each on its own scale.
    """
    if header["method"] != "rep-plus":
        return header, arrays
    mean = arrays["covariates/mean"]
    return header, arrays | {"covariates/quantiles": np.zeros((11, *mean.shape), mean.dtype)}


MIGRATIONS = {1: _from_1, 2: _from_2, 3: _from_3, 4: _from_4}  # from each version to the next
