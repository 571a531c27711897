"""A table and its sample sheet."""

import numpy as np
import pandas as pd
import pytest

import repjax as rj


@pytest.mark.parametrize(
    "annotation",
    [
        {"Chr": "chr1;chr1", "Start": "100;900", "End": 5200, "Strand": "+", "Length": range(5)},
        {"gene_name": [*"abcde"], "tx_count": 3},
        {"NCBI_tax_id": range(5), "taxonomy": "k__Bacteria; p__Firmicutes"},
        {"baseMean": 0.5, "log2FoldChange": 1.5, "Description": "na"},
    ],
    ids=["featureCounts", "salmon", "microbiome", "DESeq2"],
)
def test_columns_that_the_sheet_does_not_list_are_annotation(study, read, annotation):
    matrix = pd.DataFrame(annotation, study.matrix.index).join(study.matrix)
    notes = study.check(read(matrix, study.sheet))
    assert all(title in notes for title in annotation)


@pytest.mark.parametrize(
    "decorated",
    [
        "aligned/{id}.sorted.bam",
        "/data/run1/{id}Aligned.sortedByCoord.out.bam",
        "{id}_S{n}_L001",
        "quants.{id}.quant.sf",
        "{id}_Abundance-RPKs",
        "batch{batch}\\{id}.genes.results",
    ],
)
def test_ids_that_a_tool_decorated_match_one_to_one(study, read, decorated):
    titles = [decorated.format(id=id, n=13 - n, batch=n % 2) for n, id in enumerate(study.ids, 1)]
    matrix = study.matrix.set_axis(titles, axis=1).assign(Length=7)
    assert "one to one" in study.check(read(matrix, study.sheet[::-1].sort_values("patient")))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("X1001.{}", "1001-{}"),
        ("P.{}.a", "P {}-a"),
        ("{}", "00{}"),
        ("S{}", "S{}_R1.fastq.gz"),
        ("run1/S{}.bam", "S{}"),
        ("run1/{}.bam", "{}"),
    ],
)
def test_ids_that_r_or_excel_changed_match(study, read, ours, theirs):
    matrix = study.matrix.set_axis([ours.format(n) for n in range(1, 13)], axis=1)
    study.check(read(matrix, study.sheet.assign(sample=[theirs.format(n) for n in range(1, 13)])))


def test_two_columns_for_one_sample_need_a_choice(study, read):
    matrix = study.matrix.add_suffix("_counts").join(study.matrix.add_suffix("_tpm") / 7)
    with pytest.raises(rj.InputError, match=r"'S01_counts' and 'S01_tpm' could both be.*--value"):
        read(matrix, study.sheet)
    study.check(read(matrix, study.sheet, value="counts"))


def test_row_numbers_are_neither_genes_nor_ids(study, read):
    matrix = study.matrix.set_axis(range(1, 13), axis=1).reset_index().set_axis([*"12345"])
    sheet = study.sheet.assign(sample=range(1, 13))[::-1].set_axis([*map(str, range(1, 13))])
    study.check(read(matrix, sheet))
    study.check(read(matrix, sheet.rename(columns={"sample": "tube"})))


def test_two_columns_that_hold_the_ids_differently_need_a_choice(study, read):
    sheet = study.sheet.rename(columns={"sample": "tube"}).assign(rack=study.ids[::-1])
    with pytest.raises(rj.InputError, match=r"'tube', 'rack' both hold the ids.*--sample"):
        read(study.matrix, sheet)
    study.check(read(study.matrix, sheet, sample="tube"))


def test_a_sample_that_the_sheet_lacks_is_left_out_by_name(study, read):
    assert "'S13', 'blank'" in study.check(read(study.matrix.assign(S13=1, blank=0), study.sheet))


def test_ids_that_do_not_match_are_refused_with_both_sides(study, read):
    with pytest.raises(rj.InputError, match=r"12 of its 12 samples are not in.*'lib1'.*'S01'"):
        read(study.matrix.set_axis([f"lib{n}" for n in range(1, 13)], axis=1), study.sheet)


@pytest.mark.parametrize("corner", ["sample", "", "Group"])
def test_samples_may_be_in_rows(study, read, corner):
    table = study.by_sample.rename_axis(corner).reset_index().assign(numOtus=5)
    table.loc[12] = ["blank", *range(6)]
    table.insert(0, "label", 0.03)
    assert "'blank'" in study.check(read(table, study.sheet))


@pytest.mark.parametrize("corner", ["sample", "Sample ID", ""])
def test_a_matrix_may_have_the_title_of_its_header_in_the_corner(study, read, corner):
    study.check(read(study.matrix.rename_axis(corner).add_suffix(".bam"), study.sheet))


def olink(study):
    table = study.by_sample.assign(**{"Plate control": 1}).reset_index(names="SampleID")
    table = table.melt("SampleID", var_name="Assay", value_name="NPX").assign(LOD=0.5)
    table["AssayType"] = np.where(table.Assay == "Plate control", "ext_ctrl", "assay")
    controls = table[table.SampleID == "S01"].assign(SampleID="CONTROL_SAMPLE")
    return pd.concat([*[controls] * 20, table], ignore_index=True)


def test_a_long_table_joins_a_sheet_without_its_controls(study, read):
    notes = study.check(read(olink(study), study.sheet, gene="Assay", value="NPX"))
    assert "'CONTROL_SAMPLE'" in notes
    assert "'Plate control'" in notes
    tidy = study.by_sample.reset_index().melt("sample", var_name="gene", value_name="count")
    study.check(read(tidy, study.sheet))


def test_a_long_table_with_unusual_titles_is_pointed_to_the_options(study, read):
    with pytest.raises(rj.InputError, match=r"'Assay'.*--gene and --value"):
        read(olink(study), study.sheet)
    with pytest.raises(rj.InputError, match=r"'PARAMCD'.*--gene and --value"):
        read(study.long.rename(columns={"gene": "PARAMCD", "value": "AVAL"}))
    with pytest.raises(rj.InputError, match=r"no value column.*--value"):
        read(study.long.rename(columns={"value": "TPM"}))


def test_swapped_or_lone_files_are_diagnosed(study, read):
    with pytest.raises(rj.InputError, match="--samples"):
        read(study.matrix)
    with pytest.raises(rj.InputError, match="if it is a sample sheet"):
        read(study.sheet)
    with pytest.raises(rj.InputError, match="wrong way round"):
        read(study.sheet, study.matrix)
