"""Predict, visit by visit, whether a patient will respond to a drug.

Names load on first use, so that the command line can start without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from repjax import datasets as datasets
    from repjax import report as report
    from repjax.cohort import Cohort as Cohort
    from repjax.errors import ConvergenceWarning as ConvergenceWarning
    from repjax.errors import InputError as InputError
    from repjax.evaluation.evaluate import evaluate as evaluate
    from repjax.evaluation.grid import Grid as Grid
    from repjax.evaluation.stability import gene_weights as gene_weights
    from repjax.evaluation.sweep import sweep as sweep
    from repjax.io.model_file import load as load
    from repjax.io.model_file import save as save
    from repjax.io.read import read_cohort as read_cohort
    from repjax.model.fitted import Model as Model
    from repjax.model.fitting import fit as fit
    from repjax.model.fitting import impute as impute
    from repjax.model.prediction import explain as explain
    from repjax.model.prediction import forecast as forecast
    from repjax.model.prediction import predict as predict
    from repjax.solvers.classifier import svm as svm
    from repjax.solvers.cp import cp_als as cp_als
    from repjax.solvers.nnls import nnls as nnls

__version__ = "0.1.0"

_HOMES = {
    "Cohort": "cohort",
    "ConvergenceWarning": "errors",
    "Grid": "evaluation.grid",
    "InputError": "errors",
    "Model": "model.fitted",
    "cp_als": "solvers.cp",
    "datasets": None,
    "evaluate": "evaluation.evaluate",
    "explain": "model.prediction",
    "fit": "model.fitting",
    "forecast": "model.prediction",
    "gene_weights": "evaluation.stability",
    "impute": "model.fitting",
    "load": "io.model_file",
    "nnls": "solvers.nnls",
    "predict": "model.prediction",
    "read_cohort": "io.read",
    "report": None,
    "save": "io.model_file",
    "svm": "solvers.classifier",
    "sweep": "evaluation.sweep",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'repjax' has no attribute {name!r}")
    if _HOMES[name] is None:
        return import_module(f"repjax.{name}")
    return getattr(import_module(f"repjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
