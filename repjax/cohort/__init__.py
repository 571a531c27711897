"""The cohort and its transformations. Importing it needs NumPy alone."""

from repjax.cohort.cohort import Cohort
from repjax.cohort.covariates import Covariate, encode_covariates
from repjax.cohort.normalisation import Normalisation
from repjax.core.names import numbered

__all__ = ["Cohort", "Covariate", "Normalisation", "encode_covariates", "numbered"]
