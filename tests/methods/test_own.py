"""A user's own method, or a scikit-learn classifier, goes wherever a name does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import repjax as rj
from repjax.runtime import cache
from repjax.search.space import Space

GRID, FOLDS, SIGN = rj.Grid(2, 0.1, 1), np.arange(14) % 3, 1


class Centroids(rj.Method):
    """Shrunken <b>centroids</b>."""

    mean: jax.Array
    direction: jax.Array

    @classmethod
    def axes(cls, grid):
        return {"shrink": (0, 0.1, 99)}

    @classmethod
    def train(cls, patients, cell):
        good, poor = (
            jnp.mean(patients.z, (0, 1), where=(patients.y == side)[..., None]) for side in (1, -1)
        )
        gap = good - poor
        return cls((good + poor) / 2, jnp.sign(gap) * jnp.maximum(jnp.abs(gap) - cell["shrink"], 0))

    def score(self, patients, protocol):
        return SIGN * jnp.einsum("pvg,g->pv", patients.z - self.mean[None, None], self.direction)


def test_all_runners_give_its_scores(cohort):
    swept = rj.sweep(cohort, GRID, method=Centroids, folds=FOLDS)
    assert list(swept.table())[1:3] == ["rank", "shrink"]
    pure = rj.cross_validate(cohort, GRID, method=Centroids, folds=FOLDS)
    np.testing.assert_allclose(swept.scores["forecast"], pure.scores["forecast"], atol=5e-3)
    model = rj.fit(cohort[FOLDS != 0], rank=2, method=Centroids, cell={"shrink": 0.1})
    expected = rj.predict(model, cohort[FOLDS == 0]).score
    np.testing.assert_allclose(swept.scores["observed"][0, 1, FOLDS == 0], expected, atol=5e-3)
    with pytest.raises(rj.InputError, match="holds no code"):
        rj.save("never", model)


def test_an_edit_is_never_missed_and_nothing_of_it_is_stored(cohort, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "folder", None)
    folder, runners = rj.enable_cache(tmp_path / "cache"), (rj.sweep, rj.cross_validate)
    before = [run(cohort, GRID, method=Centroids, folds=FOLDS).scores for run in runners]
    monkeypatch.setitem(globals(), "SIGN", -1)
    for run, scores in zip(runners, before, strict=True):
        after = run(cohort, GRID, method=Centroids, folds=FOLDS).scores
        np.testing.assert_allclose(after["recursive"], -scores["recursive"], atol=1e-5)
    assert not any(b"Centroids" in entry.read_bytes() for entry in folder.iterdir())


def test_an_estimator_is_cloned_on_the_same_data_and_all_get_a_verdict(cohort, tmp_path):
    three = KNeighborsClassifier(3)
    methods = {"near": three, "margin": SVC(kernel="linear"), "mine": Centroids, "ours": "rep-plus"}
    found = rj.evaluate(cohort, GRID, methods=methods, folds=FOLDS)
    assert (found.main.method, hasattr(three, "classes_")) == ("ours", False)
    ours = rj.sweep(cohort, GRID, method="knn", folds=FOLDS).scores
    for protocol, scores in ours.items():
        np.testing.assert_allclose(
            2 * found["near", protocol].probabilities - 1, scores[0, 0], atol=1e-4
        )
    assert min(found[label, "recursive"].matched_auc for label in methods) > 0.6
    assert list(found["mine", "recursive"].chosen[0]) == ["rank", "shrink"]
    rj.report.write_report(tmp_path / "page.html", cohort, found)
    assert "Shrunken &lt;b&gt;centroids" in (tmp_path / "page.html").read_text()


class ByPatient(Centroids):
    def score(self, patients, protocol):
        return super().score(patients, protocol)[:, 0]


class Unbound(Centroids):
    def train(self, patients, cell):
        return super().train(patients, cell)


class Unlisted(Centroids):
    @classmethod
    def axes(cls, grid):
        return {"lam": np.geomspace(min(grid.lam), max(grid.lam), 3)}


def test_an_axis_that_is_made_from_the_candidates_has_their_values():
    space = Space.of(Unlisted, rj.Candidates(2, lam=(0.01, 1, 100, 5), rho=1))
    np.testing.assert_allclose(space.own["lam"], [0.01, 1, 100], rtol=1e-6)


def test_an_error_in_train_says_what_a_cell_has_and_what_can_be_learnt(cohort):
    with pytest.raises(KeyError, match=r"\['lam'\] in a cell.*\['mean', 'direction'\]"):
        rj.sweep(cohort, GRID, method=Unlisted, folds=FOLDS)


class Unfinished(rj.Method):
    def score(self, patients, protocol):
        return patients.y


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        (ByPatient, r"ByPatient.score must return \[patient, visit\]"),
        (Unfinished, "needs both"),
        (Unbound, "train must be a @classmethod"),
        (DummyRegressor(), "gives no scores"),
        (SVC, r"write SVC\(\)"),
        (3, "a subclass of repjax.Method"),
    ],
)
def test_a_faulty_method_is_refused(cohort, method, problem):
    with pytest.raises(rj.InputError, match=problem):
        rj.sweep(cohort, GRID, method=method, folds=FOLDS)
