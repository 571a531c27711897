"""Cut a cross-validation into chunks that fit a memory budget."""

import re
from math import ceil
from typing import NamedTuple

from repjax.errors import InputError

_VALUES_PER_CHUNK = 2**20  # about a second of one core: calls cost nothing, and progress moves


class Size(NamedTuple):
    """The dimensions of a job. A task is one training set at one rank."""

    patients: int
    genes: int
    visits: int
    held_out: int
    rank: int
    tasks: int
    cells: int  # classifiers per task
    itemsize: int
    copies: int = 8  # see `Method`
    cell_copies: int = 16

    def resident_bytes(self) -> int:
        """The copies of the input, and all scores."""
        scores = self.tasks * self.cells * 3 * self.held_out * self.visits
        return 3 * self.itemsize * (self.patients * self.genes * self.visits + scores)

    def task_bytes(self, cells: int) -> int:
        """An upper estimate of one running task's temporaries."""
        samples, new = self.patients * self.visits, self.held_out * self.visits
        training = self.copies * samples * self.genes + 8 * min(samples, self.genes) ** 2
        factors = 4 * self.rank**2 * (samples + self.genes + 4 * new)
        placing = 4 * (self.rank + 2) * new * self.genes
        per_cell = self.cell_copies * (samples + new) + 16 * self.genes
        return self.itemsize * (max(training, placing) + factors + cells * per_cell)


class Plan(NamedTuple):
    """How a job runs."""

    cells: int  # classifiers per task, fewer than the grid's if memory is short
    width: int  # tasks in one vmap
    length: int  # tasks per device in one call, a multiple of `width`
    threads: int  # calls in flight


def plan(size: Size, budget: int, *, devices: int, cores: int, vectorise: bool) -> Plan:
    """Use as many cores, or as wide a `vmap`, as `budget` bytes on each device allow."""
    free = budget - size.resident_bytes()
    if free < size.task_bytes(1):
        need = format_bytes(size.resident_bytes() + size.task_bytes(1))
        raise InputError(
            f"memory is {format_bytes(budget)} per device, but {size.patients:,} patients × "
            f"{size.genes:,} genes × {size.visits} visits need about {need}: raise memory "
            "(--memory on the command line), keep fewer genes, or use a smaller grid"
        )
    most = (free - size.task_bytes(0)) // (size.task_bytes(1) - size.task_bytes(0))
    blocks = ceil(size.cells / most)
    cells = ceil(size.cells / blocks)
    tasks = ceil(size.tasks * blocks / devices)
    at_once = min(free // size.task_bytes(cells), tasks)
    if vectorise:
        width = ceil(tasks / ceil(tasks / at_once))
        return Plan(cells, width, width, 1)
    # On a CPU, a task that runs alone stays in cache and stops as soon as it has converged.
    threads = min(cores, at_once)
    work = size.patients * size.genes * size.visits * ceil(cells / 16)
    rounds = ceil(tasks / threads / max(_VALUES_PER_CHUNK // work, 1))
    return Plan(cells, 1, ceil(tasks / threads / rounds), threads)


def parse_bytes(memory: float | str) -> int:
    """A number of bytes, or text such as "4GiB" or "500 MB"."""
    match = re.fullmatch(
        r"(\d+\.?\d*(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", str(memory).strip().lower()
    )
    if not match or not float(match[1]):
        raise InputError(f"memory must be a positive size such as 4GiB or 500MB, not {memory!r}")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_bytes(count: int) -> str:
    """Bytes as people read them."""
    power = min(max(count.bit_length() - 1, 0) // 10, 4)
    return f"{count / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"
