"""The bar that genes must clear."""

from repjax.completion import Blank, Completion
from repjax.grid import Axes, DefaultGrid, Grid
from repjax.methods.rep_plus import RepPlus


class NoGenes(RepPlus):
    """A logistic model of the visit, the covariates and the known responses: rep-plus, blind."""

    @classmethod
    def axes(cls, grid: Grid) -> Axes:
        return super().axes(DefaultGrid())

    @classmethod
    def completion_for(cls, whole_samples: bool) -> type[Completion]:
        return Blank
