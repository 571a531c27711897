"""Named tuples of arrays that print a summary, and convert to a data frame with names."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from repjax.core.display import Displayed, Sheet

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 8


class Tabled(Displayed):
    """A mixin that gives a named tuple of arrays a printed summary and a `table`.

    The names along its axes are no part of the tuple, so `jit` drops them.
    """

    _names: dict[str, Sequence[str] | None] = {}  # noqa: RUF012

    def _named(self, **names: Sequence[str] | None) -> Self:
        """Attach the known names along `patient`, `gene` and `visit`, in place, and return self."""
        self._names = names
        return self

    def _labels(self, **sizes: int) -> dict[str, list[Any]]:
        """Return a column of labels for each axis, with a row for every combination of them.

        Indices stand in for unknown names.
        """
        axes = [self._names.get(axis) or range(size) for axis, size in sizes.items()]
        return dict(zip(sizes, map(list, zip(*product(*axes), strict=True)), strict=True))

    def _columns(self) -> dict[str, Any]:
        """Return the columns of `table` by title. Each subclass defines this."""
        raise NotImplementedError

    def _summary_sheet(self) -> Sheet:
        """Return the summary that is printed for concrete values. Each subclass defines this."""
        raise NotImplementedError

    def table(self) -> "pd.DataFrame":
        """Return all the values as a data frame, with the cohort's names or else with indices."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def sheet(self) -> Sheet:
        """Return the summary to print, or only the fields' shapes if they are traced or batched."""
        try:
            return self._summary_sheet()
        except (TypeError, ValueError, AttributeError):  # traced, batched, or of other leaves
            fields = zip(getattr(self, "_fields", ()), self, strict=False)  # type: ignore[call-overload]
            shapes = (f"{name}: {getattr(part, 'shape', part)}" for name, part in fields)
            return Sheet(f"{type(self).__name__}({', '.join(shapes)})")


def first_rows(title: str, columns: dict[str, Any], order: np.ndarray, labels: int = 1) -> Sheet:
    """Return a sheet of the first few rows in `order`. The first `labels` columns are words."""
    words, numbers = list(columns.values())[:labels], list(columns.values())[labels:]
    rows = [
        [*(str(column[row]) for column in words), *(f"{column[row]:.3g}" for column in numbers)]
        for row in order[:_ROWS_SHOWN]
    ]
    rest = f".table() has all {len(order):,} rows." if len(order) > _ROWS_SHOWN else ""
    return Sheet(title, list(columns), rows, rest, labels)
