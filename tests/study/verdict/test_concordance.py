import numpy as np
import pytest

from repjax.search import metrics
from repjax.search.concordance import Order
from repjax.study.cohort.endpoint import Endpoint, Graded, typical_response
from repjax.study.groups import Clusters
from repjax.study.verdict.matched import Matching

KaplanMeierFitter = pytest.importorskip("lifelines").KaplanMeierFitter
concordance_index = pytest.importorskip("lifelines.utils").concordance_index

RNG = np.random.default_rng(0)
TIMES, DIED = RNG.integers(1, 25, (60, 1)).astype(float), RNG.random((60, 1)) < 0.6
SCORE = np.round(TIMES / 8 + RNG.normal(size=(60, 1)))
SURVIVAL = Graded(Endpoint("time", pending=True), TIMES, DIED)


def matching(graded, covariates=None):
    y, order = graded.standings(graded.ranking()), Order(*graded.bounds())
    return Matching(y, [], Clusters.of(None, len(y)), 1, covariates, order)


def test_concordance_is_lifelines_with_ties_censoring_and_repeated_patients():
    order, counts = Order(*SURVIVAL.bounds()), RNG.integers(0, 3, 60)
    expected = concordance_index(TIMES, SCORE, DIED)
    assert order.concordance(SCORE) == pytest.approx(expected)
    assert matching(SURVIVAL).auc(SCORE[None]).auc == pytest.approx(expected)
    repeated = concordance_index(*(part.repeat(counts) for part in (TIMES, SCORE, DIED)))
    assert order.concordance(SCORE, counts) == pytest.approx(repeated)
    sooner = SURVIVAL._replace(endpoint=Endpoint("time", "lower"))
    assert Order(*sooner.bounds()).concordance(-SCORE) == pytest.approx(expected)


def test_two_grades_give_the_auc():
    y, score = RNG.choice([-1.0, 0, 1], (30, 3)), np.round(RNG.normal(size=(30, 3)))
    order = Order(*[np.where(y == 0, np.nan, y)] * 2)
    assert order.concordance(score) == pytest.approx(metrics.auc(score, y))
    plain, ordered = (Matching(y, [], Clusters.of(None, 30), 1, None, o) for o in (None, order))
    assert ordered.auc(score[None]).auc == pytest.approx(plain.auc(score[None]).auc)


def test_chance_is_the_spread_under_shuffled_patients():
    auc, chance = np.transpose(
        [matching(SURVIVAL).auc(RNG.permutation(SCORE)[None]) for _ in range(600)]
    )
    assert chance.mean() == pytest.approx(auc.std(), rel=0.1)


def test_a_score_that_mirrors_a_covariate_earns_nothing_and_a_useless_one_costs_little():
    known, rest, useless = RNG.normal(size=(3, 300, 1))
    graded = Graded(Endpoint("score"), known + rest, np.ones((300, 1), bool))
    assert abs(matching(graded, known[..., None]).auc(known[None]).z) < 1.5
    assert matching(graded, useless[..., None]).auc(graded.values[None]).auc > 0.95


def test_the_ranking_is_kaplan_and_meiers_and_standings_are_centred():
    ranking = SURVIVAL.ranking()
    theirs = KaplanMeierFitter().fit(TIMES, DIED)
    np.testing.assert_allclose(1 - np.array(ranking.reached), theirs.predict(ranking.values))
    assert typical_response(SURVIVAL.endpoint, ranking, 0.5) == theirs.median_survival_time_
    assert SURVIVAL.standings(ranking).mean() == pytest.approx(0, abs=1e-5)


def test_a_standing_is_the_mid_rank_and_the_middle_one_is_not_unknown():
    graded = Graded(
        Endpoint("score", "lower"), np.array([[9, 5, 5, 1, np.nan]]), np.ones((1, 5), bool)
    )
    standings = graded.standings(graded.ranking())[0]
    np.testing.assert_allclose(standings, [-0.75, 0, 0, 0.75, 0], atol=1e-5)
    assert (standings != 0).tolist() == [True] * 4 + [False]
