"""A check of whether a verdict rests on how the patients happened to be dealt into folds."""

from collections.abc import Callable, Mapping

import numpy as np

from repjax.core.protocols import PROTOCOLS
from repjax.runtime.progress import doing
from repjax.study.verdict.baselines import NO_GENES
from repjax.study.verdict.comparison import Comparison
from repjax.study.verdict.paired import HeldOut
from repjax.study.verdict.verdict import Deals, Gain, Test, levels, passing

_MOST_DEALS = 10  # deals of a close call
# Standard errors from a test's threshold, beyond which another deal seldom crosses it. A no varies
# more.
_CLEAR_YES, _CLEAR_NO = 1.0, 1.4


def count_deals(
    comparison: Comparison,
    in_deal: Callable[[list[str], int], Mapping[str, HeldOut]],
    at_hand: int,
) -> Deals:
    """Deal the folds again for a close call, and count the deals in which the genes help.

    Single deals are tried until they agree clearly, or `_MOST_DEALS` have been.
    A clear case tries none.

    `in_deal` gives some methods' scores in the deal of that number, of which the first few are
    `at_hand`. Only the main method and the one that came nearest to a yes are run again.
    """
    gains, main = comparison.tests, comparison.main
    if not gains or not gains[main].enough:
        return Deals()
    margins = _margins(gains, main)
    if _are_clear([max(margins.values())]):
        return Deals()
    nearest_to_yes = max(margins, key=margins.__getitem__)
    labels = list(dict.fromkeys([main.method, nearest_to_yes.method]))
    votes, best = [], []
    with doing("dealing the folds again, as this is a close call"):
        for draw in range(max(_MOST_DEALS, at_hand)):
            held = in_deal([*labels, NO_GENES], draw)
            dealt = gains | {
                test: comparison.paired_in(test).gain(
                    held[test.method], held[NO_GENES], PROTOCOLS.index(test.protocol)
                )
                for test in gains
                if test.method in labels
            }
            votes.append(passing(dealt, main) is not None)
            best.append(max(_margins(dealt, main).values()))
            if len(votes) >= max(at_hand, 2) and len(set(votes)) == 1 and _are_clear(best):
                break
    return Deals(sum(votes), len(votes))


def _margins(gains: Mapping[Test, Gain], main: Test) -> dict[Test, float]:
    """Return the standard errors by which each test passes; negative if it fails."""
    return {test: gains[test].margin(level) for test, level in levels(gains, main).items()}


def _are_clear(margins: list[float]) -> bool:
    """Return whether the deals' mean margin is far enough from 0 to settle the verdict.

    The mean of more deals is surer, so it may lie nearer to 0.
    """
    distance = np.mean(margins) / np.sqrt((1 + 1 / len(margins)) / 2)
    return bool(distance > _CLEAR_YES or distance < -_CLEAR_NO)
