"""A cohort: the arrays that the functions take, with the names that people use."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from repjax.errors import InputError

if TYPE_CHECKING:
    from repjax.model.fitted import Model


@dataclass(frozen=True, repr=False, eq=False)
class Cohort:
    """Expression and responses, with their names.

    Attributes:
        x: expression `[patient, gene, visit]`, NaN where missing.
        y: responses `[patient, visit]`: 1 good, -1 poor, NaN unknown.
        patients, genes, visits: the names along each axis; visits are in time order.
        log_offset: None, or else `x` is the logarithm of the values plus this.
        notes: what the reader left out or assumed.
        source: the file's name, its layout, and the columns that were used.
    """

    x: np.ndarray
    y: np.ndarray
    patients: tuple[str, ...]
    genes: tuple[str, ...]
    visits: tuple[str, ...]
    log_offset: float | None = None
    notes: tuple[str, ...] = ()
    source: dict[str, str] = field(default_factory=dict)

    def logged(self, offset: float | None = None) -> "Cohort":
        """The cohort with log(x + offset) as its values.

        By default the offset is 1 if any value reaches 10, as with counts and percentages. Smaller
        values, which adding 1 would swamp, get the power of ten below their first percentile.
        """
        name = self.source.get("name", "cohort")
        if self.log_offset is not None:
            raise InputError(f"{name}: is logged already")
        if (negative := self.x < 0).any():
            patient, gene, visit = np.unravel_index(negative.argmax(), negative.shape)
            raise InputError(
                f"{name}: {self.genes[gene]!r} is negative for patient {self.patients[patient]!r} "
                f"at visit {self.visits[visit]!r}, so it has no logarithm; is it logged already?"
            )
        if offset is None:
            small = (self.x > 0).any() and not (self.x >= 10).any()
            offset = 10 ** np.floor(np.log10(np.quantile(self.x[self.x > 0], 0.01))) if small else 1
        return replace(self, x=np.log(self.x + offset), log_offset=float(offset))

    def aligned(self, model: "Model") -> "Cohort":
        """The cohort in a saved model's genes, visits and logarithm. What it lacks is missing.

        >>> cohort = rj.datasets.synthetic()
        >>> rj.save(path, rj.fit(cohort.x, cohort.y, rank=3, lam=0.1, rho=1), cohort)
        >>> rj.datasets.synthetic(3, 40, 2).aligned(rj.load(path))
        Cohort(3 patients, 50 genes, 6 visits)
        """
        from repjax.io.table import listing
        from repjax.io.visits import identity

        name, notes = self.source.get("name", "cohort"), []
        if model.genes is None or model.visits is None:
            raise InputError("the model has no gene and visit names; save it with its cohort")
        if self.log_offset not in (None, model.log_offset):
            raise InputError(f"{name}: read it without log; the model applies its own, if any")

        def match(
            what: str, ours: tuple[str, ...], theirs: tuple[str, ...], loose: Callable
        ) -> list[int]:
            """For each of the model's names our index, or -1. An exact name beats a loose one."""
            exact, taken = {title: index for index, title in enumerate(ours)}, set(theirs)
            near = {loose(title): index for title, index in exact.items() if title not in taken}
            found = [exact.get(title, near.get(loose(title), -1)) for title in theirs]
            if max(found) < 0:
                raise InputError(
                    f"{name}: none of its {what} ({listing(ours, 3)}) is the model's "
                    f"({listing(theirs, 3)}); name them as in the training file"
                )
            if absent := [title for title, index in zip(theirs, found, strict=True) if index < 0]:
                notes.append(
                    f"{name}: lacks {len(absent)} of the model's {len(theirs)} {what}, "
                    f"taken as missing: {listing(absent)}"
                )
            if extra := [ours[index] for index in sorted({*range(len(ours))} - {*found})]:
                notes.append(
                    f"{name}: left out {len(extra)} {what} that the model lacks: {listing(extra)}"
                )
            return found

        genes = match("genes", self.genes, model.genes, str.casefold)
        visits = match("visits", self.visits, model.visits, identity)
        for note in notes:
            logging.getLogger("repjax").warning(note)
        x = np.pad(self.x, [(0, 0), (0, 1), (0, 1)], constant_values=np.nan)[:, genes][:, :, visits]
        y = np.pad(self.y, [(0, 0), (0, 1)], constant_values=np.nan)[:, visits]
        cohort = replace(
            self, x=x, y=y, genes=model.genes, visits=model.visits, notes=(*self.notes, *notes)
        )
        return cohort if self.log_offset == model.log_offset else cohort.logged(model.log_offset)

    def __repr__(self) -> str:
        return "Cohort({} patients, {} genes, {} visits)".format(*self.x.shape)


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Names such as g01, g02 and so on."""
    return tuple(f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1))
