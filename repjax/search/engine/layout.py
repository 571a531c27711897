"""How much of a search is solved at once. No other module asks which kind of device it runs on.

A task is one fold, with a block of the `Rows` and a block of each method's cells in them. Unless
memory is short or cores would be idle, those blocks are the whole grid.
"""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple, Self

import jax
import numpy as np
from jax.experimental import multihost_utils

from repjax.errors import InputError
from repjax.runtime import limits

_COPIES = 16  # of the cohort: a generous guess at what one fold holds at one setting


class Layout(NamedTuple):
    """The blocks into which a search is cut, and which of them are one `vmap`.

    Attributes:
        tasks: in one `vmap` on each device.
        rows: in a task. In a grid, a row is one rank and `reg`.
        cell_blocks: into how many blocks each method's cells are cut. A block is one `vmap`.
        vmaps_rows: whether a task takes its rows together, or in turn.
    """

    tasks: int
    rows: int
    cell_blocks: int
    vmaps_rows: bool

    @property
    def rows_at_once(self) -> int:
        """The width of the `vmap` over a task's rows."""
        return self.rows if self.vmaps_rows else 1

    def narrowed(self, share: float, cells: int) -> Self | None:
        """Return the next to try when only a `share` of this one fitted, or None if none is left.

        Args:
            cells: those of the method that has most in a row.
        """
        if self.tasks > 1:
            return self._replace(tasks=max(int(self.tasks * share), 1))
        if self.rows > 1:
            return self._replace(rows=ceil(self.rows / 2))
        if self.cell_blocks < cells:
            return self._replace(cell_blocks=min(2 * self.cell_blocks, cells))
        return None


def backend() -> str:
    """Return the kind of device that programs are laid out for."""
    return jax.default_backend()


def fastest(folds: int, rows: int, cohort_bytes: int, budget: int) -> Layout:
    """Return the layout that suits a device which has so many `folds` to solve.

    A GPU takes all folds and ranks in one `vmap`. A TPU takes the ranks in turn, since its
    compiler unrolls every batched product. A CPU takes the folds in turn too: one then stays in the
    cache, and stops as soon as it has converged.
    """
    if backend() == "cpu":
        return Layout(1, rows, 1, vmaps_rows=False)
    layout = Layout(1, rows, 1, vmaps_rows=backend() == "gpu")
    most = max(budget // (_COPIES * cohort_bytes * layout.rows_at_once), 1)
    return layout._replace(tasks=ceil(folds / ceil(folds / most)))


def spread(folds: int, rows: int, cohort_bytes: int, budget: int) -> Layout:
    """Return the `fastest` layout on all devices. If some would be idle, divide the rows."""
    workers = limits.cores() if _uses_threads() else jax.device_count()
    own_rows = ceil(rows / max(workers // folds, 1))
    tasks = folds * ceil(rows / own_rows)
    return fastest(ceil(tasks / jax.device_count()), own_rows, cohort_bytes, budget)


def _uses_threads() -> bool:
    return backend() == "cpu" and jax.device_count() == 1


def threads(batches: int) -> int:
    """Return how many batches to run at once, each from a thread of its own.

    An accelerator is busy with one. On a CPU, a few more than its cores keep the last batch from
    running alone.
    """
    if not _uses_threads():
        return 1
    cores = limits.cores()
    return min(ceil(batches / max(batches // cores, 1)), 2 * cores - 1)


def within_budget(
    layout: Layout, bytes_held: Callable[[Layout], int], budget: int, cells: int, shape: tuple
) -> tuple[Layout, int]:
    """Narrow a layout until its compiled programs fit, and return it with the bytes they hold.

    Args:
        cells: as in `Layout.narrowed`.
        shape: of the training patients' expression, for the message if nothing fits.
    """
    while (held := bytes_held(layout)) > budget:
        narrower = layout.narrowed(budget / held, cells)
        if narrower is None:
            raise too_large(shape, held, budget)
        layout = narrower
    return layout, held


def budget_of(memory: float | str | None) -> int:
    """Return the bytes that each device may use: `memory`, or by default half of what it has."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    if memory is not None:
        budget = limits.parse_bytes(memory)
    else:
        budget = int(statistics.get("bytes_limit") or limits.host_memory()) // 2
    if backend() == "cpu":  # its devices share the host's memory
        budget //= jax.local_device_count()
    if jax.process_count() > 1:  # all hosts must come to the same layout
        budget = int(multihost_utils.process_allgather(np.float32(budget)).min())
    return budget


def checked_budget(memory: float | str | None, shape: tuple[int, ...], size: int) -> int:
    """Return `budget_of`, if it has room for a few copies of patients that take `size` bytes."""
    budget = budget_of(memory)
    if 4 * size > budget:
        raise too_large(shape, 4 * size, budget)
    return budget


def too_large(shape: tuple[int, ...], need: int, budget: int) -> InputError:
    """Return the refusal of training patients whose expression has this shape."""
    patients, visits, genes = shape
    return InputError(
        f"memory is {limits.format_bytes(budget)} per device, but {patients:,} training "
        f"patients × {genes:,} genes × {visits} visits need about {limits.format_bytes(need)}: "
        "raise memory (--memory on the command line), or keep fewer genes"
    )
