"""From out-of-fold scores to figures with their uncertainty, and a verdict in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from repjax.baselines import SIMPLE
from repjax.evaluation import metrics
from repjax.evaluation.nested import Nested
from repjax.model.protocols import PROTOCOLS

if TYPE_CHECKING:
    import pandas as pd

_RESAMPLES = 2000


class Difference(NamedTuple):
    """A metric minus that of the best simple baseline, with its paired 95% interval."""

    baseline: str
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method under one protocol. The dictionaries are keyed by metric.

    Attributes:
        brier: NaN for a method that gives no probabilities.
        intervals: 95%, from a bootstrap over patients.
        differences: from whichever of carry-forward and majority is better in that metric.
        verdict: the differences, in words.
        p_values: the share of permutations that did as well, if any were asked for.
        per_visit: each visit on its own.
        roc: false and true positive rates.
        chosen: the hyperparameters of each outer fold.
        scores: `[patient, visit]`, out of fold.
    """

    method: str
    protocol: str
    accuracy: float
    balanced_accuracy: float
    auc: float
    brier: float
    intervals: dict[str, tuple[float, float]]
    differences: dict[str, Difference]
    verdict: str
    p_values: dict[str, float]
    converged: bool
    per_visit: dict[str, np.ndarray] = field(repr=False)
    roc: tuple[np.ndarray, np.ndarray] = field(repr=False)
    chosen: list[dict[str, float]] = field(repr=False)
    scores: np.ndarray = field(repr=False)

    def summary(self) -> dict[str, str]:
        """The main figures as text; all but the Brier score are in percent."""

        def ranged(value: float, low: float, high: float) -> str:
            return f"{100 * value:.1f} [{100 * low:.1f}, {100 * high:.1f}]"

        baseline, *difference = self.differences["accuracy"]
        return {
            "method": self.method,
            "accuracy": ranged(self.accuracy, *self.intervals["accuracy"]),
            "balanced": f"{100 * self.balanced_accuracy:.1f}",
            "AUC": ranged(self.auc, *self.intervals["auc"]),
            "Brier": "" if np.isnan(self.brier) else f"{self.brier:.3f}",
            f"accuracy - {baseline}": ranged(*difference),
        }


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """The `Outcome` of every method and protocol, as `evaluation[method, protocol]`.

    Attributes:
        results: all of them.
        folds: each patient's outer fold.
        y: the responses, as ±1 and 0 for unknown.
    """

    results: list[Outcome]
    folds: np.ndarray
    y: np.ndarray

    def __getitem__(self, key: tuple[str, str]) -> Outcome:
        return {(result.method, result.protocol): result for result in self.results}[key]

    def under(self, protocol: str) -> list[Outcome]:
        """Every method's outcome under one protocol."""
        return [result for result in self.results if result.protocol == protocol]

    def table(self) -> "pd.DataFrame":
        """A row for each method and protocol."""
        import pandas as pd

        def row(result: Outcome) -> dict[str, Any]:
            cells: dict[str, Any] = {"method": result.method, "protocol": result.protocol}
            for name, (low, high) in result.intervals.items():
                cells |= {name: getattr(result, name), f"{name}_low": low, f"{name}_high": high}
            cells |= {f"{name}_p": value for name, value in result.p_values.items()}
            return cells | {"verdict": result.verdict}

        return pd.DataFrame(map(row, self.results))

    def __repr__(self) -> str:
        return f"Evaluation({', '.join(dict.fromkeys(result.method for result in self.results))})"


def compare(
    runs: Mapping[str, Nested],
    y: np.ndarray,
    folds: np.ndarray,
    nulls: Sequence[tuple[np.ndarray, Mapping[str, Nested]]],
    rng: np.random.Generator,
) -> Evaluation:
    """Measure all methods on the same resamples of patients, so that differences are paired."""
    draws = rng.multinomial(len(y), np.full(len(y), 1 / len(y)), _RESAMPLES)
    weight = np.vstack([np.ones(len(y)), draws])  # row 0 is the cohort itself

    def outcomes(protocol: int) -> list[Outcome]:
        resampled = {
            method: {
                name: f(run.scores[protocol], y, weight) for name, f in metrics.METRICS.items()
            }
            for method, run in runs.items()
        }
        return [outcome(method, protocol, resampled) for method in runs]

    def outcome(method: str, protocol: int, resampled: dict[str, dict[str, np.ndarray]]) -> Outcome:
        own, score = resampled[method], runs[method].scores[protocol]
        differences, p_values, per_visit = {}, {}, {}
        for name, measure in metrics.METRICS.items():
            baseline = max(
                reversed(SIMPLE), key={b: resampled[b][name][0] for b in SIMPLE}.__getitem__
            )
            gain = own[name] - resampled[baseline][name]
            differences[name] = Difference(baseline, float(gain[0]), *_interval(gain))
            per_visit[name] = np.array(
                [measure(s[:, None], v[:, None]) for s, v in zip(score.T, y.T, strict=True)]
            )
            if nulls:
                null = np.array([measure(run[method].scores[protocol], y) for y, run in nulls])
                p_values[name] = float((1 + np.sum(null >= own[name][0])) / (1 + len(null)))
        accuracy, balanced_accuracy, auc = (float(values[0]) for values in own.values())
        brier = metrics.brier(score, y, weight) * (1 if runs[method].log_odds else np.nan)
        return Outcome(
            method=method,
            protocol=PROTOCOLS[protocol],
            accuracy=accuracy,
            balanced_accuracy=balanced_accuracy,
            auc=auc,
            brier=float(brier[0]),
            intervals={
                name: _interval(values) for name, values in (own | {"brier": brier}).items()
            },
            differences=differences,
            verdict="a simple baseline" if method in SIMPLE else _verdict(differences),
            p_values=p_values,
            converged=bool(runs[method].converged.all()),
            per_visit=per_visit,
            roc=metrics.roc(score, y),
            chosen=runs[method].chosen[protocol],
            scores=score,
        )

    return Evaluation([o for index in range(len(PROTOCOLS)) for o in outcomes(index)], folds, y)


def _interval(values: np.ndarray) -> tuple[float, float]:
    """Percentiles of the resamples; one with a single class has no AUC, and is left out."""
    defined = values[1:][~np.isnan(values[1:])]
    low, high = np.quantile(defined, [0.025, 0.975]) if defined.size else (np.nan, np.nan)
    return float(low), float(high)


def _verdict(differences: dict[str, Difference]) -> str:
    def words(gain: Difference) -> str:
        relation = "clearly better" if gain.low > 0 else "not clearly better"
        return f"{'clearly worse' if gain.high < 0 else relation} than {gain.baseline}"

    accuracy, auc = words(differences["accuracy"]), words(differences["auc"])
    return accuracy if accuracy == auc else f"{accuracy} in accuracy; {auc} in AUC"
