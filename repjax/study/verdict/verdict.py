"""The rules for whether the genes help: in one method under one protocol, and in all together."""

from collections.abc import Collection, Mapping
from math import erfc, isnan, sqrt
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from repjax.core.protocols import Protocol
from repjax.methods import Method, RepPlus
from repjax.methods.views import visit_words
from repjax.study.audit import FEWEST_PATIENTS
from repjax.study.cohort.endpoint import Kind
from repjax.study.verdict.matched import Matched, Z

Answer = Literal["yes", "no", "unknown"]

ALPHA = 0.025  # one side of a 95% interval
_GRADED_SKILL = 0.5  # the share of resamples that may show no skill, for scores, grades and times
_TOO_WIDE = 0.8  # a limit on the matched AUC that is this high rules out nothing of interest
# Each patient of a cross-validation also trains the others' models. A chance likeness of two
# patients thus counts twice, which doubles the variance of a score under the null.
OVERLAP = 2.0
# What a study needs four or more of, for each kind of response.
_FOUR_OF = {
    "score": "on each side of the middle",
    "grade": "on each side of the middle",
    "binary": "with each response",
    "time": "events",
}


class Test(NamedTuple):
    """A method under a protocol, over all visits together or at one `visit` alone."""

    method: str
    protocol: Protocol
    visit: str | None = None

    def __str__(self) -> str:
        where = "" if self.visit is None else f" at {visit_words(self.visit)}"
        return f"{self.method} under {self.protocol}{where}"


