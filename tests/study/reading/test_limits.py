import gzip
import io
import tracemalloc
import zipfile

import pandas as pd
import pytest
from scipy import sparse

import repjax as rj

anndata = pytest.importorskip("anndata")
from repjax.study.reading.raw import limits, source


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_the_size_limit_includes_decompression(read, pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 8000)
    with pytest.raises(rj.InputError, match="past the limit"):
        read(pack(b"a" * 9000))


def test_what_would_not_fit_in_memory_is_refused_without_being_held(file, monkeypatch):
    path = file(gzip.compress(b"1,2\n" * 10**7, 1))
    monkeypatch.setattr(limits, "free_memory", lambda: 10**8)
    monkeypatch.setattr(source, "_PIECE", 10**5)
    monkeypatch.setattr(source, "_UNCOUNTED", 10**6)
    tracemalloc.start()
    try:
        with pytest.raises(rj.InputError, match="free memory"):
            rj.read_cohort(path)
        assert tracemalloc.get_traced_memory()[1] < 5 * 10**6
    finally:
        tracemalloc.stop()


def test_a_file_that_is_counted_before_it_is_kept_is_read_whole(study, read, monkeypatch):
    monkeypatch.setattr(source, "_UNCOUNTED", 100)
    study.check(read(gzip.compress(study.wide.to_csv().encode())))


@pytest.mark.parametrize("own", [["visit"], ["visit", "gene"], ["visit", "patient"]], ids=str)
def test_a_long_table_with_a_visit_for_each_row_is_refused(own):
    table = pd.DataFrame({"patient": "a", "gene": "g", "value": [1.5] * 30_000})
    with pytest.raises(rj.InputError, match=r"past the limit.*visit"):
        rj.read_cohort(table.assign(**dict.fromkeys(own, range(30_000))))


def test_a_sparse_matrix_is_measured_before_it_is_made_dense():
    with pytest.raises(rj.InputError, match="30,000 × 30,000 values are past the limit"):
        rj.read_cohort(anndata.AnnData(sparse.csr_matrix((30_000, 30_000))))


def test_a_jobs_memory_limit_holds_for_reading(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    with pytest.raises(rj.InputError, match="free memory"):
        rj.read_cohort(anndata.AnnData(sparse.csr_matrix((600, 50_000))))
