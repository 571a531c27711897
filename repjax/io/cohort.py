"""A cohort: the arrays that the functions take, with the names that people use."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, repr=False, eq=False)
class Cohort:
    """Expression and responses, with their names.

    Attributes:
        x: expression `[patient, gene, visit]`, NaN where missing.
        y: responses `[patient, visit]`: 1 good, -1 poor, NaN unknown.
        patients, genes, visits: the names along each axis; visits are in time order.
    """

    x: np.ndarray
    y: np.ndarray
    patients: tuple[str, ...]
    genes: tuple[str, ...]
    visits: tuple[str, ...]

    def __repr__(self) -> str:
        return "Cohort({} patients, {} genes, {} visits)".format(*self.x.shape)


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Names such as g01, g02 and so on."""
    return tuple(f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1))
