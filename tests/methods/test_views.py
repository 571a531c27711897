"""The rates at which each kind of signal is found are measured by benchmarks/kinds.py."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from signals import Signal

import repjax as rj

SIZE = {"patients": 40, "genes": 400}
KINDS = {
    "the levels of the genes together,": (Signal("level", 80, 0.7, **SIZE), "0"),
    "the change of the genes together since baseline": (
        Signal("change", 80, 0.45, 40, 400, 3),
        "1",
    ),
    "with an effect that differs by visit": (Signal("wave", 80, 0.5, 40, 400, 0.5), "1"),
    "the levels of a few genes,": (Signal("level", 3, 2, **SIZE), "0"),
    "the change of a few genes since baseline": (Signal("change", 3, 1.6, 40, 400, 3), "1"),
}
MIXED = Signal("ramp", 10, 1.5, **SIZE)


def made(signal, seed=0):
    return signal.made(np.random.default_rng(seed))


def evaluate(cohort, **options):
    return rj.evaluate(cohort, methods="rep-plus", folds=5, **options)


def fit(cohort, **options):
    return rj.fit(cohort, method="rep-plus", **options)


@pytest.mark.parametrize("words", KINDS)
def test_each_kind_of_signal_is_found_and_named_with_its_first_visit(words):
    signal, first_visit = KINDS[words]
    found = evaluate(made(signal))
    assert (found.main.genes_help, found.main.helps_from) == (True, first_visit)
    assert words in found.verdict
    assert words.rstrip(",") in " ".join(repr(fit(made(signal))).split())


def test_a_no_says_what_was_sought_and_claims_no_more_than_the_patients_allow():
    found = evaluate(made(Signal("level", 0, 0, **SIZE)))
    assert (found.main.signal, found.main.helps_from) == ("", None)
    assert "It looked for levels, changes since baseline" in found.verdict
    limit = int(found.verdict.split("matched AUC above ")[1][:2])
    assert 65 < limit < 85


def test_a_change_is_found_despite_missed_visits_and_missing_baselines():
    cohort = made(Signal("ramp", 10, 2, 40, 400, 4))
    missed = np.random.default_rng(0).random((40, 1, 4)) < 0.2
    found = evaluate(replace(cohort, x=np.where(missed, np.nan, cohort.x)))
    assert missed[..., 0].sum() > 5
    assert found.main.genes_help
    assert "change" in found.main.signal


def test_a_single_visit_has_levels():
    cohort = made(KINDS["the levels of a few genes,"][0])
    model = rj.fit(cohort.x[..., :1], cohort.y[:, 0], method="rep-plus")
    assert "the levels of a few genes." in model.describe_signal()


def test_an_explanation_is_exact_in_all_views_and_no_score_reads_a_later_visit():
    model, new = fit(made(MIXED)), made(MIXED, 1)
    assert model._parameters.classifier.memory.gene_gains.any(axis=1).sum() > 2
    parts, score = rj.explain(model, new), rj.predict(model, new).score
    total = parts.genes.sum(axis=1) + parts.feedback + parts.intercept
    np.testing.assert_allclose(total, score, atol=1e-4)
    early = replace(new, x=np.where(np.arange(4) < 2, new.x, np.nan))
    np.testing.assert_allclose(rj.predict(model, early).score[:, :2], score[:, :2], atol=1e-5)


def test_a_panel_has_the_telling_genes_and_reads_no_other_even_to_fill_a_gap():
    few = Signal("change", 3, 1.6, 40, 400, 3)
    cohort, rng = made(few), np.random.default_rng(1)
    telling = np.abs(cohort.x - made(few._replace(effect=0)).x).any(axis=(0, 2))
    cohort.x[rng.random(cohort.x.shape) < 0.05] = np.nan
    model = fit(cohort, max_genes=5)
    inside = np.isin(cohort.genes, model.panel)
    assert (inside.sum(), inside[telling].all(), model.weights[~inside].any()) == (5, True, False)
    alone = replace(cohort, x=cohort.x[:, inside], genes=model.panel)
    np.testing.assert_array_equal(rj.predict(model, alone).score, rj.predict(model, cohort).score)
    assert alone.aligned(model).notes == ()

    folds = np.arange(40) % 2
    swept = rj.sweep(cohort, rj.Grid(1, 1, 3), method="rep-plus", folds=folds, max_genes=5)
    looped = rj.predict(fit(cohort[folds == 1], max_genes=5), cohort[folds == 0].x).score
    np.testing.assert_allclose(swept.scores["recursive"][0, 0, 0, folds == 0], looped, atol=0.01)


def test_a_panel_of_noise_is_not_believed():
    noise = Signal("level", 0, 0, **SIZE)
    fresh = made(noise, 99)
    scores = [rj.predict(fit(made(noise, seed), max_genes=5), fresh.x).score for seed in range(8)]
    assert np.mean(np.abs(scores)) < 0.3


def test_a_panel_of_counts_needs_some_other_genes_for_its_size_factors():
    cohort, rng = made(MIXED), np.random.default_rng(0)
    depth = rng.lognormal(0, 0.4, (40, 1, 4))
    counts = replace(cohort, x=np.round(depth * np.exp(6 + cohort.x / 10)))
    model = fit(counts.normalised("counts"), max_genes=5)

    def with_others(number):
        kept = np.isin(counts.genes, model.panel) | (np.arange(400) < number)
        return replace(counts, x=counts.x[:, kept], genes=tuple(np.array(counts.genes)[kept]))

    whole, part = (rj.predict(model, with_others(n)).probability for n in (400, 40))
    assert np.abs(whole - part).mean() < 0.03
    with pytest.raises(rj.InputError, match="size factors of --normalise counts need 20"):
        rj.predict(model, with_others(0))


def test_a_fit_with_a_panel_is_pure(cohort):
    def scores(x):
        return rj.predict(rj.fit(x, cohort.y, method="rep-plus", max_genes=4), x).score

    np.testing.assert_allclose(jax.jit(scores)(cohort.x), scores(cohort.x), atol=1e-3)
