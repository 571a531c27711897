"""From held-out scores to figures with their uncertainty, and verdicts."""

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
from repjax.study.verdict.baselines import NO_GENES, SIMPLE
from repjax.study.verdict.matched import Matched, Matching, Z
from repjax.study.verdict.notes import CONSTANT, caveats, is_constant, meaning, notes_on
from repjax.study.verdict.paired import MEASURES, HeldOut, PairedMetrics
from repjax.study.verdict.results import Difference, Evaluation, Outcome
from repjax.study.verdict.verdict import Deals, Gain, Test, interval, main_test, passing, summarise

_MOVED = 0.5  # in log odds: a rate of response so far from what was expected spoils probabilities


@dataclass(frozen=True)
class Comparison:
    """Some methods and the simple baselines, on one paired.

    Attributes:
        shuffles: the permutations of the patients' records.
        visits: their names, if the study has none.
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
        """With the simple baselines added, and a warning for each of the study's `flaws`."""
        arrays, outcomes = self.paired.arrays, [self._outcome(*test) for test in self._resampled]
        methods = {label: held.method for label, held in self.held_out.items() if held.method}
        doubted = any(flaw.can_fake_a_gain for flaw in flaws)
        helps, verdict = summarise(self.tests, self.main, doubted, deals)
        limits = tuple(caveats(self.tests, passing(self.tests, self.main), arrays))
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
            ranking=arrays.graded and (arrays.ranking or arrays.graded.ranking()),
        )
        return replace(evaluation, notes=(*evaluation.warnings, *notes_on(evaluation, arrays)))

    @cached_property
    def main(self) -> Test:
        """The test that was fixed beforehand."""
        methods = {label: held.method for label, held in self.held_out.items()}
        return main_test(methods, self.at)

    @cached_property
    def tests(self) -> dict[Test, Gain]:
        """The gains of the methods that use genes, and that of the main one at one visit."""
        labels = [label for label in self.held_out if label != NO_GENES]
        tests = [Test(label, protocol) for protocol in PROTOCOLS for label in labels]
        if labels and self._visit is not None:
            tests.append(self.main._replace(visit=self._visits[self._visit]))
        return {test: self._gain_in(test) for test in tests}

    def main_result(self) -> str:
        """Return the main test's result in a clause, at little cost."""
        return f"the main test, {self.main}: {self._gain_in(self.main).words()}"

    def paired_in(self, test: Test) -> PairedMetrics:
        """Return the paired of the visits that a test compares."""
        return self.paired if test.visit is None else self._at_visit.paired

    @cached_property
    def _visit(self) -> int | None:
        """The index of the visit that is also tested alone."""
        if self.main.visit is None:
            return self.paired.last_full_visit
        return self._visits.index(self.main.visit)

    @cached_property
    def _at_visit(self) -> "Comparison":
        """The main method and the bar, measured at that visit alone."""
        held = {label: self.held_out[label] for label in (self.main.method, NO_GENES)}
        return replace(self, paired=replace(self.paired, visit=self._visit), held_out=held)

    def _outcome_at_visit(self) -> Outcome | None:
        if self._visit is None:
            return None
        return self._at_visit._outcome(self.main.method, RECURSIVE)

    def _gain_in(self, test: Test) -> Gain:
        comparison = self if test.visit is None else self._at_visit
        return comparison._gain(test.method, PROTOCOLS.index(test.protocol))

    @property
    def _y(self) -> np.ndarray:
        return self.paired.y

    @cached_property
    def _all(self) -> dict[str, HeldOut]:
        every, clinical = dict(self.held_out), self.paired.arrays.clinical
        others = [jax.tree.map(itemgetter(order), clinical) for order in self.shuffles]
        for name, rule in SIMPLE.items():
            labels, shuffled = rule(clinical)[None], list(map(rule, others))
            every[name] = HeldOut(
                None, labels, 0 * labels, shuffled, self.held_out[NO_GENES].chosen
            )
        return every

    @cached_property
    def _resampled(self) -> dict[tuple[str, int], dict[str, np.ndarray]]:
        measure = self.paired.measure
        return {
            (method, protocol): {name: measure(name, held, protocol) for name in MEASURES}
            for protocol in range(len(PROTOCOLS))
            for method, held in self._all.items()
        }

    @cached_property
    def _gains(self) -> dict[tuple[str, int], Gain]:
        """Those that `_gain` has found so far."""
        return {}

    def _gain(self, method: str, protocol: int) -> Gain:
        if (method, protocol) not in self._gains:
            self._gains[method, protocol] = self._described_gain(method, protocol)
        return self._gains[method, protocol]

    def _described_gain(self, method: str, protocol: int) -> Gain:
        held = self._all[method]
        gain = self.paired.gain(held, self._all[NO_GENES], protocol)._replace(scope=self._scope)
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
        if self.paired.visit is not None:
            return f" at {visit_words(self._visits[self.paired.visit])} alone"
        return " over all visits together" if self._y.any(axis=0).sum() > 1 else ""

    def _moved_rate(self, method: str, protocol: int) -> tuple[float, float] | None:
        """The shares of good responses that were expected and that came, if they are far apart."""
        held, y = self._all[method], self._y
        scores = held.scores[0, protocol]
        if not (held.has_probabilities and abs(metrics.calibration(scores, y)[1].value) > _MOVED):
            return None
        return metrics.probability(scores[y != 0]).mean(), np.mean(1 + y[y != 0]) / 2

    def _signal(self, method: str, protocol: int) -> str:
        """Describe the telling view. A forecast has one sample, so it can only use levels.

        So can genes that were measured once, whose filled values would pass for a change.
        """
        merit = self._all[method].merit
        if merit is None:
            return ""
        can_change = protocol != FORECAST and self._are_most_genes_followed
        possible = [can_change or not view.changes for view in VIEWS]
        return telling_view(np.where(possible, merit, -1)).words

    @cached_property
    def _are_most_genes_followed(self) -> bool:
        visits = (~np.isnan(self.paired.arrays.x)).any(axis=0).sum(axis=0)
        return bool(np.sum(visits > 1) >= np.sum(visits == 1))

    def _clear_visits(self, method: str, protocol: int) -> np.ndarray:
        """Those at which the matched AUC alone is above chance."""
        parts = self._all[method].gene_parts[:, protocol]
        return np.array([each.z > Z for each in self.paired.matching[protocol].by_visit(parts)])

    @cached_property
    def _visits(self) -> tuple[str, ...]:
        return self.visits or self.paired.arrays.visits

    def _outcome(self, method: str, protocol: int) -> Outcome:
        held, gain, y = self._all[method], self._gain(method, protocol), self._y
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
                [self._plain(name, scores, np.s_[:, [v]]).mean() for v in range(y.shape[1])]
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
            explanation="" if method in (NO_GENES, *SIMPLE) else gain.found or gain.ruled_out,
            calibration_intervals={
                "slope": (slope - Z * slope_error, slope + Z * slope_error),
                "intercept": (intercept - Z * intercept_error, intercept + Z * intercept_error),
            },
            visit_intervals=self._visit_intervals(scores, per_visit["auc"])
            if method == self.main.method
            else None,
        )

    def _plain(
        self, metric: str, scores: np.ndarray, part: Any, records: Any = slice(None)
    ) -> np.ndarray:
        """A metric of a `part` of `scores[..., patient, visit]`, against these `records`."""
        scores, y, order = scores[..., *part], self._y[records][part], self.paired.order
        if order is None:
            return metrics.METRICS[metric](scores, y)
        return (
            order.of(records).of(part).concordance(scores) if metric == "auc" else np.array(np.nan)
        )

    def _visit_intervals(self, scores: np.ndarray, aucs: np.ndarray) -> np.ndarray:
        """Wilson's, which unlike a resample's does not vanish at an AUC of 1."""
        pairs = zip(aucs, self._unmatched.by_visit(scores[:1]), strict=True)
        return np.array([Matched(auc, matched.chance).interval for auc, matched in pairs])

    @cached_property
    def _unmatched(self) -> Matching:
        clusters = self.paired.clusters
        anywhere = clusters._replace(site=0 * clusters.site)
        return Matching(self._y, [], anywhere, 1, order=self.paired.order)

    def _verdict(self, method: str, protocol: int) -> str:
        if method in (NO_GENES, *SIMPLE):
            return "the bar that genes must clear" if method == NO_GENES else "a simple baseline"
        words = self._gain(method, protocol).words()
        constant = is_constant(np.asarray(self.paired.arrays.clinical.recorded))
        return f"{words}; {CONSTANT}" if protocol == OBSERVED and constant else words

    def _difference(self, method: str, protocol: int, metric: str) -> Difference:
        def values(name: str) -> np.ndarray:
            return self._resampled[name, protocol][metric]

        ahead = values("carry-forward")[0] > values("majority")[0]
        baseline = "carry-forward" if ahead else "majority"
        lead = values(method) - values(baseline)
        return Difference(baseline, float(lead[0]), *interval(lead))

    def _p_values(self, held: HeldOut, protocol: int) -> dict[str, float]:
        if not self.shuffles:
            return {}
        p_values, whole = {}, np.s_[:, :]
        for name in metrics.METRICS if self.paired.arrays.graded is None else ["auc"]:
            pairs = zip(held.shuffled, self.shuffles, strict=True)
            null = np.array([self._plain(name, s[protocol], whole, order) for s, order in pairs])
            beaten = null < self._plain(
                name, held.scores[0, protocol], whole
            )  # a NaN beats nothing
            p_values[name] = float((1 + np.sum(~beaten)) / (1 + len(null)))
        return p_values
