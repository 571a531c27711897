"""The part of a model that the reading of new patients needs to know."""

from typing import Protocol

from repjax.study.cohort.covariates import Coding
from repjax.study.cohort.endpoint import Endpoint
from repjax.study.cohort.normalisation import Normalisation
from repjax.study.timelines.schedule import Schedule


class TrainingRecord(Protocol):
    """The names and transformations that a model remembers of its training cohort."""

    @property
    def genes(self) -> tuple[str, ...] | None: ...
    @property
    def panel(self) -> tuple[str, ...] | None: ...
    @property
    def visits(self) -> tuple[str, ...] | None: ...
    @property
    def log_offset(self) -> float | None: ...
    @property
    def schedule(self) -> Schedule | None: ...
    @property
    def normalisation(self) -> Normalisation | None: ...
    @property
    def coding(self) -> Coding: ...
    @property
    def endpoint(self) -> Endpoint: ...
