import io

import numpy as np
import pandas as pd
import pytest

openpyxl = pytest.importorskip("openpyxl")
xlwt = pytest.importorskip("xlwt")

import repjax as rj


def workbook(change=None, **tables):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in tables.items():
        sheet = book.create_sheet(title)
        for row in [table.columns.tolist(), *table.to_numpy().tolist()]:
            sheet.append(row)
    if change:
        change(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_second_worksheet_is_the_sample_sheet(study, read):
    samples = study.sheet.assign(RIN=7, age=40, crp=3.5)
    about = pd.DataFrame({"about": ["a study"], "by": ["us"]})
    for counts in study.matrix.reset_index(), study.by_sample.reset_index():
        content = workbook(about=about, samples=samples, counts=counts)
        assert "'samples' as its sample sheet" in study.check(read(content))


def test_a_worksheet_of_quality_figures_is_not_the_expression(study, read):
    quality = pd.DataFrame({"sample": study.ids, "RIN": 7, "yield": 2.5})
    study.check(read(workbook(data=study.wide.assign(sample=study.ids), quality=quality)))


def test_one_of_two_matrices_must_be_chosen(study, read):
    matrices = {"counts": study.matrix.reset_index(), "tpm": (study.matrix / 2).reset_index()}
    content = workbook(**matrices, samples=study.sheet)
    with pytest.raises(rj.InputError, match="--worksheet"):
        read(content)
    study.check(read(content, worksheet="counts"))
    study.check(read(content, content, worksheet="counts"))


def test_a_hidden_worksheet_is_read_only_by_name(study, read):
    def hide(book):
        book["old"].sheet_state = "hidden"
        book.active = 1

    content = workbook(hide, old=study.wide[:3], new=study.wide)
    study.check(read(content))
    assert read(content, worksheet="old").patients == ("P1",)


def test_a_far_cell_is_named_unless_it_only_has_a_format(study, read):
    def format_far_cell(book):
        book["data"]["XFD1048576"].number_format = "0.00"

    def fill_far_cell(book):
        book["data"]["AU1048576"] = "x"

    study.check(read(workbook(format_far_cell, data=study.wide)))
    with pytest.raises(rj.InputError, match="AU1048576"):
        read(workbook(fill_far_cell, data=study.wide))


def test_errors_and_uncomputed_formulas_are_missing_with_a_note(study, read):
    def spoil(book):
        book["data"]["D2"], book["data"]["E2"] = "#DIV/0!", "=D3*2"

    old = xlwt.Workbook()
    sheet = old.add_sheet("data", cell_overwrite_ok=True)
    for (row, column), cell in np.ndenumerate(np.vstack([study.wide.columns, study.wide])):
        sheet.write(row, column, cell)
    sheet.row(1).set_cell_error(3, "#DIV/0!")
    sheet.write(1, 4, xlwt.Formula("D3*2"))
    old.save(xls := io.BytesIO())

    for content in xls.getvalue(), workbook(spoil, data=study.wide):
        cohort = read(content)
        assert np.argwhere(np.isnan(cohort.x)).tolist() == [[0, 0, 0], [0, 1, 0]]
    assert "1 cell with errors" in cohort.notes[0]
    assert "1 formula with no stored value" in cohort.notes[1]


@pytest.mark.parametrize(("last", "options"), [("1.234,5", {}), (1234.5, {"decimal": ","})])
def test_numbers_typed_as_text_have_their_own_decimal_mark(read, last, options):
    table = pd.DataFrame({"patient": "a", "visit": [0, 0.5, 1], "g": [2.611, "2.611", last]})
    assert read(workbook(data=table), **options).x.ravel().tolist() == [2.611, 2611, 1234.5]
