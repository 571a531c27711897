"""The tests that find which genes go with the response, and in what way."""

import logging
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from repjax.core import checks
from repjax.core.display import Sheet
from repjax.core.names import counted
from repjax.core.tables import Tabled, first_rows
from repjax.search.folds import Labels
from repjax.study.arrays import Covariates, Data, Responses, training_arrays, warn_of
from repjax.study.cohort.adjustment import Adjust
from repjax.study.diagnosis.weights import FINDING
from repjax.study.gene_tests.contrasts import CONTRASTS, Contrast, Pool
from repjax.study.gene_tests.moderated import moderated_test
from repjax.study.gene_tests.samples import ComparedSamples, usable_samples
from repjax.study.gene_tests.summaries import Summary, summarise
from repjax.study.groups import groups_of

_WORDS: dict[Contrast, tuple[str, str]] = {  # for a positive t, and for a negative one
    "level": ("higher", "lower"),
    "change": ("rises more or falls less", "rises less or falls more"),
    "course": ("differs at some visits", "differs at some visits"),
}


class _Tests(NamedTuple):
    """The fields of `GeneTests`."""

    t: np.ndarray
    p: np.ndarray
    fdr: np.ndarray


class GeneTests(Tabled, _Tests):
    """The result of `gene_tests`: a named tuple of arrays `[gene]`.

    Its `table` has a row for each gene.

    Attributes:
        t: the moderated t statistic, positive if the level or the change is higher in better
            responses. For a course it is the root mean square of the t of the level and of each
            visit's step, with the level's sign.
        p: the p-value, which is 1 for a gene that cannot be tested, such as a constant one.
        fdr: the false discovery rate.
    """

    def _columns(self) -> dict[str, Any]:
        """Return the columns of its table: the genes' labels, t, p and fdr."""
        return self._labels(gene=len(self.t)) | self._asdict()

    def _summary_sheet(self) -> Sheet:
        """Return the table that is displayed: how many genes differ, and the surest of them."""
        found = f"{np.sum(self.fdr <= FINDING):,} of {counted(len(self.t), 'gene')}"
        title = f"{found} differ, at a false discovery rate of {FINDING:.0%}. The surest:"
        return first_rows(title, self._columns(), np.argsort(self.p, kind="stable"))


class Findings(NamedTuple):
    """The gene tests of all contrasts, with one false discovery rate over whatever is named.

    Attributes:
        tests: the tests of each contrast on its own.
        p, fdr: each gene's p-value and false discovery rate, for a difference of any kind.
        patients: the number of patients who could be tested.
        baseline: the index of the visit from which change is measured.
        graded: whether the response is a score, a grade or a time.
    """

    tests: dict[Contrast, GeneTests]
    p: np.ndarray
    fdr: np.ndarray
    patients: int
    baseline: int
    graded: bool = False

    @property
    def found(self) -> list[int]:
        """The indices of the genes that are findings, the surest first."""
        return [int(g) for g in np.argsort(self.p, kind="stable") if self.fdr[g] <= FINDING]

    def kinds(self, gene: int) -> list[Contrast]:
        """Return how a found gene differs: in level, change or both; failing those, in course."""
        surest = min(self.tests, key=lambda contrast: self.tests[contrast].p[gene])
        shown = [c for c, tests in self.tests.items() if c == surest or tests.fdr[gene] <= FINDING]
        return [contrast for contrast in shown if contrast != "course"] or shown

    def difference(self, gene: int) -> str:
        """Return how a gene differs in plain words, or "" if it is no finding."""
        if self.fdr[gene] > FINDING:
            return ""
        words = [_WORDS[kind][int(self.tests[kind].t[gene] < 0)] for kind in self.kinds(gene)]
        whom = "with a better response" if self.graded else "in good responders"
        return f"{', and '.join(words)} {whom}"


