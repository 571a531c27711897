"""The records that `evaluate` and `validate` return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from repjax.core.display import Displayed, Sheet, percent, ranged
from repjax.core.protocols import PROTOCOLS, Protocol
from repjax.errors import InputError
from repjax.methods import Method
from repjax.search.metrics import probability
from repjax.search.sweep import SweepResult
from repjax.study.audit import Finding
from repjax.study.cohort.endpoint import Endpoint, Ranking
from repjax.study.diagnosis.weights import GeneWeights
from repjax.study.verdict.baselines import NO_GENES, UNTRAINED
from repjax.study.verdict.verdict import Answer, Deals, Test, auc_name, main_test

if TYPE_CHECKING:
    import pandas as pd

_RATES = {"sensitivity": "sensitivity", "specificity": "specificity", "PPV": "ppv", "NPV": "npv"}


class Difference(NamedTuple):
    """A method's metric less that of the better simple baseline.

    Attributes:
        baseline: "carry-forward" or "majority", whichever is better in that metric.
        value, low, high: the difference, and its paired 95% interval.
    """

    baseline: str
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Displayed):
    """The figures of one method under one protocol. The dictionaries are keyed by metric.

    With `repeats`, a metric is the mean over the draws of the folds, while `roc`, `chosen`,
    `scores` and `p_values` are those of the first draw. Metrics are over the pooled out-of-fold
    visits that have a response, with good as the positive class. An undefined one is NaN.

    For a score, a grade or a time, every AUC is Harrell's concordance, and the Brier score is the
    squared error of the predicted standing. Accuracy and the other rates are then NaN.

    Attributes:
        method, protocol: the method's label, and the protocol that it was scored under.
        genes_help, verdict: whether its genes add to `no-genes`; and that in words, with sizes.
        answer: the same as a word, which is "unknown" if the cohort cannot tell.
        skill: 1 − its Brier score / that of `no-genes`.
        matched_auc: the AUC of its genes' part, among visits with the same time and history.
        accuracy, balanced_accuracy, auc: these also reward knowing the visit and the history.
        sensitivity, specificity, ppv, npv: at a score of 0.
        brier: the probabilities' mean squared error. Like `skill` and the next two, it is NaN for a
            method that gives none.
        calibration_slope, calibration_intercept: ideally 1; and at that slope, ideally 0.
        converged: whether every solver passed its stopping test.
        intervals: the central 95% of 2,000 resamples of whole patients.
        differences: its lead over whichever of carry-forward and majority is better in that metric.
        p_values: the share of permutations that did as well, if any were asked for.
        per_visit: the metrics of each visit on its own.
        roc: false and true positive rates.
        chosen: the hyperparameters of each outer fold.
        scores: the out-of-fold scores `[patient, visit]`.
        signal: if rep-plus's genes help, the kind of signal that carries its prediction, in words.
        helps_from: if the genes help, the first visit at which that is clear on its own, or None.
        explanation: those two in a sentence; or after a "no", what was sought and ruled out.
        calibration_intervals: 95% intervals of the "slope" and the "intercept".
        visit_intervals: for the main method, `[visit, 2]`: the same of each visit's AUC.
        visit: the one visit that all these figures are of, or None if they pool the visits.
    """

    method: str
    protocol: Protocol
    genes_help: bool
    verdict: str
    answer: Answer
    skill: float
    matched_auc: float
    accuracy: float
    balanced_accuracy: float
    auc: float
    brier: float
    sensitivity: float
    specificity: float
    ppv: float
    npv: float
    calibration_slope: float
    calibration_intercept: float
    intervals: dict[str, tuple[float, float]]
    differences: dict[str, Difference]
    p_values: dict[str, float]
    converged: bool
    per_visit: dict[str, np.ndarray]
    roc: tuple[np.ndarray, np.ndarray]
    chosen: list[dict[str, float]]
    scores: np.ndarray
    signal: str = ""
    helps_from: str | None = None
    explanation: str = ""
    calibration_intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    visit_intervals: np.ndarray | None = None
    visit: str | None = None

    @property
    def test(self) -> Test:
        """The test that this is the outcome of: its method, protocol and visit."""
        return Test(self.method, self.protocol, self.visit)

    @property
    def is_biased(self) -> bool:
        """Whether its plain figures mostly show that each fold leans away from whom it left out.

        That is so for a no-genes that knows next to nothing, and is clearly worse than chance.
        """
        return self.method == NO_GENES and self.intervals["auc"][1] < 0.5

    @property
    def uses_genes(self) -> bool:
        """Whether the method is neither no-genes nor a simple baseline."""
        return self.method not in (NO_GENES, *UNTRAINED)

    @property
    def probabilities(self) -> np.ndarray:
        """The probability `[patient, visit]` of a good response; NaN if the method gives none.

        For a score, a grade or a time, it is that of beating a training patient's response.
        """
        return probability(self.scores) * (np.nan if np.isnan(self.brier) else 1)

    def with_interval(self, metric: str, digits: int = 1) -> str:
        """Return a metric and its 95% interval in percent, such as "71.2 [60.1, 80.4]"."""
        return ranged(getattr(self, metric), *self.intervals[metric], digits=digits)

    def summary(self) -> dict[str, str]:
        """Return the main figures as text; all but the Brier score are in percent."""
        baseline, lead, low, high = self.differences["accuracy"]
        return {
            "method": self.method,
            "accuracy": self.with_interval("accuracy"),
            "balanced": percent(self.balanced_accuracy),
            "AUC": self.with_interval("auc"),
            "Brier": "" if np.isnan(self.brier) else f"{self.brier:.3f}",
            f"accuracy - {baseline}": ranged(lead, low, high),
        }

    def permutation_words(self) -> str:
        """Return the `p_values` as text, such as "0.010 in accuracy, 0.005 in AUC"."""
        if "accuracy" not in self.p_values:
            return "{auc:.3f} in concordance".format(**self.p_values)
        return "{accuracy:.3f} in accuracy, {auc:.3f} in AUC".format(**self.p_values)

    def cells(self) -> list[str]:
        """Return the entries under its evaluation's `columns`, which lead with the verdict."""
        is_binary = self.roc[0].size > 0  # scores, grades and times have no ROC curve
        pooled = [percent(self.accuracy)] if is_binary else []
        pooled.append(percent(self.auc))
        if not self.uses_genes:
            if self.is_biased:
                pooled = [""] * len(pooled)
            return ["", "", "", *pooled]
        if np.isnan(self.skill):
            skill = ""
        elif self.skill < -1:
            skill = "below -100"
        else:
            skill = self.with_interval("skill", 0)
        return [self.answer, skill, self.with_interval("matched_auc", 0), *pooled]

    def details(self) -> list[str]:
        """Return the entries under its evaluation's `details`, with their intervals."""
        rates = [self.with_interval(name, 0) for name in _RATES.values() if self.roc[0].size]
        line = zip(
            (self.calibration_slope, self.calibration_intercept),
            self.calibration_intervals.values(),
            strict=True,
        )
        return rates + [
            "n/a" if np.isnan(v) else f"{v:z.2f} [{low:z.2f}, {high:z.2f}]"
            for v, (low, high) in line
        ]

    def sheet(self) -> Sheet:
        """Return the table that is displayed: the verdict, and each metric with its interval."""
        title = f"{self.test}: {self.verdict}"
        names = [name for name in self.intervals if not np.isnan(getattr(self, name))]
        rows = [[name, self.with_interval(name)] for name in names if name != "brier"]
        brier = "Brier score {:.3f} [{:.3f}, {:.3f}]".format(self.brier, *self.intervals["brier"])
        ending = brier if "brier" in names else ""
        return Sheet(title, ["metric", "% [95% interval]"], rows, ending)


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation(Displayed):
    """The `Outcome` of every method and protocol, as `evaluation[method, protocol]`.

    Attributes:
        results: all the outcomes.
        folds: each patient's outer fold, in the first draw.
        y: the responses, as ±1 and 0 for unknown; or the standings of scores, grades or times.
        genes_help, verdict: one answer, which allows for the number of methods and protocols.
        design: how the patients were held out, in words.
        notes: what a reader must know to weigh the figures.
        sweeps, weights: for rep and rep-plus, every cell's scores and the genes' weights, both
            from the outer folds. The weights are of the cells chosen under `recursive`.
        warnings: those of the `notes` that put all the figures in doubt.
        flaws: what the checks of the study found, each with its `kind`, `text` and `names`.
        methods: the class behind each label.
        borderline: whether another deal of the folds gave the other verdict. `genes_help` and the
            figures are still those of the deals that were asked for.
        deals: in how many the genes `helped`, of those `tried`. A clear case tries no further one.
        caveats: the verdict's sentences on what a yes assumes, or does not show.
        endpoint: what the response is, as in a `Cohort`.
        ranking: the distribution of scores, grades or times in which `y` are the standings.
        at: the visit at which the main test was made, or None if it pools the visits.
        at_visit: the main method under `recursive` at that visit alone, or else at the last one
            that enough patients reached. It is None if there is no such visit after the first.
    """

    results: list[Outcome]
    folds: np.ndarray
    y: np.ndarray
    genes_help: bool
    verdict: str
    design: str
    notes: tuple[str, ...]
    sweeps: dict[str, SweepResult] = field(default_factory=dict)
    weights: dict[str, GeneWeights] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    flaws: tuple[Finding, ...] = ()
    methods: dict[str, type[Method]] = field(default_factory=dict)
    borderline: bool = False
    deals: Deals = Deals()
    caveats: tuple[str, ...] = ()
    endpoint: Endpoint = Endpoint()
    ranking: Ranking | None = None
    at: str | None = None
    at_visit: Outcome | None = None

    def __getitem__(self, key: tuple[str, Protocol]) -> Outcome:
        for result in self.results:
            if (result.method, result.protocol) == key:
                return result
        methods = ", ".join(result.method for result in self.under("recursive"))
        raise KeyError(
            f"no outcome {key!r}: give a method ({methods}) and a protocol ({', '.join(PROTOCOLS)})"
        )

    @property
    def main(self) -> Outcome:
        """The main test's outcome: rep-plus, or else the first method, under recursive.

        That test is fixed beforehand.
        """
        if self.at is not None and self.at_visit is not None:
            return self.at_visit
        return self[main_test(self.methods).method, "recursive"]

    @property
    def protocols(self) -> tuple[Protocol, ...]:
        """The distinct protocols. Where no response is known early, `observed` is `recursive`."""
        return PROTOCOLS[1:] if self.endpoint.pending else PROTOCOLS

    @property
    def main_weights(self) -> GeneWeights:
        """The genes' weights in rep-plus, or else in rep."""
        with_weights = {label: self.methods[label] for label in self.weights}
        return self.weights[main_test(with_weights).method]

    @property
    def columns(self) -> list[str]:
        """The titles of an outcome's `cells`."""
        auc = auc_name(self.endpoint.kind)
        accuracy = [] if self.endpoint.is_graded else ["accuracy %"]
        return ["genes help", "skill %", f"matched {auc} %", *accuracy, f"{auc} %"]

    @property
    def details(self) -> list[str]:
        """The titles of an outcome's `details`, of which the last two are of calibration."""
        rates = [] if self.endpoint.is_graded else [f"{name} %" for name in _RATES]
        return [*rates, "slope", "intercept"]

    def under(self, protocol: Protocol) -> list[Outcome]:
        """Return every method's outcome under one protocol."""
        return [result for result in self.results if result.protocol == protocol]

    def shown(self, protocol: Protocol) -> list[Outcome]:
        """Return the outcomes under one protocol that are worth showing.

        That leaves out the simple baselines that say nothing of scores, grades or times.
        """
        if not self.endpoint.is_graded:
            return self.under(protocol)
        has_history = protocol == "observed" and not self.endpoint.pending
        useless = ["majority"] if has_history else ["majority", "carry-forward"]
        return [result for result in self.under(protocol) if result.method not in useless]

    def _require_good_and_poor(self, what: str) -> None:
        """Refuse scores, grades or times, naming `what` cannot use them."""
        if self.endpoint.is_graded:
            raise InputError(f"{what} needs good and poor responses; see plot_outcome")

    def table(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each method and protocol."""
        import pandas as pd

        def row(result: Outcome) -> dict[str, Any]:
            cells: dict[str, Any] = {"method": result.method, "protocol": result.protocol}
            for name, (low, high) in result.intervals.items():
                cells |= {name: getattr(result, name), f"{name}_low": low, f"{name}_high": high}
            cells |= {f"{name}_p": value for name, value in result.p_values.items()}
            rest = "calibration_slope", "calibration_intercept", "genes_help", "verdict"
            return cells | {name: getattr(result, name) for name in rest}

        return pd.DataFrame(map(row, self.results))

    def sheet(self) -> Sheet:
        """Return the table that is displayed: the verdict, the methods' figures and the notes."""
        rows = [
            [result.protocol, result.method, *result.cells()[:-1]]
            for result in self.results
            if result.method not in UNTRAINED
        ]
        if (alone := self.at_visit) is not None:
            rows.append([f"at {alone.visit}", alone.method, *alone.cells()[:-1]])
        title = " ".join([self.verdict, *self.warnings])
        ending = " ".join([f"{self.design}.", *self.notes[len(self.warnings) :]])
        return Sheet(title, ["protocol", "method", *self.columns[:-1]], rows, ending, labels=3)
