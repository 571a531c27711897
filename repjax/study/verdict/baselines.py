"""The two rules that need no training, as labels `[protocol, patient, visit]`."""

import numpy as np

from repjax.core.protocols import OBSERVED, PROTOCOLS
from repjax.methods.base import Clinical, last_response


def majority(clinical: Clinical) -> np.ndarray:
    """The whole cohort's commoner response: the best that one answer for everybody can do.

    That of a training set would lean against whoever was left out of it. Among standings, it is 0.
    """
    y = np.asarray(clinical.y)
    answer = 0 if clinical.graded else 1 if y.sum() > 0 else -1
    return np.full((len(PROTOCOLS), *y.shape), answer, y.dtype)


def carry_forward(clinical: Clinical) -> np.ndarray:
    """The last recorded response, and the majority where the protocol knows none."""
    labels, last = majority(clinical), last_response(np.asarray(clinical.recorded))
    labels[OBSERVED] = np.where(last != 0, last, labels[OBSERVED])
    return labels


UNTRAINED = {"carry-forward": carry_forward, "majority": majority}
NO_GENES = "no-genes"  # the trained baseline that the genes must beat
