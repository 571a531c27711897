"""The checks for samples that have failed, and for values that cannot be right."""

from collections.abc import Iterator

import numpy as np

from repjax.core.names import counted
from repjax.study.audit.finding import Finding, leaving_out, some
from repjax.study.audit.views import CohortViews
from repjax.study.cohort import Cohort


def failed_samples(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding that names the failed samples, if there are any.

    One can hide a real signal, since it sets the scale of every gene.
    """
    if not samples.failures:
        return
    cohort = samples.cohort
    causes = {cohort.name_of(*place): cause for place, cause in samples.failures.items()}
    text = (
        f"{counted(len(causes), 'sample')} may have failed: "
        f"{some([f'{name} ({cause})' for name, cause in causes.items()])}. Such a sample can hide "
        f"a signal. If it has failed, leave it out with {leaving_out(cohort, [*samples.failures])}"
    )
    yield Finding("failed", text, tuple(causes))


def odd_values(samples: CohortViews) -> Iterator[Finding]:
    """Yield findings if no gene differs between patients, or if values seem mistyped.

    A mistyped value sets its gene's scale, and so hides what the gene's other values say.
    """
    cohort = samples.cohort
    if samples.sampled.sum(axis=0).max() > 1 and not genes_differ(cohort.x.swapaxes(1, 2)):
        yield Finding("values", "no gene differs between patients. Check the values in the file")
    yield from wild_value_findings(cohort, samples.wild & samples.sound[..., None])


def genes_differ(x: np.ndarray) -> bool:
    """Return whether any gene of `x[patient, visit, gene]` differs between patients.

    Differences as small as rounding do not count.
    """
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    return bool((high - low > 1e-6 * np.abs(high)).any())


def wild_value_findings(cohort: Cohort, wild: np.ndarray) -> Iterator[Finding]:
    """Yield a finding that names the cells in the mask `wild[patient, visit, gene]`, if any."""
    cells = np.argwhere(wild).tolist()
    if not cells:
        return
    named = [
        f"{cohort.genes[g]} in {cohort.name_of(p, v)} ({cohort.x[p, g, v]:g})" for p, v, g in cells
    ]
    places = list(dict.fromkeys((p, v) for p, v, _ in cells))
    text = (
        f"{counted(len(cells), 'value')} may be mistyped, being far from all others: {some(named)}"
        f". Correct such a cell, or leave its sample out with {leaving_out(cohort, places)}"
    )
    yield Finding("values", text, tuple(cohort.name_of(*place) for place in places))
