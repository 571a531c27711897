"""The comparison of methods, which turns held-out scores into figures, intervals and verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from repjax.core.protocols import FORECAST, OBSERVED, PROTOCOLS, RECURSIVE
from repjax.methods.views import SOUGHT, VIEWS, telling_view, visit_words, when_clear
from repjax.search import metrics
from repjax.study.audit import Finding
from repjax.study.verdict.baselines import NO_GENES, UNTRAINED
from repjax.study.verdict.matched import Matched, Matching, Z
from repjax.study.verdict.notes import CONSTANT, caveats, is_constant, meaning, notes_on
from repjax.study.verdict.paired import MEASURES, HeldOut, PairedMetrics
from repjax.study.verdict.results import Difference, Evaluation, Outcome
from repjax.study.verdict.verdict import Deals, Gain, Test, interval, main_test, passing, summarise

_MOVED = 0.5  # in log odds: a rate of response so far from what was expected spoils probabilities


@dataclass(frozen=True)
class Comparison:
    """Some methods and the simple baselines, all measured by one `PairedMetrics`.

    Attributes:
        paired: the resamples and like visits on which every method is measured.
        held_out: each method's held-out scores by its label, with those of no-genes.
        shuffles: the permutations of the patients' records.
        visits: the visits' names, if the study has none.
        meaning: which responses count as good, in a sentence.
        at: the name of the visit at which the main test is made, or None for all together.
    """

    paired: PairedMetrics
    held_out: Mapping[str, HeldOut]
    shuffles: Sequence[np.ndarray] = ()
    visits: tuple[str, ...] | None = None
    meaning: str = ""
    at: str | None = None

    def evaluation(
        self,
        folds: np.ndarray,
        design: str,
        flaws: tuple[Finding, ...] = (),
        deals: Deals = Deals(),
    ) -> Evaluation:
        """Return the `Evaluation` of every method and simple baseline, with the verdict.

        Each of the study's `flaws` becomes a warning in it.
        """
        arrays = self.paired.arrays
        outcomes = [self._outcome(method, protocol) for method, protocol in self._resampled]
        methods = {label: held.method for label, held in self.held_out.items() if held.method}
        doubted = any(flaw.can_fake_a_gain for flaw in flaws)
        helps, verdict = summarise(self.tests, self.main, doubted, deals)
        limits = tuple(caveats(self.tests, passing(self.tests, self.main), arrays))
        ranking = None
        if arrays.graded is not None:
            ranking = arrays.ranking or arrays.graded.ranking()
        evaluation = Evaluation(
            outcomes,
            folds,
            self._y,
            helps,
            " ".join(filter(None, [verdict, *limits, self.meaning or meaning(arrays)])),
            design,
            (),
            warnings=tuple(flaw.warning for flaw in flaws),
            flaws=flaws,
            methods=methods,
            borderline=deals.dispute(helps),
            deals=deals,
            caveats=limits,
            endpoint=arrays.endpoint,
            at=self.main.visit,
            at_visit=self._outcome_at_visit(),
            ranking=ranking,
        )
        return replace(evaluation, notes=(*evaluation.warnings, *notes_on(evaluation, arrays)))

    @cached_property
    def main(self) -> Test:
        """The test that was fixed beforehand."""
        methods = {label: held.method for label, held in self.held_out.items()}
        return main_test(methods, self.at)

    @cached_property
    def tests(self) -> dict[Test, Gain]:
        """The gain in each test: every method with genes, and the main one at one visit alone."""
        labels = [label for label in self.held_out if label != NO_GENES]
        tests = [Test(label, protocol) for protocol in PROTOCOLS for label in labels]
        if labels and self._visit is not None:
            tests.append(self.main._replace(visit=self._visits[self._visit]))
        return {test: self._gain_in(test) for test in tests}

    def main_result(self) -> str:
        """Return the main test's result in a clause, at little cost."""
        return f"the main test, {self.main}: {self._gain_in(self.main).words()}"

    def paired_in(self, test: Test) -> PairedMetrics:
        """Return the `PairedMetrics` of the visits that a test compares."""
        return self.paired if test.visit is None else self._at_visit.paired

    @cached_property
    def _visit(self) -> int | None:
        """The index of the visit that is also tested alone."""
        if self.main.visit is None:
            return self.paired.last_full_visit
        return self._visits.index(self.main.visit)

    @cached_property
    def _at_visit(self) -> "Comparison":
        """The comparison of the main method and no-genes, at that visit alone."""
        held = {label: self.held_out[label] for label in (self.main.method, NO_GENES)}
        return replace(self, paired=replace(self.paired, visit=self._visit), held_out=held)

    def _outcome_at_visit(self) -> Outcome | None:
        """Return the main method's outcome at the visit that is tested alone, if there is one."""
        if self._visit is None:
            return None
        return self._at_visit._outcome(self.main.method, RECURSIVE)

    def _gain_in(self, test: Test) -> Gain:
        """Return the gain in a test, over all visits or at its own."""
        comparison = self if test.visit is None else self._at_visit
        return comparison._gain(test.method, PROTOCOLS.index(test.protocol))

    @property
    def _y(self) -> np.ndarray:
        """The responses `[patient, visit]` that count, and 0 for the others."""
        return self.paired.y

    @cached_property
    def _with_baselines(self) -> dict[str, HeldOut]:
        """The held-out scores of the methods, followed by those of the simple baselines."""
        every = dict(self.held_out)
        clinical = self.paired.arrays.clinical
        permuted = [jax.tree.map(itemgetter(order), clinical) for order in self.shuffles]
        for name, rule in UNTRAINED.items():
            labels = rule(clinical)[None]
            shuffled = list(map(rule, permuted))
            every[name] = HeldOut(
                None, labels, 0 * labels, shuffled, self.held_out[NO_GENES].chosen
            )
        return every

    @cached_property
    def _resampled(self) -> dict[tuple[str, int], dict[str, np.ndarray]]:
        """Every metric of each method and protocol, in the cohort and then in each resample."""
        measure = self.paired.measure
        return {
            (method, protocol): {name: measure(name, held, protocol) for name in MEASURES}
            for protocol in range(len(PROTOCOLS))
            for method, held in self._with_baselines.items()
        }

    @cached_property
    def _gains(self) -> dict[tuple[str, int], Gain]:
        """The cache of `_gain`, by method and protocol."""
        return {}

    def _gain(self, method: str, protocol: int) -> Gain:
        """Return what a method's genes add under a protocol, computing it only once."""
        if (method, protocol) not in self._gains:
            self._gains[method, protocol] = self._described_gain(method, protocol)
        return self._gains[method, protocol]

    def _described_gain(self, method: str, protocol: int) -> Gain:
        """Compute a gain, with words on what was found or, if nothing was, on what was sought."""
        held = self._with_baselines[method]
        gain = self.paired.gain(held, self._with_baselines[NO_GENES], protocol)._replace(
            scope=self._scope
        )
        if not gain.helps:
            sought = "" if held.merit is None else SOUGHT
            return gain._replace(sought=sought, moved=self._moved_rate(method, protocol))
        when = when_clear(self._clear_visits(method, protocol), self._visits)
        if self.paired.visit is not None:
            when = f"clear at {visit_words(self._visits[self.paired.visit])}"
        if held.merit is None:
            return gain._replace(found=f"The gain is {when}.")
        signal = self._signal(method, protocol)
        return gain._replace(found=f"The signal is in {signal}, and is {when}.")

    @property
    def _scope(self) -> str:
        """The visits that are compared, as the end of a clause; empty if there is only one."""
        if self.paired.visit is not None:
            return f" at {visit_words(self._visits[self.paired.visit])} alone"
        return " over all visits together" if self._y.any(axis=0).sum() > 1 else ""

    def _moved_rate(self, method: str, protocol: int) -> tuple[float, float] | None:
        """Return the expected and the actual share of good responses, if they are far apart."""
        held = self._with_baselines[method]
        y = self._y
        scores = held.scores[0, protocol]
        if not (held.has_probabilities and abs(metrics.calibration(scores, y)[1].value) > _MOVED):
            return None
        return metrics.probability(scores[y != 0]).mean(), np.mean(1 + y[y != 0]) / 2

    def _signal(self, method: str, protocol: int) -> str:
        """Return in words the view that carries a method's prediction, or "" if it has no views.

        A forecast has one sample, so it can only use levels. So can genes that were measured once,
        whose filled values would pass for a change.
        """
        merit = self._with_baselines[method].merit
        if merit is None:
            return ""
        can_change = protocol != FORECAST and self._are_most_genes_followed
        possible = [can_change or not view.changes for view in VIEWS]
        return telling_view(np.where(possible, merit, -1)).words

    @cached_property
    def _are_most_genes_followed(self) -> bool:
        """Whether at least half of the measured genes were measured at more than one visit."""
        visits = (~np.isnan(self.paired.arrays.x)).any(axis=0).sum(axis=0)
        return bool(np.sum(visits > 1) >= np.sum(visits == 1))

    def _clear_visits(self, method: str, protocol: int) -> np.ndarray:
        """Return the mask of the visits at which the matched AUC alone is clearly above chance."""
        parts = self._with_baselines[method].gene_parts[:, protocol]
        return np.array([each.z > Z for each in self.paired.matching[protocol].by_visit(parts)])

    @cached_property
    def _visits(self) -> tuple[str, ...]:
        """The visits' names."""
        return self.visits or self.paired.arrays.visits

    def _outcome(self, method: str, protocol: int) -> Outcome:
        """Return all the figures of one method under one protocol."""
        held = self._with_baselines[method]
        gain = self._gain(method, protocol)
        y = self._y
        scores = held.scores[:, protocol]
        own = self._resampled[method, protocol].copy()
        own["skill"] = own["brier"] if gain.skill is None else gain.skill
        line = np.full((2, 2), np.nan)
        if held.has_probabilities:
            unit = self.paired.clusters.unit
            line = np.mean([metrics.calibration(s, y, unit) for s in scores], axis=0)
        (slope, slope_error), (intercept, intercept_error) = line.tolist()
        intervals = {name: interval(values) for name, values in own.items()}
        clear = self._clear_visits(method, protocol) if gain.helps else np.array(False)
        per_visit = {
            name: np.array(
                [self._metric_of(name, scores, np.s_[:, [v]]).mean() for v in range(y.shape[1])]
            )
            for name in metrics.METRICS
        }
        return Outcome(
            method=method,
            protocol=PROTOCOLS[protocol],
            genes_help=gain.helps,
            verdict=self._verdict(method, protocol),
            answer=gain.answer,
            matched_auc=gain.matched.auc,
            **{name: float(values[0]) for name, values in own.items()},
            calibration_slope=slope,
            calibration_intercept=intercept,
            intervals=intervals | {"matched_auc": gain.matched.interval},
            differences={
                name: self._difference(method, protocol, name) for name in metrics.METRICS
            },
            p_values=self._p_values(held, protocol),
            converged=held.converged,
            per_visit=per_visit,
            roc=metrics.roc(scores[0], y) if gain.kind == "binary" else (np.zeros(0), np.zeros(0)),
            chosen=held.chosen[protocol] if held.method else [{}] * len(held.chosen[0]),
            scores=scores[0],
            visit=None if self.paired.visit is None else self._visits[self.paired.visit],
            signal=self._signal(method, protocol) if gain.helps else "",
            helps_from=self._visits[clear.argmax()] if clear.any() else None,
            explanation="" if method in (NO_GENES, *UNTRAINED) else gain.found or gain.ruled_out,
            calibration_intervals={
                "slope": (slope - Z * slope_error, slope + Z * slope_error),
                "intercept": (intercept - Z * intercept_error, intercept + Z * intercept_error),
            },
            visit_intervals=self._visit_intervals(scores, per_visit["auc"])
            if method == self.main.method
            else None,
        )

    def _metric_of(
        self, metric: str, scores: np.ndarray, part: Any, records: Any = slice(None)
    ) -> np.ndarray:
        """Return a metric of a `part` of `scores[..., patient, visit]`, without resampling.

        `records` indexes the patients whose responses they are measured against, as in a
        permutation.
        """
        scores = scores[..., *part]
        y = self._y[records][part]
        order = self.paired.order
        if order is None:
            return metrics.METRICS[metric](scores, y)
        if metric != "auc":
            return np.array(np.nan)
        return order.of(records).of(part).concordance(scores)

    def _visit_intervals(self, scores: np.ndarray, aucs: np.ndarray) -> np.ndarray:
        """Return the 95% interval `[visit, 2]` of each visit's AUC.

        It is Wilson's, which unlike a resample's does not vanish at an AUC of 1.
        """
        pairs = zip(aucs, self._unmatched.by_visit(scores[:1]), strict=True)
        return np.array([Matched(auc, matched.chance).interval for auc, matched in pairs])

    @cached_property
    def _unmatched(self) -> Matching:
        """A `Matching` of all the patients at each visit, whatever their site or history."""
        clusters = self.paired.clusters
        anywhere = clusters._replace(site=0 * clusters.site)
        return Matching(self._y, [], anywhere, 1, order=self.paired.order)

    def _verdict(self, method: str, protocol: int) -> str:
        """Return one method's verdict under one protocol, in words."""
        if method in (NO_GENES, *UNTRAINED):
            return "the bar that genes must clear" if method == NO_GENES else "a simple baseline"
        words = self._gain(method, protocol).words()
        constant = is_constant(np.asarray(self.paired.arrays.clinical.recorded))
        return f"{words}; {CONSTANT}" if protocol == OBSERVED and constant else words

    def _difference(self, method: str, protocol: int, metric: str) -> Difference:
        """Return a method's lead in a metric over the better of the two simple baselines."""

        def values(name: str) -> np.ndarray:
            return self._resampled[name, protocol][metric]

        ahead = values("carry-forward")[0] > values("majority")[0]
        baseline = "carry-forward" if ahead else "majority"
        lead = values(method) - values(baseline)
        return Difference(baseline, float(lead[0]), *interval(lead))

    def _p_values(self, held: HeldOut, protocol: int) -> dict[str, float]:
        """Return each metric's permutation p-value; none if there were no permutations."""
        if not self.shuffles:
            return {}
        p_values = {}
        whole = np.s_[:, :]
        names = list(metrics.METRICS) if self.paired.arrays.graded is None else ["auc"]
        for name in names:
            pairs = zip(held.shuffled, self.shuffles, strict=True)
            null = np.array(
                [self._metric_of(name, s[protocol], whole, order) for s, order in pairs]
            )
            actual = self._metric_of(name, held.scores[0, protocol], whole)
            beaten = null < actual  # a NaN beats nothing
            p_values[name] = float((1 + np.sum(~beaten)) / (1 + len(null)))
        return p_values
