import gzip
import io
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

anndata = pytest.importorskip("anndata")
biom = pytest.importorskip("biom")
h5py = pytest.importorskip("h5py")
rdata = pytest.importorskip("rdata")

import repjax as rj


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def annotated(study, x, **more):
    obs, var = study.sheet.set_index("sample"), pd.DataFrame(index=study.genes)
    return anndata.AnnData(x, obs.rename_axis(None), var, **more)


def as_h5ad(data, folder):
    data.write_h5ad(folder / "data.h5ad")
    return (folder / "data.h5ad").read_bytes()


def as_r(frame, folder, name=None, **options):
    """rdata cannot write the strings of pandas 3."""
    frame = frame.astype({title: object for title in frame if frame[title].dtype == "str"})
    if frame.index.dtype == "str":
        frame.index = frame.index.astype(object)
    if name:
        rdata.write_rda(folder / "data.rds", {name: frame})
    else:
        rdata.write_rds(folder / "data.rds", frame, **options)
    return (folder / "data.rds").read_bytes()


def as_biom(study, hdf5, described=True):
    metadata = study.sheet.drop(columns="sample").to_dict("records") if described else None
    table = biom.Table(study.values.T, study.genes, study.ids, sample_metadata=metadata)
    if not hdf5:
        return table.to_json("test")
    with h5py.File(content := io.BytesIO(), "w") as file:
        table.to_hdf5(file, "test")
    return content.getvalue()


def as_gct(study):
    facts = study.sheet.set_index("sample").assign(dose=50).T
    table = pd.concat([facts, study.matrix]).rename_axis("id")
    table.insert(0, "entrez", [-666] * 4 + [*range(5)])
    return "#1.3\n5\t12\t1\t4\n" + table.to_csv(sep="\t")


def as_geo(study, values=True, packed=False):
    def line(field, cells):
        return "\t".join([f"!Sample_{field}", *(f'"{cell}"' for cell in cells)])

    facts = [f"{key}: " + study.sheet[key] for key in ("patient", "visit", "response")]
    facts = [facts[0] + "; " + facts[1] + ", " + facts[2]] if packed else facts
    matrix = study.matrix.set_axis([f"GSM{n}" for n in range(12)], axis=1).rename_axis("ID_REF")
    lines = [
        line("title", study.ids),
        line("geo_accession", matrix.columns),
        *(line("characteristics_ch1", cells) for cells in facts),
        line("characteristics_ch2", ["patient: reference pool"] * 12),
        "!series_matrix_table_begin",
        matrix[: 5 * values].to_csv(sep="\t") + "!series_matrix_table_end",
    ]
    return "\n".join(lines)


WHOLE = {
    "h5ad": lambda study, folder: as_h5ad(annotated(study, study.values), folder),
    "sparse h5ad": lambda s, folder: as_h5ad(annotated(s, sparse.csr_matrix(s.values)), folder),
    "h5ad with no X": lambda s, f: as_h5ad(annotated(s, None, layers={"counts": s.values}), f),
    "parquet": lambda study, _: study.wide.set_index("patient").to_parquet(),
    "long parquet": lambda study, _: study.long.to_parquet(),
    "rds": lambda study, folder: as_r(study.wide.astype({"visit": "category"}), folder),
    "rds as xz": lambda study, folder: as_r(study.wide, folder, compression="xz"),
    "rds as ascii": lambda study, folder: as_r(study.wide, folder, file_format="ascii"),
    "RData": lambda study, folder: as_r(study.wide, folder, name="study"),
    "biom as json": lambda study, _: as_biom(study, hdf5=False),
    "biom as hdf5": lambda study, _: as_biom(study, hdf5=True),
    "gct": lambda study, _: as_gct(study),
    "geo": lambda study, _: as_geo(study),
    "geo with packed facts": lambda study, _: as_geo(study, packed=True),
    "zip": lambda study, _: zipped(
        {"d/data.csv": study.wide.to_csv(), "__MACOSX/d/._data.csv": "x", "README.txt": "x"}
    ),
}


@pytest.mark.parametrize("form", WHOLE)
def test_a_format_gives_the_study_also_when_compressed(study, read, tmp_path, form):
    content = WHOLE[form](study, tmp_path)
    study.check(read(content))
    study.check(read(gzip.compress(content if isinstance(content, bytes) else content.encode())))


