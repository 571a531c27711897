"""The plot of one run's problems per second, or of two runs' side by side."""

import re
from collections import defaultdict
from collections.abc import Sequence

from matplotlib.figure import Figure

from repjax.benchmark.runs import Run
from repjax.core.display import printable

_STYLES = "o-", "x--"


def plot(runs: Sequence[Run]) -> Figure:
    """Draw problems per second: a panel for each batched case, and one for the single sweeps."""
    curves: dict[str, dict[int, list[tuple[int, float]]]] = defaultdict(lambda: defaultdict(list))
    sweeps: dict[str, dict[int, float]] = defaultdict(dict)
    for side, run in enumerate(runs):
        for case in run.cases:
            solver, is_batch = re.subn(r" x\d+", "", printable(case.name))
            if is_batch:
                curves[solver][side].append((case.problems, case.problems_per_second))
            else:
                sweeps[solver][side] = case.problems_per_second

    widths = [3] * len(curves)
    if sweeps:
        widths.append(4)
    figure = Figure(figsize=(max(sum(widths), 6), 3.6), layout="constrained")
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    for axes, (solver, sides) in zip(panels, curves.items(), strict=False):
        for side, points in sides.items():
            axes.loglog(*zip(*sorted(points), strict=True), _STYLES[side], color=f"C{side}")
        low, high = axes.get_ylim()
        axes.set_ylim(low / 4, high * 4)  # so that a flat curve looks flat
        axes.set_title(solver, parse_math=False)
        axes.set(xlabel="problems in the batch", ylabel="problems per second")
    if sweeps:
        axes = panels[-1]
        for row, speeds in enumerate(sweeps.values()):
            for side, speed in speeds.items():
                axes.semilogx(speed, row, _STYLES[side][0], color=f"C{side}")
        axes.set_yticks(
            range(len(sweeps)), [name.replace(" ", "\n", 1) for name in sweeps], parse_math=False
        )
        axes.set(title="sweeps", xlabel="problems per second", ylim=(len(sweeps) - 0.5, -0.5))
        axes.grid(axis="y", color="0.9")
        axes.tick_params(which="minor", labelbottom=False)
        every = [speed for each in sweeps.values() for speed in each.values()]
        axes.set_xlim(min(every) / 10, max(every) * 10)

    marks = [
        panels[0].plot([], [], _STYLES[side], color=f"C{side}")[0] for side in range(len(runs))
    ]
    labels = [
        f"{which}: {printable(run.device)}"
        for which, run in zip(("this run", "other"), runs, strict=False)
    ]
    for text in figure.legend(marks, labels, loc="outside upper center", frameon=False).texts:
        text.set_parse_math(False)
    return figure
