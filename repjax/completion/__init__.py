"""Models of expression, which fill its gaps. They never see a response.

From here on, expression is `[patient, visit, gene]`, so that a sample is one row. A patient who is
all NaN is the same as an absent one.
"""

from repjax.completion.base import (
    Blank,
    Completion,
    Filled,
    Scaled,
    Settings,
    Standardised,
    attended,
)
from repjax.completion.gaussian import Gaussian, Uncoupled
from repjax.completion.low_rank import LowRank
from repjax.completion.scaling import Scaling

__all__ = [
    "Blank",
    "Completion",
    "Filled",
    "Gaussian",
    "LowRank",
    "Scaled",
    "Scaling",
    "Settings",
    "Standardised",
    "Uncoupled",
    "attended",
]
