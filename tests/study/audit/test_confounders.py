from dataclasses import replace

import numpy as np
import pytest

from repjax.study.audit import findings
from repjax.study.audit.links import Regressors


def moved(cohort, by, **columns):
    """A third of the genes move by `by[patient, visit]`."""
    return replace(
        cohort, x=cohort.x + by[:, None] * (np.arange(60) < 20)[:, None], columns=columns
    )


def mostly(y):
    """The response, but for four patients."""
    return y * np.where(np.arange(len(y)) < 4, -1, 1)[:, None]


def named(cohort):
    return [(finding.kind, *finding.names) for finding in findings(cohort)]


@pytest.mark.parametrize("levels", [("A", "B"), ("north", "south"), (1.0, 2.0), (0.0, 1.0)])
def test_a_batch_is_named_under_any_name_until_it_is_adjusted_for(make, levels):
    side = mostly((cohort := make()).y)
    cohort = moved(cohort, side, zq=np.where(side > 0, *levels))
    (finding,) = findings(cohort)
    assert (finding.names, "--adjust zq" in finding.text) == (("zq",), True)
    assert named(cohort.adjusted("zq")) == []


def test_a_number_and_plates_within_the_responses_are_named(make, rng):
    cohort = make()
    rin = cohort.y + rng.normal(size=cohort.y.shape)
    assert named(moved(cohort, rin / 2, q=rin)) == [("confounder", "q")]
    plate = np.tile(np.arange(40)[:, None] % 6, 4)
    x = cohort.x + rng.normal(size=(6, 60))[plate].swapaxes(1, 2)
    assert named(replace(cohort, x=x, columns={"q": plate + 1.0})) == [("confounder", "q")]


def test_a_batch_that_equals_the_response_is_named_but_a_recoded_response_is_not(make):
    cohort = make(effect=2)
    good = cohort.y > 0
    columns = {"flow cell": np.where(good, "up", "down"), "went home": np.where(good, "yes", "no")}
    assert named(replace(cohort, columns=columns)) == [("confounder", "flow cell")]


def test_a_batch_among_the_genes_is_named(make):
    cohort = make()
    cohort.x[:, 7] = 1.5 + mostly(cohort.y) / 2
    assert named(cohort) == [("confounder", "g08")]


@pytest.mark.parametrize("effect", [0, 2])
def test_balanced_batches_ids_and_outcomes_are_rarely_named(make, rng, effect):
    alarms = 0
    for _ in range(40):
        y = (cohort := make(effect=effect)).y
        each = np.tile(np.arange(40.0)[:, None], 4)
        columns = {
            "batch": each // 2 % 2,
            "tube": np.arange(160).reshape(40, 4).astype(str),
            "number": each + 100 * (y > 0),
            "months": 20 + 5 * y + rng.normal(0, 4, (40, 1)),
            "home": np.where(mostly(y) > 0, "yes", "no"),
        }
        alarms += bool(findings(moved(cohort, 2 * columns["batch"], **columns)))
    assert alarms <= 2


def test_a_batch_that_leaves_the_genes_alone_is_not_blamed_for_a_true_signal(make):
    cohort = make(patients=80, effect=2)
    side = cohort.y * np.where(np.arange(80) < 16, -1, 1)[:, None]
    assert named(replace(cohort, columns={"batch": side})) == []


def test_an_adjusted_measurement_that_follows_each_response_is_pointed_out(make, rng):
    cohort = replace(make(), y=rng.choice([-1.0, 1], (40, 4)))
    follows = cohort.y + rng.normal(size=(40, 4))
    assert named(cohort.adjusted({"marker": follows})) == [("leak", "marker")]
    assert named(cohort.adjusted({"rin": follows})) == []


def test_gaps_that_follow_the_response_are_named_until_they_are_adjusted_for(make, rng):
    cohort = make()
    for poor, expected in (0.05, []), (0.15, [("gaps", "gaps")]):
        lost = rng.random(cohort.x.shape) < np.where(cohort.y > 0, 0.05, poor)[:, None]
        gappy = replace(cohort, x=np.where(lost, np.nan, cohort.x))
        assert (named(gappy), named(gappy.adjusted("gaps"))) == (expected, [])


@pytest.mark.parametrize("terms", [1, 5])
def test_a_link_counts_each_patient_once(rng, terms):
    background = Regressors(np.ones((40, 6), bool), [])

    def lasting(count):
        return rng.normal(size=(40, 1, count)) + 0.3 * rng.normal(size=(40, 6, count))

    z = np.array([background.link(lasting(1), lasting(terms)) for _ in range(600)])
    assert 0.02 < np.mean(z > 1.96) < 0.07


@pytest.mark.parametrize("by_patient", [False, True])
def test_row_numbers_are_no_confounder_but_the_order_of_a_run_is(make, by_patient):
    cohort = make()
    cohort = cohort[np.argsort(cohort.y[:, 0])]
    numbers = np.arange(1.0, 161).reshape(40, 4)
    numbers = numbers[:, [0] * 4] if by_patient else numbers
    cohort.y[[5, 30]] *= -1
    cohort.x[:, :20] += numbers[:, None] / 40
    cohort.columns.update({"X": numbers, "run order": numbers})
    assert [finding.names for finding in findings(cohort)] == [("run order",)]
