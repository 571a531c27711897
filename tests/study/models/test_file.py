import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import repjax as rj
from repjax.study.models.schema import VERSION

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


@pytest.mark.filterwarnings("ignore::repjax.ShiftWarning")
@pytest.mark.parametrize("method", ["rep", "rep-plus"])
@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_stored_file_still_gives_its_scores_and_survives_saving(version, method, tmp_path):
    """Never regenerate these files: they stand for what users have stored."""
    case = json.loads((STORED / f"v{version}-{method}.json").read_text())
    expected = case.pop("score")
    rj.save(tmp_path / "again", rj.load(STORED / f"v{version}-{method}.repjax"))
    model = rj.load(tmp_path / "again")
    assert (model.method, model.genes[0]) == (method, "g1")
    assert model.log_offset == 1 if version == 1 else model.normalisation.kind == "counts"
    # How rep fills a missed visit after the first was wrong, and has been corrected.
    is_missed = np.isnan(np.array(case["x"], float)).all(axis=1) & (np.arange(3) > 0)
    kept = ~is_missed | (method != "rep")
    scores = np.asarray(rj.predict(model, **case).score)
    np.testing.assert_allclose(scores[kept], np.array(expected)[kept], atol=1e-3)


def test_transformations_and_covariates_are_stored_and_applied(cohort, tmp_path):
    counts = np.round(np.exp(cohort.x / 8 + 3))
    raw = replace(cohort, x=counts, schedule=(0.0, 1.0, 2.0, 3.0))
    ages = {"age": np.arange(14.0), "sex": [*"fm"] * 7}
    model = rj.fit(raw.normalised("counts"), method="rep-plus", covariates=ages)
    rj.save(tmp_path / "model", model)
    loaded = rj.load(tmp_path / "model")
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    together = rj.predict(model, raw.normalised("counts"), covariates=ages).score
    alone = rj.predict(loaded, raw[3], covariates={"sex": ["m"], "age": [3]}).score
    np.testing.assert_allclose(alone[0], together[3], atol=1e-3)


@pytest.mark.parametrize(("order", "version"), [(">", (1, 0)), ("<", (2, 0))])
def test_arrays_that_another_writer_laid_out_are_read(order, version, tmp_path):
    with (
        zipfile.ZipFile(STORED / "v1-rep.repjax") as old,
        zipfile.ZipFile(tmp_path / "m", "w") as new,
    ):
        new.writestr("model.json", old.read("model.json"))
        for name in old.namelist()[1:]:
            array = np.load(io.BytesIO(old.read(name)))
            with new.open(name, "w") as member:
                np.lib.format.write_array(
                    member, array.astype(array.dtype.newbyteorder(order)), version
                )
    np.testing.assert_array_equal(
        rj.load(tmp_path / "m").weights, rj.load(STORED / "v1-rep.repjax").weights
    )


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes((STORED / "v1-rep.repjax").read_bytes()[:-99]), "cut short"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "not a repjax model"),
        (lambda path: edited(path, {"version": VERSION + 1}), "newer repjax"),
        (lambda path: edited(path, {"genes": ["one"]}), "wrong shape"),
        (lambda path: None, "cannot be read"),
    ],
)
def test_a_bad_file_is_refused(write, message, tmp_path):
    write(tmp_path / "model")
    with pytest.raises(rj.InputError, match=message):
        rj.load(tmp_path / "model")


def edited(path, header=None, **arrays):
    with zipfile.ZipFile(STORED / "v3-rep-plus.repjax") as old, zipfile.ZipFile(path, "w") as new:
        new.writestr("model.json", json.dumps(json.loads(old.read("model.json")) | (header or {})))
        for name in old.namelist()[1:]:
            with new.open(name, "w") as member:
                np.save(member, arrays.get(name[:-4], np.load(io.BytesIO(old.read(name)))))
    return path


@pytest.mark.parametrize(
    "key", ["genes", "visits", "schedule", "normalisation", "covariates", "log_offset", "converged"]
)
def test_an_edited_field_is_refused(key, tmp_path):
    assert rj.load(edited(tmp_path / "model")).method == "rep-plus"
    for value in [], {}, "", "abc", "abcdef", [1, 2], [None] * 6, [{}] * 3, np.nan, 10**400:
        with pytest.raises(rj.InputError, match="damaged"):
            rj.load(edited(tmp_path / "model", {key: value}))


def test_a_stored_model_of_times_keeps_its_endpoint_and_refuses_an_edited_one(tmp_path):
    stored, case = STORED / "v4-time.repjax", json.loads((STORED / "v4-time.json").read_text())
    model = rj.load(stored)
    assert model.endpoint[:2] + model.endpoint[3:5] == ("time", "higher", "days", "died")
    np.testing.assert_array_equal(model.typical_response(case["probability"]), case["typical"])
    header = json.loads(zipfile.ZipFile(stored).read("model.json"))
    values, reached = header["ranking"].values()
    for change in (
        {"ranking": None},
        {"ranking": {"values": values[::-1], "reached": reached}},
        {"ranking": {"values": values, "reached": reached[1:]}},
        {"endpoint": header["endpoint"] | {"kind": "grade"}},
        {"endpoint": header["endpoint"] | {"better": "both"}},
        {"endpoint": []},
    ):
        with pytest.raises(rj.InputError, match="damaged"):
            rj.load(edited(tmp_path / "model", header | change))


def test_a_repeated_visit_is_refused(tmp_path):
    with pytest.raises(rj.InputError, match="visits has a name twice"):
        rj.load(edited(tmp_path / "model", {"visits": ["0", "1", "1"]}))


@pytest.mark.parametrize("spread", [np.full(6, np.nan), np.ones(6, int), np.ones(6, "f2"), [1.0]])
def test_an_edited_array_is_refused_by_its_name(spread, tmp_path):
    with pytest.raises(rj.InputError, match=r"damaged \(spread"):
        rj.load(edited(tmp_path / "model", spread=spread))


def test_a_failed_write_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model").write_text("old")
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(rj.InputError, match="No space"):
        rj.save(path, model)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
