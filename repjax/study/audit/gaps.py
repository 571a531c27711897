"""The check for missing values that follow the response."""

from collections.abc import Iterator

from repjax.study.audit.finding import Finding, adjusting
from repjax.study.audit.links import ranked
from repjax.study.audit.views import CohortViews
from repjax.study.cohort.adjustment import GAPS

_UNEVEN = 2.8  # as z; chance gives one cohort in 200 as much


def uneven_gaps(samples: CohortViews) -> Iterator[Finding]:
    """Yield a finding if samples lack different shares of the genes at good and poor responses.

    Low values are lost first, so a sample with more gaps has higher values in the rest.
    """
    cohort, gaps, y = samples.cohort, samples.gaps, samples.y
    if GAPS in cohort.adjust or not (gaps > 0).any():
        return
    if samples.background.link(y, ranked(gaps)[..., None]) < _UNEVEN:
        return
    good, poor = (gaps[samples.background.used & side].mean() for side in (y > 0, y < 0))
    text = (
        f"gaps differ by response: samples lack {good:.1%} of the genes at good responses, and "
        f"{poor:.1%} at poor ones. That alone can pass for a gain. Evaluate with "
        + adjusting(cohort, GAPS)
    )
    yield Finding("gaps", text, (GAPS,))