class Gain(NamedTuple):
    """The gain from a method's genes over no-genes, in one test.

    Attributes:
        matched: the matched AUC of the genes' part of the scores.
        skill: the Brier skill in the cohort and then in each resample; None without probabilities.
        enough: whether there are enough patients to tell.
        found: if they help, a sentence on how and when.
        sought: what the method looks for, where that can be said.
        null_sd: the matched AUC's standard deviation for genes that rank the patients at random.
        moved: the shares of good responses that it expected and that came, if they are far apart.
        varied: whether any gene differs between patients, in the samples that the protocol uses.
        kind: the kind of response.
        scope: which visits were compared, as the end of a clause.
    """

    matched: Matched
    skill: np.ndarray | None
    enough: bool
    found: str = ""
    sought: str = ""
    null_sd: float = 0.0
    moved: tuple[float, float] | None = None
    varied: bool = True
    kind: Kind = "binary"
    scope: str = ""

    @property
    def p(self) -> float:
        """The one-sided p-value of the weaker of two tests: of the matched AUC and of the skill.

        It is 1 if either is undefined.
        """
        tests = [erfc(self.matched.z / sqrt(2)) / 2]
        if self.skill is not None:
            share = (1 + np.sum(~(self.skill[1:] > 0))) / len(self.skill)
            tests.append(share * ALPHA / self._skill_level)
        if not (self.enough and self.varied) or np.isnan(tests).any():
            return 1.0
        return float(max(tests))

    @property
    def _skill_level(self) -> float:
        """The share of resamples that may show no skill.

        A probability of a good response is acted on, and so must clearly improve. A standing only
        ranks, which the matched concordance tests; its skill merely guards against harm.
        """
        return ALPHA if self.kind == "binary" else _GRADED_SKILL

    def margin(self, level: float) -> float:
        """Return about how many standard errors its weaker test lies beyond a p of `level`."""
        z = NormalDist().inv_cdf
        if not self.is_defined:
            return z(level)
        margin = self.matched.margin(-z(level))
        if self.skill is not None:
            error = np.nanstd(self.skill[1:])
            if error > 0:
                margin = min(margin, self.skill[0] / error + z(level * self._skill_level / ALPHA))
        return float(margin)

    @property
    def helps(self) -> bool:
        """Whether this test passes on its own, with no allowance for other tests."""
        return self.p < ALPHA

    @property
    def is_defined(self) -> bool:
        """Whether there were enough patients, and like visits with genes that differ."""
        return self.enough and self.varied and not isnan(self.matched.auc)

    @property
    def answer(self) -> Answer:
        """The verdict as a word: "yes", "no" or "unknown".

        It is unknown also for a study so small that not even an AUC of ½ would rule much out.
        """
        if self.helps:
            return "yes"
        is_large_enough = Matched(0.5, self.null_sd).interval[1] < _TOO_WIDE
        return "no" if self.is_defined and is_large_enough else "unknown"

    @property
    def sizes(self) -> str:
        """The skill and the matched AUC as text, with their intervals."""
        sizes = _with_interval(
            f"matched {auc_name(self.kind)}", self.matched.auc, *self.matched.interval
        )
        if self.matched.chance == 0:
            sizes += ", as it gave the genes no weight"
        if self.skill is None:
            return sizes
        return f"{_with_interval('skill', self.skill[0], *interval(self.skill))} and {sizes}"

    @property
    def ruled_out(self) -> str:
        """The sentences on what a "no" rules out and what it leaves possible; else empty.

        The limit is on the ranking alone, since skill on new patients was too often above its
        interval. A model that gave the genes little weight has too narrow an interval, and so gets
        that of a ranking at random.
        """
        if self.helps or not self.is_defined:
            return ""
        if self.moved and self.matched.z > Z:
            expected = (
                "of the responses to be good, and"
                if self.kind == "binary"
                else "of the training patients to be outdone, and"
            )
            return (
                f"The genes rank patients well, but the base rate has moved: the model expected "
                f"{self.moved[0]:.0%} {expected} {self.moved[1]:.0%} were. Its ranking can be used "
                "here, but its probabilities need a new intercept or a new fit."
            )
        sought = f"It looked for {self.sought}. " if self.sought else ""
        matched = f"a matched {auc_name(self.kind)}"
        if self.limit >= _TOO_WIDE:
            return (
                f"{sought}The study is too small to tell how much they add: {matched} as high as "
                f"{self.limit:.0%}{self.scope} remains possible."
            )
        return (
            f"{sought}The intervals rule out {matched} above {self.limit:.0%}{self.scope}, for a "
            "model that learns from so many patients; a smaller gain, or one that takes more "
            "patients to learn, remains possible."
        )

    @property
    def limit(self) -> float:
        """The most that the matched AUC is likely to be on new patients."""
        spread = max(self.matched.chance, self.null_sd)
        return Matched(max(self.matched.auc, 0.5), spread).interval[1]

    def words(self) -> str:
        """Return the verdict in words, with the size of the gain."""
        if not self.enough:
            return (
                "too few patients to tell whether the genes help: that takes "
                f"{FEWEST_PATIENTS} who have a sample, and four or more {_FOUR_OF[self.kind]}"
            )
        if not self.varied:
            return "cannot tell whether the genes help: no gene differs between patients"
        if isnan(self.matched.auc):
            return "cannot tell whether the genes help: no like visits to compare, or NaN scores"
        if self.helps:
            return f"the genes help: {self.sizes}. {self.found}".rstrip(". ")
        if self.answer == "unknown":
            return f"cannot tell whether the genes help, among so few patients: {self.sizes}"
        ranking = "in its probabilities, though its genes rank patients"
        return f"no clear gain {ranking if self.matched.z > Z else 'from the genes'}: {self.sizes}"


def auc_name(kind: Kind) -> str:
    """Return what the AUC is called for this kind of response."""
    return "AUC" if kind == "binary" else "concordance"


def enough_patients(y: np.ndarray) -> bool:
    """Return whether there are enough patients to tell a perfect ranking from chance."""
    known = y != 0
    middle = y.sum() / max(np.count_nonzero(y), 1)
    good, poor = ((known & side).any(axis=1).sum() for side in (y > middle, y < middle))
    perfect = sqrt(3 * good * poor / (good + poor + 1) / OVERLAP)  # Mann and Whitney's z
    return bool(y.any(axis=1).sum() >= FEWEST_PATIENTS and perfect > Z)


def interval(values: np.ndarray) -> tuple[float, float]:
    """Return the central 95% of the resamples `values[1:]`. An undefined one is left out."""
    defined = values[1:][~np.isnan(values[1:])]
    low, high = np.quantile(defined, [ALPHA, 1 - ALPHA]) if defined.size else (np.nan, np.nan)
    return float(low), float(high)


def main_test(methods: Mapping[str, type[Method] | None], visit: str | None = None) -> Test:
    """Return the test that counts most: of rep-plus under any label, or else the first method."""
    method = min(methods, key=lambda label: methods[label] is not RepPlus)
    return Test(method, "recursive", visit)