def gene_tests(
    x: Data,
    y: Responses | None = None,
    *,
    covariates: Covariates | None = None,
    groups: Labels | None = None,
    adjust: Adjust | None = None,
    contrast: Contrast = "level",
) -> GeneTests:
    """Test each gene on its own for a link with the response at the same visit.

    A patient counts once, however many visits they have. Each visit is freed of its own mean and
    covariates, and the variances are moderated as in limma. The false discovery rate is Benjamini
    and Hochberg's. Scores and grades count by their normal scores, and times by their log-rank
    scores. A flaw of the study that could give false findings, such as a batch, gives a
    `StudyWarning`.

    Args:
        x: a `Cohort`, or expression `[patient, gene, visit]` with NaN for a gap.
        y: the responses, as in `fit`. A cohort brings its own.
        covariates, groups, adjust: as in `evaluate`.
        contrast: "level" finds the genes that are higher or lower throughout, "change" those that
            move differently from baseline, and "course" those that differ in any way.

    Returns:
        A `GeneTests` with each gene's t, p-value and false discovery rate.

    >>> rj.gene_tests(rj.datasets.synthetic(), contrast="change").fdr.shape
    (50,)
    """
    contrast = checks.choice("contrast", contrast, CONTRASTS)
    arrays = training_arrays(x, y, covariates, adjust)
    samples = usable_samples(arrays, groups)
    flaws = arrays.findings(groups_of(arrays, groups))
    warn_of(flaw for flaw in flaws if flaw.kind != "failed")  # the tests withstand failed samples
    tests = _test_contrast(samples, contrast)
    if tests is None:
        needs = "a baseline and a later visit" if contrast == "change" else "samples"
        logging.getLogger("repjax").warning(
            "no gene's %s can be tested, so every p is 1: that needs %s "
            "in more good and poor responders than there are covariates",
            contrast,
            needs,
        )
    return (tests or _untested(samples))._named(gene=arrays.matcher.names("gene"))


def find_genes(
    x: Data,
    y: Responses | None = None,
    *,
    covariates: Covariates | None = None,
    groups: Labels | None = None,
    adjust: Adjust | None = None,
) -> Findings:
    """Test every contrast. A gene's p-values are joined by Simes's rule, and then get one rate."""
    arrays = training_arrays(x, y, covariates, adjust)
    samples = usable_samples(arrays, groups)
    tests = {contrast: _test_contrast(samples, contrast) for contrast in CONTRASTS}
    if samples.taken.any(axis=0).sum() > 1:
        asked = [test.p for test in tests.values() if test]
    else:  # the course is then the level again
        asked = [test.p for test in [tests["level"]] if test]
    p = _simes(np.array(asked or [_untested(samples).p]))
    return Findings(
        {contrast: test or _untested(samples) for contrast, test in tests.items()},
        p,
        false_discovery_control(p),
        int(samples.tested.any(axis=1).sum()),
        samples.baseline,
        arrays.endpoint.is_graded,
    )


def _simes(p: np.ndarray) -> np.ndarray:
    """Join each gene's `p[contrast, gene]` into one p-value, by Simes's rule.

    A contrast in which a gene could not be tested does not count against it.
    """
    tested = np.sum(p < 1, axis=0).clip(1)
    place = np.minimum(np.arange(1, len(p) + 1)[:, None], tested)
    return np.min(np.sort(p, axis=0) * tested / place, axis=0)


def _test_contrast(samples: ComparedSamples, contrast: Contrast) -> GeneTests | None:
    """Test every gene in one contrast. Return None if no gene can be tested."""
    pools = [_summaries(pool) for pool in CONTRASTS[contrast](samples)]
    if not any(pools):
        return None
    t, p = moderated_test([pool for pool in pools if pool])
    return GeneTests(t, p, false_discovery_control(p))


def _summaries(pool: Pool) -> list[Summary]:
    """Summarise a pool's comparisons, keeping those in which some gene can be tested."""
    summaries = (summarise(samples) for samples in pool if samples.tested.any())
    return [summary for summary in summaries if summary.freedom.any()]


def _untested(samples: ComparedSamples) -> GeneTests:
    """Return the result for genes that cannot be tested: a t of 0, and a p and a rate of 1."""
    genes = samples.x.shape[2]
    return GeneTests(np.zeros(genes), np.ones(genes), np.ones(genes))
