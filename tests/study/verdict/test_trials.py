"""The verdict on designs that real trials have: each with a signal, and with noise."""

from dataclasses import replace

import numpy as np
import pytest

import repjax as rj
from benchmarks import designs, outcomes
from repjax.study import audit
from repjax.study.gene_tests.findings import find_genes
from repjax.study.verdict import verdict

DRAWS = range(10)


def evaluated(make, seed=0, **options):
    cohort = make(np.random.default_rng(seed))
    return rj.evaluate(cohort, methods="rep-plus", folds=5, progress=False, **options)


def yeses(make, **options):
    return sum(evaluated(make, seed, **options).genes_help for seed in DRAWS)


def on_treatment(rng, slope=0.55):
    return outcomes.on_treatment(slope, rng)


def test_a_signal_on_treatment_alone_is_found_and_noise_is_not():
    assert yeses(on_treatment) >= 7
    assert yeses(on_treatment, at=1) >= 8
    assert yeses(lambda rng: on_treatment(rng, 0)) <= 1


def test_at_makes_the_main_test_of_one_visits_own_figures():
    pooled, alone = (evaluated(on_treatment, at=at) for at in (None, "1"))
    assert (pooled.main.visit, alone.main.visit, pooled.at_visit.visit) == (None, "1", "1")
    assert alone.main.auc == pytest.approx(pooled.main.per_visit["auc"][1])
    assert alone.main.matched_auc == pooled.at_visit.matched_auc > pooled.main.matched_auc
    assert "The main test, rep-plus under recursive at visit 1," in alone.verdict
    assert not evaluated(on_treatment, at=0).main.genes_help
    with pytest.raises(rj.InputError, match=r"--at 'week 9' is none of the visits.*'0', '1'"):
        evaluated(on_treatment, at="week 9")


def test_one_visits_scores_are_in_the_callers_order():
    found = evaluated(lambda rng: on_treatment(rng)[::-1], at=1)
    np.testing.assert_array_equal(found.main.scores, found["rep-plus", "recursive"].scores)


def test_validate_takes_a_visit_too():
    model = rj.fit(on_treatment(np.random.default_rng(0)))
    new = on_treatment(np.random.default_rng(1))
    first, last = (rj.validate(model, new, at=at).main for at in (0, 1))
    assert (first.genes_help, last.genes_help) == (False, True)


def test_a_no_says_which_visits_its_limits_are_about():
    found = evaluated(lambda rng: on_treatment(rng, 0))
    assert "over all visits together" in found.verdict
    assert "at visit 1 alone" in found.verdict


@pytest.mark.parametrize("at", [None, "2"])
def test_all_tests_together_spend_five_percent(at):
    tests = [verdict.Test(method, p) for method in "ab" for p in ("observed", "recursive")]
    levels = verdict.levels(
        [*tests, verdict.Test("a", "recursive", "2")], tests[1]._replace(visit=at)
    )
    assert sum(levels.values()) == pytest.approx(0.05)


@pytest.mark.parametrize("design", [outcomes.skewed, outcomes.known_late])
def test_genes_that_mirror_what_the_clinic_knew_do_not_help_but_others_do(design):
    assert yeses(design) <= 1
    assert yeses(lambda rng: design(rng, slope=0.7)) >= 8


def test_a_skewed_covariate_tells_no_genes_as_much_as_its_logarithm():
    def logged(rng):
        cohort = outcomes.skewed(rng)
        return replace(cohort, covariates=np.log(cohort.covariates))

    raw, plain = (evaluated(make)["no-genes", "recursive"] for make in (outcomes.skewed, logged))
    assert raw.brier == pytest.approx(plain.brier, rel=0.1)


def test_twelve_patients_cannot_tell():
    found = evaluated(lambda rng: designs.fixed(12, 6, rng))
    assert (found.main.answer, "rule out" in found.verdict) == ("unknown", False)
    assert found.verdict.startswith("This study cannot tell")


def test_genes_that_were_assayed_once_show_a_level_and_keep_their_power():
    def make(rng):
        y = np.tile([-1.0, 1], 40)
        cohort = outcomes.following(y, 0.45, rng, size=(30, 3))
        cohort.x[:, :26, 1:] = np.nan
        return replace(cohort, y=outcomes.at_all_visits(y, 3))

    assert "levels" in evaluated(make).main.signal
    cohort = make(np.random.default_rng(0))
    baseline = find_genes(cohort.x[..., :1], cohort.y[:, :1])
    assert len(find_genes(cohort).found) >= len(baseline.found) - 1 > 5


def test_events_that_are_the_censored_times_are_doubted():
    def kinds(cohort, events):
        return [
            f.text
            for f in audit.findings(cohort._with_graded(outcomes.TIME, cohort.scores, events))
        ]

    cohort = outcomes.timed(0.4, np.random.default_rng(0))
    ended = np.minimum(cohort.scores, 400)
    cohort = replace(cohort, scores=ended, events=cohort.events * (ended < 400))
    assert kinds(cohort, cohort.events) == []
    assert "gather at the end" in kinds(cohort, 1 - cohort.events)[0]
    assert "nobody is censored" in kinds(cohort, np.ones_like(ended))[0]


def beside_another_outcome(title):
    rng = np.random.default_rng(0)
    risk = rng.normal(size=80)
    cohort = outcomes.following(risk, 1, rng)
    y, other = (outcomes.at_all_visits(risk + noise * rng.normal(size=80)) for noise in (1, 0.3))
    return replace(cohort, y=np.sign(y), columns={title: other})


def test_no_warning_advises_adjusting_for_what_may_be_an_outcome_in_silence():
    assert audit.findings(beside_another_outcome("HAQ.6M")) == ()
    (unnamed,) = audit.findings(beside_another_outcome("HAQ"))
    assert "not if it is an outcome" in unnamed.text
    (adjusted,) = audit.findings(beside_another_outcome("HAQ.6M").adjusted("HAQ.6M"))
    assert (adjusted.kind, adjusted.names) == ("leak", ("HAQ.6M",))


@pytest.mark.parametrize("title", ["das_baseline", "entry"])
def test_a_baseline_score_among_the_genes_is_warned_of(title):
    rng = np.random.default_rng(0)
    start, end = rng.normal(size=(2, 80))
    cohort = outcomes.following(start, 0, rng)
    cohort.x[:, 0] = start[:, None]
    cohort = replace(cohort, genes=(title, *cohort.genes[1:]))
    (found,) = audit.findings(
        cohort._with_graded(outcomes.SCORE, outcomes.at_all_visits(end - start))
    )
    assert (found.kind, found.names) == ("baseline", (title,))


def test_the_report_of_a_score_says_where_the_main_test_was_and_shows_nothing_twice(tmp_path):
    cohort = on_treatment(np.random.default_rng(0))
    rj.report.write_report(tmp_path / "r.html", cohort, evaluated(on_treatment, at=1))
    page = " ".join((tmp_path / "r.html").read_text().split())
    assert "<dt>Main test</dt> <dd> rep-plus under recursive at visit 1," in page
    assert "The protocol “observed”" not in page
    assert "with and without genes" not in page