@pytest.mark.parametrize("form", WHOLE)
def test_a_file_that_is_cut_short_is_refused(study, read, tmp_path, form):
    content = WHOLE[form](study, tmp_path)
    with pytest.raises(rj.InputError, match=r"cohort\.txt.*(cut short|fetch it again)"):
        read(content[: len(content) * 5 // 6])


def test_a_matrix_in_any_format_joins_a_sheet_in_any(study, read, tmp_path):
    table = as_biom(study, hdf5=True, described=False)
    matrices = [
        table,
        zipped({"id/data/table.biom": table, "id/metadata.yaml": "", "id/provenance/a.yaml": ""}),
        "#1.2\n5\t12\n" + study.matrix.assign(Description="na").to_csv(sep="\t"),
        "# Constructed from biom file\n" + study.matrix.rename_axis("#OTU ID").to_csv(sep="\t"),
        study.matrix.to_parquet(),
        as_r(study.matrix.rename_axis(None), tmp_path),
        as_h5ad(anndata.AnnData(study.by_sample), tmp_path),
    ]
    for matrix in matrices:
        study.check(read(matrix, study.sheet))
    for sheet in as_geo(study, values=False), study.sheet.to_parquet(), as_r(study.sheet, tmp_path):
        study.check(read(study.matrix, sheet))


def r_text(*items):
    """R's serialisation in its text form, for what rdata cannot write."""
    return "\n".join(map(str, ["A", 2, 263168, 131840, *items, ""]))


def r_strings(texts):
    return [16, len(texts), *(item for text in texts for item in (262153, len(text), text))]


def r_attribute(name, value):
    return [1026, 1, 262153, len(name), name, *value]


def r_matrix(study, named=True):
    names = [19, 2, *r_strings(study.genes), *r_strings(study.ids)]
    attributes = r_attribute("dim", [13, 2, 5, 12]) + (r_attribute("dimnames", names) * named)
    return [525, 60, *study.values.ravel(), *attributes, 254]


def r_frame(columns, row_names):
    attributes = [
        *r_attribute("names", r_strings([*columns])),
        *r_attribute("class", r_strings(["data.frame"])),
        *r_attribute("row.names", r_strings(row_names)),
    ]
    return [787, len(columns), *(item for c in columns.values() for item in c), *attributes, 254]


def test_an_r_matrix_and_a_list_with_its_samples(study, read):
    study.check(read(r_text(*r_matrix(study)), study.sheet))
    samples = {key: r_strings(study.sheet[key]) for key in ("patient", "visit", "response")}
    names = r_attribute("names", r_strings(["counts", "samples"]))
    study.check(read(r_text(531, 2, *r_matrix(study), *r_frame(samples, study.ids), *names, 254)))
    with pytest.raises(rj.InputError, match="without row and column names"):
        read(r_text(*r_matrix(study, named=False)), study.sheet)


def test_rs_dates_are_dates(read):
    dates = [782, 2, 19754, 19723, *r_attribute("class", r_strings(["Date"])), 254]
    columns = {"patient": r_strings("aa"), "visit": dates, "g": [14, 2, 1.5, 2.5]}
    assert read(r_text(*r_frame(columns, "12"))).visits == ("2024-01-01", "2024-02-01")


def test_a_layer_can_be_chosen_in_a_file_in_memory_and_backed(study, tmp_path):
    layers = {"counts": sparse.csc_matrix(study.values), "tpm": study.values / 2}
    data = annotated(study, sparse.csr_matrix(np.log(study.values)), layers=dict(layers))
    as_h5ad(data, tmp_path)
    backed = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r")
    for source in data, backed, tmp_path / "data.h5ad":
        study.check(rj.read_cohort(source, layer="counts"))
        cohort = rj.read_cohort(source)
        assert cohort.x[0, 0, 0] == np.log(study.values[0, 0])
        assert "--layer" in cohort.notes[0]
        with pytest.raises(rj.InputError, match=r"'counts', 'tpm' with --layer"):
            rj.read_cohort(source, layer="spliced")
    backed.file.close()
    with pytest.raises(rj.InputError, match="has no 'X'; choose"):
        rj.read_cohort(annotated(study, None, layers=layers))


def test_anndatas_names_may_repeat_or_be_numbers(study):
    for names in ["a"] * 12, [*map(str, range(12))]:
        data = annotated(study, study.values)
        data.obs["sample"] = [*map(str, range(12))][::-1]
        with warnings.catch_warnings(action="ignore"):
            data.obs_names = names
        assert study.check(rj.read_cohort(data)) == ""


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("h5ad", "anndata.io", "anndata"),
        ("parquet", "pyarrow.parquet", "parquet"),
        ("biom as hdf5", "biom", "biom"),
    ],
)
def test_a_missing_extra_is_named(study, read, tmp_path, monkeypatch, form, module, extra):
    content = WHOLE[form](study, tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(rj.InputError, match=rf'pip install "\.\[{extra}\]"'):
        read(content)


def test_a_geo_key_is_all_before_the_first_colon(study, read):
    key = "time (days, post dose; planned)"
    study.check(read(as_geo(study).replace("visit:", f"{key}:"), visit=key))


FOREIGN = {
    "this is a model": zipped({"model.json": "{}", "weights.npy": ""}),
    "a Word document": zipped({"word/document.xml": ""}),
    "no table among its files": zipped({"a.pdf": "", "b.png": ""}),
    "a PDF": b"%PDF-1.7\n\xe2\xe3",
    "a web page": "<!DOCTYPE html>\n<html>",
    "FASTQ": "@read1\nACGT\n+\nIIII\n",
    "one sample from salmon": "Name\tLength\tEffectiveLength\tTPM\tNumReads\nA\t1\t1\t1\t1\n",
    "Matrix Market": "%%MatrixMarket matrix coordinate real general\n",
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_refusal_names_the_real_format(read, kind):
    with pytest.raises(rj.InputError, match=kind):
        read(FOREIGN[kind])