class Deals(NamedTuple):
    """The number of deals of the folds in which the genes `helped`, of all that were `tried`."""

    helped: int = 0
    tried: int = 0

    def dispute(self, helps: bool) -> bool:
        """Return whether any deal gave another verdict than `helps`."""
        return self.helped < self.tried if helps else self.helped > 0


def levels(tests: Collection[Test], main: Test) -> dict[Test, float]:
    """Return the p that each test must beat, so that the luckiest of them cannot decide.

    The main test has an `ALPHA` of its own. The others share a second one, by Bonferroni's rule.
    Half of that goes to the main method's other test under `recursive`, at one visit or over all.
    """
    twins = [test for test in tests if test != main and test[:2] == main[:2]]
    shared = ALPHA / (1 + len(twins))
    each = shared / max(len(tests) - 1 - len(twins), 1)
    return dict.fromkeys(tests, each) | dict.fromkeys(twins, shared) | {main: ALPHA}


def passing(gains: Mapping[Test, Gain], main: Test) -> Test | None:
    """Return the test that shows that the genes help: the main one, else the surest, else None."""
    if not gains or not gains[main].enough:
        return None
    passed = [test for test, level in levels(gains, main).items() if gains[test].p < level]
    return min(passed, key=lambda t: (t != main, gains[t].p, -gains[t].matched.z), default=None)


def summarise(
    gains: Mapping[Test, Gain], main: Test, doubted: bool = False, deals: Deals = Deals()
) -> tuple[bool, str]:
    """Return whether the genes help, over all methods and protocols, and that verdict in words.

    A gain is `doubted` if a flaw of the study could have caused it.
    """
    if not gains:
        return False, "No method that uses genes was evaluated."
    if not gains[main].enough:
        return False, f"There are {gains[main].words()}."
    passed = passing(gains, main)
    headline, rest = _headline_and_reasons(gains, main, passed)
    if deals.dispute(passed is not None):
        headline = (
            f"The verdict is borderline: the genes helped in {deals.helped} of {deals.tried} deals "
            f"of the folds, and were not shown to in the other {deals.tried - deals.helped}. "
            f"The figures here say {'yes' if passed else 'no'}."
        )
    doubt = "A flaw of the study may explain that: see the warning." if doubted and passed else ""
    return passed is not None, " ".join(filter(None, [headline, doubt, *rest]))


def _headline_and_reasons(
    gains: Mapping[Test, Gain], main: Test, passed: Test | None
) -> tuple[str, list[str]]:
    """Return the verdict's headline, and the sentences that follow it."""
    own = gains[main]
    further = len(gains) - 1
    found = f"The main test, {main}, has {own.sizes}."
    if passed == main:
        return "The genes help.", [found, own.found]
    if own.matched.z > Z and not own.moved:
        found += f" Its genes rank patients, but {_on_probabilities(own.skill)}."
    if passed is not None:
        other = f"{passed} has {gains[passed].sizes}"
        other = f"Instead, {other}, which holds after allowing for {further} further tests."
        return "The genes help, though not in the main test.", [other, gains[passed].found, found]
    lucky = sum(gain.helps for gain in gains.values())
    if lucky:
        found += f" {lucky} of {further} further tests passed, but not beyond what luck allows."
    if not own.is_defined:
        return "", [f"The main test, {main}, {own.words()}."]
    if own.moved and own.matched.z > Z:
        return "", [own.ruled_out, found]
    limits = [
        f"The limit is {gain.limit:.0%}{gain.scope}."
        for test, gain in gains.items()
        if test != main and test[:2] == main[:2] and gain.is_defined
    ]
    if own.answer == "unknown":
        return "This study cannot tell whether the genes help.", [found, own.ruled_out]
    return "The genes were not shown to help.", [found, own.ruled_out, *limits]


def _on_probabilities(skill: np.ndarray | None) -> str:
    """Return what the genes do to a method's probabilities, as the end of a clause."""
    if skill is not None and interval(skill)[1] < 0:
        return "make its probabilities worse"
    return "do not clearly improve its probabilities"


def _with_interval(name: str, value: float, low: float, high: float) -> str:
    """Return a named figure with its interval, such as "skill 12% [3, 20]"."""
    if isnan(value):
        return f"no defined {name}"
    return f"{name} {value:z.0%} [{100 * low:z.0f}, {100 * high:z.0f}]"
