"""Sheets as people type them."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import repjax as rj

openpyxl = pytest.importorskip("openpyxl")

SCORES = [2.5, 6.1, 3.0, 5.5, 1.9, 4.8, 2.2, 7.0, 3.1, 5.9, 2.8]


@pytest.mark.parametrize("code", [-999, -99, -9, -1, 99, 999, 9999, 888, 99.9])
def test_a_code_for_missing_is_no_score(study, read, code):
    wide = study.wide.assign(response=[code, *SCORES])
    cohort = read(wide, good="<=3.2")
    assert_array_equal(cohort.y[0], [np.nan, 1, -1])
    assert "code for missing" in " ".join(cohort.notes)
    assert not np.isnan(read(wide, good="<=3.2", keep=str(code)).y).any()


@pytest.mark.parametrize(
    ("ages", "known"),
    [
        ([-999, 40, 61, 55], 3),
        ([999, 40, 61, 55], 3),
        ([99, 30, 85, 55], 4),
        ([-1, -3, 2, 5], 4),
        ([-1, -3, 20, 50], 4),
        ([88, 12, 40, 25], 4),
        ([9, 1, 2, 1], 3),
        ([9999, 30, 6000, 200], 3),
    ],
)
def test_a_covariates_code_is_a_gap_only_far_from_the_rest(study, read, ages, known):
    cohort = read(study.wide.assign(age=np.repeat(ages, 3)), covariates="age")
    assert np.isfinite(cohort.covariates).sum() == known


def test_codes_that_count_down_from_minus_one_are_all_gaps(study, read):
    scores = [-1, -2, -3, *range(20, 29)]
    cohort = read(study.wide.assign(response=scores), good="<=24")
    assert_array_equal(cohort.y[:2], [[np.nan] * 3, [1] * 3])
    changes = read(study.wide.assign(response=[-1, -2, -3, *range(1, 10)]), good="<0")
    assert_array_equal(changes.y[0], [1] * 3)


@pytest.mark.parametrize("code", [-99, -999, -9999])
def test_a_code_among_the_genes_is_a_gap(study, read, code):
    study.wide.loc[4, "OAS2"] = code
    cohort = read(study.wide)
    assert np.argwhere(np.isnan(cohort.x)).tolist() == [[1, 2, 1]]
    assert f"took '{code}' as a code for missing, in 1 value of 'OAS2'" in " ".join(cohort.notes)
    assert read(study.wide, keep=str(code)).x[1, 2, 1] == code


def test_a_sample_of_codes_alone_and_a_value_in_range_stay(study, read):
    genes = list(study.genes)
    centred = study.wide.assign(**{gene: study.wide[gene] - 200 for gene in genes})
    centred.loc[4, "OAS2"], study.wide.loc[4, genes] = -99, -999
    assert not any(np.isnan(read(wide).x).any() for wide in (centred, study.wide))


def test_whole_numbers_may_be_the_ids_of_a_frame(study):
    ids = np.arange(1012, 1000, -1)
    sheet = study.sheet.drop(columns="sample").set_axis(ids).sort_index()
    study.check(rj.read_cohort(study.matrix.set_axis(ids, axis=1), samples=sheet))


@pytest.mark.parametrize("word", ["Total", "TOTAL:", "Grand total", "mean", "P1 Average", "Summe"])
def test_a_row_of_totals_is_no_patient(study, read, word):
    row = pd.DataFrame([{"patient": word, **study.by_sample.sum()}])
    assert word in study.check(read(pd.concat([study.wide, row], ignore_index=True)))


@pytest.mark.parametrize("word", ["Total counts", "colSums", "total_intensity"])
def test_a_row_of_totals_is_no_gene(study, read, word):
    study.matrix.loc[word] = study.matrix.sum()
    assert word in study.check(read(study.matrix, study.sheet))


def test_a_header_of_two_rows(study, read):
    sheet = (book := openpyxl.Workbook()).active
    header = [[*list(study.wide)[:3], "Genes"], [None] * 3 + list(study.genes)]
    for row in [*header, *study.wide.to_numpy().tolist()]:
        sheet.append(row)
    for cells in "A1:A2", "B1:B2", "C1:C2", "D1:H1":
        sheet.merge_cells(cells)
    book.save(content := io.BytesIO())
    study.check(read(content.getvalue()))


def test_merged_cells_hold_for_each_of_their_rows(study, read):
    sheet = (book := openpyxl.Workbook()).active
    for row in [list(study.wide), *study.wide.to_numpy().tolist()]:
        sheet.append(row)
    for top in range(2, 14, 3):
        for column in "AC":
            sheet.merge_cells(f"{column}{top}:{column}{top + 2}")
    book.save(content := io.BytesIO())
    study.check(read(content.getvalue()))


@pytest.mark.parametrize("title", ["response_{}", "{} Response", "RESPONSE ({})"])
def test_a_response_column_for_each_visit(study, read, title):
    said = {"baseline": "poor", "week 2": ["good", "poor"] * 2, "week 10": "good"}
    patients = {"patient": ["P1", "P2", "P3", "P4"]}
    sheet = pd.DataFrame(patients | {title.format(visit): said[visit] for visit in said})
    cohort = read(study.wide.drop(columns="response"), sheet)
    assert_array_equal(cohort.y[:2], [[-1, 1, 1], [-1, -1, 1]])


@pytest.mark.parametrize(
    "form", ["{0}_{1}", "{1}-{0}", "{0}.{1}.bam", "{0} {1}", "GSM12_{0}_{1}", "{0}_{1}_S3"]
)
def test_names_that_hold_the_patient_and_the_visit(study, read, form):
    visits = study.sheet.visit.str.replace(" ", "")
    names = [form.format(*pair) for pair in zip(study.sheet.patient, visits, strict=True)]
    sheet = study.sheet[["patient", "response"]].drop_duplicates(ignore_index=True)
    assert "'P1' at 'baseline'" in study.check(read(study.matrix.set_axis(names, axis=1), sheet))


def test_names_that_could_be_split_in_two_ways_are_refused(read):
    with pytest.raises(rj.InputError, match="could come first or last"):
        read("gene,1_2,2_1,1_1,2_2\ng,1,2,3,4\nh,4,5,6,7", "patient,response\n1,good\n2,poor")


def test_durations_under_a_day_are_visits(read):
    hours = pd.to_timedelta([36, 2, 12], unit="h")
    cohort = read(pd.DataFrame({"patient": "a", "visit": hours, "g": [3, 1, 2]}).to_parquet())
    assert_array_equal(cohort.x.ravel(), [1, 2, 3])


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_titles_of_groups_above_the_header_fill_its_gaps(study, read):
    top = ["patient", "visit", "response", "Panel A", "", "", "Panel B", ""]
    study.check(read(lines(top, ["", "", "", *study.genes], *study.wide.to_numpy())))


def test_rows_about_the_genes_may_stand_around_the_samples(study, read):
    above = [
        ["Panel", *["Immune"] * 6],
        ["Lot", *[7] * 6],
        ["Assay", *study.genes, "QC Deviation from median"],
    ]
    above += [["Uniprot", *"PQRST", "Inc Ctrl"], [""] * 7]
    samples = study.by_sample.assign(qc=0.1).reset_index().to_numpy()
    below = [[""] * 7, ["LOD", *[0.8] * 5, ""], ["Normalization", *["Intensity"] * 5, ""]]
    study.check(read(lines(*above, *samples, *below), study.sheet))


@pytest.mark.parametrize("fact", [["Class", *[1, 2] * 6], ["Tissue", *["blood", "skin"] * 6]])
def test_a_row_about_the_samples_is_no_gene(study, read, fact):
    text = lines(["Name", *study.ids], fact, *study.matrix.reset_index().to_numpy())
    assert fact[0] in study.check(read(text, study.sheet))
    assert fact[0] in read(text, study.sheet).columns


def test_of_stacked_tables_the_first_is_read_and_another_can_be_chosen(study, read):
    def block(caption, factor):
        table = (study.by_sample * factor).assign(**{"Total Events": 400}).reset_index()
        return lines(["DataType:", caption], ["Plate 1"], list(table), *table.to_numpy(), [""])

    text = lines(*[["Calibrator", lot, *"abcdefg"] for lot in range(68)], [""], ["Results"], [""])
    text += block("Median", 1) + block("Net MFI", 2) + lines(["-- CRC --"])
    assert "'Median' of 'Median', 'Net MFI'" in study.check(read(text, study.sheet))
    assert read(text, study.sheet, layer="Net MFI").x.sum() == 2 * study.values.sum()
    with pytest.raises(rj.InputError, match="line 75, column 'MX1'"):
        read(text.replace(f"S01,{study.values[0, 0]}", "S01,high"), study.sheet)


def test_captioned_tables_of_patients_and_visits_are_one_table(study, read):
    parts = [
        f"{visit},,,,,,,\n{rows.to_csv(index=False)}" for visit, rows in study.wide.groupby("visit")
    ]
    study.check(read("\n".join(parts)))
