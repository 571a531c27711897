"""From held-out scores to figures with their uncertainty, and verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from repjax.audit import Finding
from repjax.cohort.adjustment import DEPTH
from repjax.completion import attended
from repjax.evaluation import metrics
from repjax.evaluation.baselines import BAR, SIMPLE
from repjax.evaluation.matched import Clusters, Matching, Z
from repjax.evaluation.results import Difference, Evaluation, Outcome
from repjax.evaluation.verdict import OVERLAP, Gain, enough_patients, interval, summarise
from repjax.methods import METHODS
from repjax.methods.base import last_response
from repjax.methods.views import SOUGHT, VIEWS, telling_view, when_clear
from repjax.model.study import Study
from repjax.protocols import FORECAST, OBSERVED, PROTOCOLS, RECURSIVE

_RESAMPLES = 2000
_CONSTANT = "no response ever changes, so under observed all but the first are known beforehand"


class HeldOut(NamedTuple):
    """One method's scores of patients who had no part in its training.

    Attributes:
        scores, gene_parts: `[draw of the folds, protocol, patient, visit]`.
        shuffled: the first draw's scores under each permutation.
        chosen: for each protocol, the cell of each fold.
        merit: for a method that has views, how well each did in training.
    """

    scores: np.ndarray
    gene_parts: np.ndarray
    shuffled: Sequence[np.ndarray] = ()
    chosen: Sequence[list[dict[str, float]]] = ([], [], [])
    converged: bool = True
    merit: np.ndarray | None = None


@dataclass(frozen=True)
class Comparison:
    """All methods are measured on the same resamples of patients, so that differences are paired.

    Attributes:
        shuffles: the permutations of the patients' records.
        overlap: the factor by which shared training patients widen a variance.
        visits: their names, if the study has none.
    """

    study: Study
    held_out: Mapping[str, HeldOut]
    group: np.ndarray | None
    rng: np.random.Generator
    shuffles: Sequence[np.ndarray] = ()
    overlap: float = OVERLAP
    visits: tuple[str, ...] | None = None

    def evaluation(
        self, folds: np.ndarray, design: str, flaws: tuple[Finding, ...] = ()
    ) -> Evaluation:
        """With the simple baselines added, and a warning for each of the study's `flaws`."""
        outcomes = [self._outcome(*test) for test in self._resampled]
        gains = {(method, PROTOCOLS[p]): gain for (method, p), gain in self._gains.items()}
        tests = {test: gain for test, gain in gains.items() if test[0] not in (BAR, *SIMPLE)}
        warnings = tuple(flaw.warning for flaw in flaws)
        evaluation = Evaluation(
            outcomes, folds, self._y, *summarise(tests), design, warnings + self._notes()
        )
        return replace(evaluation, warnings=warnings, flaws=flaws)

    @cached_property
    def _y(self) -> np.ndarray:
        return np.asarray(self.study.clinical.y)

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters.of(self.group, len(self._y))

    @cached_property
    def _all(self) -> dict[str, HeldOut]:
        every = dict(self.held_out)
        for name, rule in SIMPLE.items():
            labels, shuffled = rule(self._y)[None], [rule(self._y[s]) for s in self.shuffles]
            every[name] = HeldOut(labels, 0 * labels, shuffled, self.held_out[BAR].chosen)
        return every

    @cached_property
    def _resampled(self) -> dict[tuple[str, int], dict[str, np.ndarray]]:
        """Each method's metrics in each protocol: of the cohort itself, then of each resample."""
        units = self._clusters.unit.max() + 1
        draws = self.rng.multinomial(units, np.full(units, 1 / units), _RESAMPLES)
        weight = np.vstack([np.ones(units), draws])[:, self._clusters.unit]
        measures = metrics.METRICS | {"brier": metrics.brier} | metrics.RATES
        found = {}
        for protocol in range(len(PROTOCOLS)):
            for method, held in self._all.items():
                scores = held.scores[:, protocol]
                own = {name: f(scores, self._y, weight).mean(0) for name, f in measures.items()}
                own["brier"] *= 1 if _has_probabilities(method) else np.nan
                found[method, protocol] = own
        return found

    @cached_property
    def _gains(self) -> dict[tuple[str, int], Gain]:
        return {test: self._gain(*test) for test in self._resampled}

    def _gain(self, method: str, protocol: int) -> Gain:
        held, y = self._all[method], self._y
        brier, bar = (self._resampled[name, protocol]["brier"] for name in (method, BAR))
        skill = 1 - metrics.ratio(brier, bar) if _has_probabilities(method) else None
        matched = self._matching[protocol].auc(held.gene_parts[:, protocol])
        gain = Gain(matched, skill, enough_patients(y), blur=self._matching[protocol].blur)
        if not gain.helps:
            return gain._replace(sought="" if held.merit is None else SOUGHT)
        when = when_clear(self._clear_visits(method, protocol), self._visits)
        if held.merit is None:
            return gain._replace(found=f"The gain is {when}.")
        return gain._replace(
            found=f"The signal is in {self._signal(method, protocol)}, and is {when}."
        )

    def _signal(self, method: str, protocol: int) -> str:
        """A forecast has one sample, so it can only use levels."""
        merit = self._all[method].merit
        if merit is None:
            return ""
        possible = [protocol != FORECAST or not view.changes for view in VIEWS]
        return telling_view(np.where(possible, merit, -1)).words

    def _clear_visits(self, method: str, protocol: int) -> np.ndarray:
        """Those at which the matched AUC alone is above chance."""
        parts = self._all[method].gene_parts[:, protocol]
        return np.array([matched.z > Z for matched in self._matching[protocol].by_visit(parts)])

    @cached_property
    def _visits(self) -> tuple[str, ...]:
        names = self.visits or (self.study.cohort and self.study.cohort.visits)
        return names or tuple(map(str, range(self._y.shape[1])))

    @cached_property
    def _matching(self) -> list[Matching]:
        """For each protocol, which visits are alike."""
        y, sampled = self._y, np.asarray(attended(self.study.x))
        alike = {
            OBSERVED: [sampled, last_response(y), y.cumsum(axis=1) - y],
            RECURSIVE: [sampled],
            FORECAST: [sampled[:, [0] * y.shape[1]]],
        }
        return [Matching(y, traits, self._clusters, self.overlap) for traits in alike.values()]

    def _outcome(self, method: str, protocol: int) -> Outcome:
        held, gain, y = self._all[method], self._gains[method, protocol], self._y
        scores = held.scores[:, protocol]
        own = self._resampled[method, protocol].copy()
        own["skill"] = own["brier"] if gain.skill is None else gain.skill
        slope = intercept = np.nan
        if _has_probabilities(method):
            slope, intercept = np.mean([metrics.calibration(s, y) for s in scores], axis=0).tolist()
        intervals = {name: interval(values) for name, values in own.items()}
        clear = self._clear_visits(method, protocol) if gain.helps else np.array(False)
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
            per_visit={
                name: np.array([f(scores[..., [v]], y[:, [v]]).mean() for v in range(y.shape[1])])
                for name, f in metrics.METRICS.items()
            },
            roc=metrics.roc(scores[0], y),
            chosen=held.chosen[protocol] if method in METHODS else [{}] * len(held.chosen[0]),
            scores=scores[0],
            signal=self._signal(method, protocol) if gain.helps else "",
            helps_from=self._visits[clear.argmax()] if clear.any() else None,
            explanation="" if method in (BAR, *SIMPLE) else gain.found or gain.ruled_out,
        )

    def _verdict(self, method: str, protocol: int) -> str:
        if method in (BAR, *SIMPLE):
            return "the bar that genes must clear" if method == BAR else "a simple baseline"
        words = self._gains[method, protocol].words()
        return f"{words}; {_CONSTANT}" if protocol == OBSERVED and self._is_constant() else words

    def _difference(self, method: str, protocol: int, metric: str) -> Difference:
        def values(name: str) -> np.ndarray:
            return self._resampled[name, protocol][metric]

        ahead = values("carry-forward")[0] > values("majority")[0]
        baseline = "carry-forward" if ahead else "majority"
        lead = values(method) - values(baseline)
        return Difference(baseline, float(lead[0]), *interval(lead))

    def _p_values(self, held: HeldOut, protocol: int) -> dict[str, float]:
        p_values = {}
        for name, measure in metrics.METRICS.items() if self.shuffles else ():
            pairs = zip(held.shuffled, self.shuffles, strict=True)
            null = np.array([measure(scores[protocol], self._y[order]) for scores, order in pairs])
            beaten = null < measure(held.scores[0, protocol], self._y)  # a NaN beats nothing
            p_values[name] = float((1 + np.sum(~beaten)) / (1 + len(null)))
        return p_values

    def _is_constant(self) -> bool:
        y = self._y
        return bool(np.abs(y).sum(1).max() > 1 and not ((y > 0).any(1) & (y < 0).any(1)).any())

    def _notes(self) -> tuple[str, ...]:
        notes, study = [], self.study
        if self._is_constant():
            notes.append(f"{_CONSTANT.capitalize()}: judge the genes by recursive and forecast.")
        if study.covariate_names:
            note = f"The genes must add to {', '.join(study.covariate_names)}, which {BAR} knows."
            if blind := [name for name in self.held_out if not METHODS[name].uses_covariates]:
                note += f" These do not use covariates: {', '.join(blind)}."
            notes.append(note)
        if adjusted := [name for name in study.adjusted if name != DEPTH]:
            notes.append(
                f"Accuracy and AUC include what each sample's {', '.join(adjusted)} tells, "
                "which a fitted model does not use."
            )
        if broken := [name for name, held in self.held_out.items() if np.isnan(held.scores).any()]:
            notes.append(f"Some scores are NaN, as values are too large for: {', '.join(broken)}.")
        return tuple(notes)


def _has_probabilities(method: str) -> bool:
    return method in METHODS and METHODS[method].log_odds
