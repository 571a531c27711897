import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import repjax as rj

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def model(cohort):
    return rj.fit(cohort.x, cohort.y, rank=3, lam=0.1, rho=2.0)


def test_a_saved_model_predicts_the_same_and_keeps_its_names(model, cohort, tmp_path):
    rj.save(tmp_path / "one", model, cohort)
    rj.save(tmp_path / "two", rj.load(tmp_path / "one"))
    loaded = rj.load(tmp_path / "two")
    assert (loaded.genes, loaded.visits, loaded.method) == (cohort.genes, cohort.visits, "rep")
    np.testing.assert_array_equal(
        rj.predict(loaded, cohort.x).score, rj.predict(model, cohort.x).score
    )


@pytest.mark.parametrize("method", ["rep", "rep-plus"])
def test_a_version_1_file_still_gives_its_scores(method):
    """Never regenerate these files: they stand for what users have stored."""
    case = json.loads((STORED / f"v1-{method}.json").read_text())
    model = rj.load(STORED / f"v1-{method}.repjax")
    assert (model.method, model.genes[0], model.log_offset) == (method, "g1", 1)
    np.testing.assert_allclose(
        rj.predict(model, case["x"], case["y"]).score, case["score"], atol=1e-3
    )


def rewritten(path, **changes):
    with zipfile.ZipFile(STORED / "v1-rep.repjax") as old, zipfile.ZipFile(path, "w") as new:
        new.writestr("model.json", json.dumps(json.loads(old.read("model.json")) | changes))
        for name in old.namelist()[1:]:
            new.writestr(name, old.read(name))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes((STORED / "v1-rep.repjax").read_bytes()[:-99]), "cut short"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "not a repjax model"),
        (lambda path: rewritten(path, version=2), "newer repjax"),
        (lambda path: rewritten(path, genes=["one"]), "wrong shape"),
        (lambda path: None, "cannot be read"),
    ],
)
def test_a_bad_file_is_refused(write, message, tmp_path):
    write(tmp_path / "model")
    with pytest.raises(rj.InputError, match=message):
        rj.load(tmp_path / "model")


def test_a_failed_write_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model").write_text("old")
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(rj.InputError, match="No space"):
        rj.save(path, model)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
