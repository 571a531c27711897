"""Quotes, decimal marks, stray bytes and a spreadsheet's errors."""

import numpy as np
import pandas as pd
import pytest

import repjax as rj
from repjax.study.reading.tables import records


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize(
    "remarks", [['subunit B" alpha', "a"], ['5" end', '3" end'], ['"hot" spot', "a"]], ids=str
)
def test_a_quote_inside_a_cell_is_part_of_it(study, read, remarks, separator):
    text = study.matrix.assign(about=["one", "b", "two", "c", "d"]).to_csv(sep=separator)
    study.check(read(text.replace("one", remarks[0]).replace("two", remarks[1]), study.sheet))


def test_lone_quotes_among_tabs_swallow_no_rows(study, read):
    text = study.matrix.assign(about=["one", "b", "two", "c", "d"]).to_csv(sep="\t")
    study.check(read(text.replace("one", '"5 prime').replace("two", 'B"'), study.sheet))


def test_a_quote_that_is_never_closed_is_refused_with_its_line(study, read):
    with pytest.raises(rj.InputError, match=r"line 5: a quote .* never closed"):
        read(study.wide.to_csv(index=False).replace("P2", '"P2', 1))


def test_records_do_not_depend_on_the_pieces_that_are_scanned(monkeypatch):
    monkeypatch.setattr(records, "_PIECE", 3)
    found = records.scan(b'a,"b,\n,c",d\n\ne,f', ",")
    assert [list(part) for part in found] == [[11, 12, 16], [3, 1, 2], [1, 3, 4]]


def one_gene(separator, cells):
    rows = (separator.join([f"p{row}", "1", cell]) for row, cell in enumerate(cells))
    return "\n".join([separator.join(["patient", "visit", "g"]), *rows])


@pytest.mark.parametrize(
    ("separator", "usual", "last", "expected"),
    [
        (";", "7.123", "0.5", 7.123),
        (";", "7.123", "1,5", 7123),
        (";", "7,123", "1,234", 7.123),
        ("\t", "7,123", "0,5", 7.123),
        ("\t", "7,123", "1,234,567", 7123),
        ("\t", "7.123", "1.234", 7.123),
    ],
)
def test_the_last_cell_can_decide_the_decimal_mark(read, separator, usual, last, expected):
    assert read(one_gene(separator, [usual] * 99 + [last])).x[0, 0, 0] == expected


@pytest.mark.parametrize(
    ("separator", "cells"), [(";", ["7.123"]), ("\t", ["7.123", "567"]), (";", ["7,123", "567"])]
)
def test_a_mark_that_could_be_thousands_needs_the_option(read, separator, cells):
    with pytest.raises(rj.InputError, match=r"line 2.*--decimal"):
        read(one_gene(separator, cells))
    assert read(one_gene(separator, cells), decimal=cells[0][1]).x[0, 0, 0] == 7.123


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?", "#ZAHL!", "Err:502"])
def test_a_spreadsheets_error_is_missing_with_a_note(read, error):
    cohort = read(one_gene(",", ["1.5", error, error]))
    np.testing.assert_array_equal(cohort.x.ravel(), [1.5, np.nan, np.nan])
    assert f"2 cells with errors as missing, such as {error} on line 3" in cohort.notes[0]


@pytest.mark.parametrize("gene", ["MX1", "IFN-β"], ids=["ascii", "utf-8"])
@pytest.mark.parametrize("damaged", [b"P2\xe9", b"P\xff2", b"P\x81", b"\xe92"])
def test_one_stray_byte_splits_no_patient(study, read, gene, damaged):
    text = study.wide.to_csv(index=False).replace("MX1", gene).encode()
    with pytest.raises(rj.InputError, match=r"line 6, column 'patient'.*byte"):
        read(text.replace(b"P2,week 2", damaged + b",week 2"))


def test_a_stray_byte_elsewhere_leaves_the_rest_in_utf8(study, read):
    text = study.wide.assign(remark="fine").to_csv(index=False).replace("P1", "Müller").encode()
    cohort = read(text.replace(b"fine", b"f\xe9", 1))
    assert (cohort.patients[0], "line 2" in cohort.notes[0]) == ("Müller", True)


def test_another_code_page_is_pointed_to_and_can_be_named(study, read):
    text = study.wide.to_csv(index=False).replace("P", "Пациент ").encode("cp1251")
    assert "use --encoding" in read(text).notes[0]
    assert read(text, encoding="cp1251").patients[0] == "Пациент 1"


def test_an_accent_in_two_forms_splits_no_patient(read):
    assert read("patient,visit,g\nZo\u00eb,1,5\nZoe\u0308,2,6\n").patients == ("Zo\u00eb",)


@pytest.mark.parametrize("gap", [".a", ".z", ".M", "._", "NA(b)"])
def test_a_statistics_programs_tagged_gap_is_missing(read, gap):
    np.testing.assert_array_equal(read(one_gene(",", ["1.5", gap])).x.ravel(), [1.5, np.nan])


@pytest.mark.parametrize("zero", ["5.397605346934028e-79", "5.397605E-79", "5.4e-79"])
def test_the_zero_of_a_sas_transport_file_is_zero(read, zero):
    cohort = read(f"patient,visit,response,g\na,{zero},{zero},{zero}\na,4,1.0,2.5\n")
    assert (cohort.visits, cohort.y.tolist()) == (("0", "4"), [[-1, 1]])
    assert cohort.x.ravel().tolist() == [0, 2.5]


def test_text_may_be_bytes(study):
    words = study.wide.iloc[:, :3].map(str.encode)
    study.check(rj.read_cohort(study.wide.assign(**words)))


@pytest.mark.parametrize("layout", ["wide", "long", "matrix"])
def test_each_gene_may_have_its_unit_in_its_cells(study, read, layout):
    units = dict(zip(study.genes, [",0 %", " x10^9/L", " pg/mL", " µmol/l", ""], strict=True))
    cells = study.by_sample.astype(str) + pd.Series(units)
    wide = study.sheet.join(cells, on="sample").drop(columns="sample")
    files = {
        "wide": [wide],
        "long": [wide.melt(["patient", "visit", "response"], var_name="gene")],
        "matrix": [cells.T.rename_axis(index="gene", columns=None), study.sheet],
    }
    study.check(read(*files[layout]))


@pytest.mark.parametrize("cells", [["5 pg/mL", "7 ng/mL"], ["45%", "0.5"]], ids=str)
def test_a_gene_in_two_units_is_refused(read, cells):
    with pytest.raises(rj.InputError, match=r"line 3.*another unit than .* on line 2"):
        read(one_gene(",", cells))


@pytest.mark.parametrize(
    "ending", ["\n(12 rows affected)\nby A. B., 2024", "* below the limit", "```"]
)
def test_a_footnote_is_no_row(study, read, ending):
    assert "comment line" in study.check(read(study.wide.to_csv(index=False) + ending))


def test_digits_may_be_full_width(read):
    assert read(one_gene(",", ["１０．８", "−2"])).x.ravel().tolist() == [10.8, -2]
