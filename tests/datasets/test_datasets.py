import socket
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from threading import Thread

import numpy as np
import pytest

import repjax as rj
from repjax.datasets import interferon


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that a loopback server offers in place of the real address."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(interferon, "user_folder", lambda: tmp_path / "cache")
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(interferon, "_URL", f"http://127.0.0.1:{server.server_port}/cohort.rda")
        yield tmp_path / "cohort.rda"
        server.shutdown()


def test_downloads_once_and_equals_the_published_table(served, data_folder):
    served.symlink_to(data_folder / "ifnb/IFNB_Data.rda")
    for patients in 27, 53:
        ours, table = (
            rj.datasets.ifnb(patients),
            rj.read_cohort(data_folder / f"ifnb/ifnb{patients}.csv"),
        )
        np.testing.assert_allclose(ours.x, table.x, rtol=1e-5)
        np.testing.assert_array_equal(ours.y, table.y)
        assert (ours.patients, ours.visits) == (table.patients, table.visits)
        served.unlink(missing_ok=True)


def test_a_corrupt_file_is_refused_and_not_cached(served):
    served.write_bytes(b"not the cohort")
    for path in None, served:
        with pytest.raises(rj.InputError, match="wrong checksum"):
            rj.datasets.ifnb(path=path)
    assert not list(served.parent.glob("cache/*"))


def test_offline_the_message_says_what_to_fetch(served, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(interferon, "_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}/c.rda")
        with pytest.raises(rj.InputError, match=r"Fetch http.*c\.rda.*path="):
            rj.datasets.ifnb()


def test_synthetic_is_seeded_and_has_gaps_and_changing_responses():
    one, same, other = (rj.datasets.synthetic(seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(one.x, same.x)
    assert not np.array_equal(one.x, other.x, equal_nan=True)
    assert np.isnan(one.x).all(axis=1).any()
    assert 0.02 < np.mean(np.abs(np.diff(one.y)) == 2) < 0.3
