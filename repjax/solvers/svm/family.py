"""The paper's family of classifiers: which loss, and which structure in the weights."""

from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import numpy as np

from repjax.core import checks
from repjax.errors import InputError
from repjax.solvers.svm.losses import LOSSES

LossName = Literal["hinge", "cross-entropy"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Family:
    """Which of the paper's classifiers to train. The options mean what they do in `fit`.

    `scaled` says whether the genes have like sizes. With plain numbers in it, a family can be a
    static argument.
    """

    loss: LossName = field(default="hinge", metadata={"static": True})
    l1: Any = None
    l1_radius: Any = None
    nonnegative: bool = field(default=False, metadata={"static": True})
    max_genes: int | None = field(default=None, metadata={"static": True})
    scaled: bool = field(default=True, metadata={"static": True})

    @property
    def is_ridge(self) -> bool:
        """Whether the classifier is the same however the genes' axes are turned."""
        structure = self.l1, self.l1_radius, self.max_genes
        return all(part is None for part in structure) and not self.nonnegative


def make_family(
    loss: LossName = "hinge",
    l1: Any = None,
    l1_radius: Any = None,
    nonnegative: bool = False,
    max_genes: Any = None,
    **others: Any,
) -> Family:
    """Check a user's options. Any `others` are those that the calling function lacks."""
    if others:
        raise InputError(
            f"{', '.join(others)} is not an option of this function. Besides those in its "
            "signature, it takes loss, l1, l1_radius, nonnegative and max_genes"
        )

    def number(name: str, value: Any, zero_ok: bool) -> Any:
        if value is None:
            return None
        known = checks.concrete(checks.scalar(name, value, np.float32, zero_ok=zero_ok))
        return value if known is None else float(value) or None

    checks.choice("loss", loss, LOSSES)
    return Family(
        loss,
        number("l1", l1, True),
        number("l1_radius", l1_radius, False),
        bool(nonnegative),
        None if max_genes is None else checks.count("max_genes", max_genes),
    )
