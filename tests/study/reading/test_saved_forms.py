import bz2
import gzip
import io
import lzma
import re

import numpy as np
import pandas as pd
import pytest

import repjax as rj

anndata = pytest.importorskip("anndata")

CLEAN = """patient,visit,response,None,IFN-ß
007,2,good,1.5,1200.25
007,10,poor,,-3
NA,10,,0.125,4
NA,2,poor,2,0.5
"""
LONG = """gene,value,patient,visit,response
None,1.5,007,2,good
IFN-ß,1200.25,007,2,good
IFN-ß,-3,007,10,poor
None,0.125,NA,10,
IFN-ß,4,NA,10,
None,2,NA,2,poor
IFN-ß,0.5,NA,2,
"""
MATRIX = "\tS1\tS2\tS3\tS4\nNone\t1.5\tNA\t0.125\t2\nIFN-ß\t1200.25\t-3\t4\t0.5\n"
SHEET = "Subject,id,Time,Outcome\nNA,S4,2,NR\n007,S1,2,R\n007,S2,10,NR\nNA,S3,10,\nC1,S9,,\n"
GEO = f"""!Series_title\t"5 µg"
!Sample_geo_accession\t"S1"\t"S2"\t"S3"\t"S4"
!Sample_characteristics_ch1\t"age: 5"\t"patient: 007"\t"age: 7"\t"age: 7"
!Sample_characteristics_ch1\t"patient: 007"\t"time: 10"\t"patient: NA"\t"patient: NA"
!Sample_characteristics_ch1\t"time: 2"\t"response: no"\t"time: 10"\t"time: 2"
!Sample_characteristics_ch1\t"response: yes"\t""\t""\t"response: no"
!series_matrix_table_begin
"ID_REF"{MATRIX}!series_matrix_table_end
"""
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"patient": str}, keep_default_na=False, na_values="")


def workbook():
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        pd.DataFrame({"read me": ["a"], "by": ["b"]}).to_excel(writer, sheet_name="notes")
        FRAME.to_excel(writer, sheet_name="data", index=False, startrow=2, startcol=1)
    return file.getvalue()


def assert_is_the_clean_cohort(cohort):
    assert (cohort.patients, cohort.genes, cohort.visits) == (
        ("007", "NA"),
        ("None", "IFN-ß"),
        ("2", "10"),
    )
    np.testing.assert_array_equal(
        cohort.x, [[[1.5, np.nan], [1200.25, -3]], [[2, 0.125], [0.5, 4]]]
    )
    np.testing.assert_array_equal(cohort.y, [[1, -1], [-1, np.nan]])


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200.25", '"1,200.25"').replace("-3", "−3"),
    "titles and empty rows": "My study, 2024\n\n" + CLEAN.replace("\nNA", "\n,,,,\n\nNA") + "# end",
    "case and spaces": CLEAN.replace("patient", "PATIENT")
    .replace("good", "Good")
    .replace(",", " , "),
    "missing": CLEAN.replace(",,", ", #N/A ,"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "column order and index": FRAME.iloc[:, [3, 2, 0, 4, 1]].to_csv(),
    "other columns": FRAME.assign(Age=[30, 30, 41, 41], remark='a,\n"b"').to_csv(index=False),
    "repeated row": CLEAN + CLEAN.split("\n")[1],
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "spaces": FRAME.to_csv(sep=" ", index=False, na_rep="NA"),
    "a directive under the header": CLEAN.replace("ß\n", "ß\n#q2:types,numeric,,numeric,numeric\n"),
    "patients and visits in rows": FRAME.T.to_csv(header=False),
    "excel": workbook(),
    "long": LONG,
    "geo": GEO.encode("latin-1"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_cohort(read, form):
    assert_is_the_clean_cohort(read(SAVED[form]))


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        MATRIX[1:],
        MATRIX.replace("S", "s") + "Total\t1\t2\t3\t4",
        re.sub(r"(.*?)\t(.*)", r"\2\t\1", "id" + MATRIX),
    ],
    ids=["empty corner", "as R writes it", "other case and totals", "genes last"],
)
def test_a_matrix_is_joined_to_its_sheet_and_left_out_rows_are_counted(read, matrix, caplog):
    assert_is_the_clean_cohort(read(matrix, SHEET))
    assert "left out 1 row" in caplog.text


def test_an_odd_cell_late_in_a_long_file_does_not_change_the_numbers_before_it(read):
    ids, row = [f"S{n}" for n in range(2000)], ";1,234" * 1999
    matrix = [
        ";".join(["gene", *ids]),
        *(f"g{n}{row};1,234" for n in range(600)),
        f"last{row}; n/A",
    ]
    sheet = "\n".join(["id,patient,visit", *(f"{sample},p{sample},1" for sample in ids)])
    assert np.nanmax(read("\n".join(matrix), sheet).x) == pytest.approx(1.234)


def test_dataframes_and_anndata():
    assert_is_the_clean_cohort(rj.read_cohort(FRAME.set_index(["patient", "visit"])))
    named = FRAME.rename(index=str)
    assert_is_the_clean_cohort(
        rj.read_cohort(anndata.AnnData(named.iloc[:, 3:], named.iloc[:, :3]))
    )
    assert_is_the_clean_cohort(rj.read_cohort(named.iloc[:, 3:].T, samples=named.iloc[:, :3]))


def test_options(read):
    text = (
        "who,when,score,crp,age,g\na,late,9,3,7,0\na,early,2,3,8,99\nb,late,5,4,9,1\nb,early,,4,1,1"
    )
    options = {"patient": "who", "visit": "when", "response": "score", "visit_order": "early,late"}
    cohort = read(text, **options, good="<=5", ignore="crp", keep="age", log=True)
    assert (cohort.genes, cohort.log_offset) == (("age", "g"), 1)
    np.testing.assert_array_equal(cohort.y, [[1, -1], [np.nan, 1]])
    np.testing.assert_allclose(cohort.x[0, 1], np.log([100, 1]))
    cohort = read(text, **options, good="9,2")
    np.testing.assert_array_equal(cohort.y, [[1, 1], [np.nan, -1]])
    assert "constant within each patient, so perhaps no gene: 'crp'" in " ".join(cohort.notes)


REFUSED = {
    "lines? 2 and line 6: patient '007' has visit '2' twice": (CLEAN + "007,2,good,9,9",),
    "line 3, column 'IFN-ß': 'low' is not a number": (CLEAN.replace("-3", "low"),),
    "line 3, column 'IFN-ß': inf is too large": (CLEAN.replace("-3", "inf"),),
    "line 2, column 'g': '1,234' has an unclear decimal": ('patient,visit,g\na,1,"1,234"',),
    "line 2, column 'response': 'meh' is not a known.*--good": (CLEAN.replace("good", "meh"),),
    "line 6: has 3 cells.*cut short": (CLEAN + "P9,2,good",),
    "line 6: has more cells": (CLEAN + "P9,2,good,1,5,2",),
    "differ only in case": (CLEAN + "na,3,good,1,1",),
    "time order of .* --visit-order": (CLEAN.replace(",10,", ",late,"),),
    "day first or month first": ("patient,visit,g\na,01/02/2024,1\na,02/01/2024,2",),
    "line 2, column 'value': line 9 has another value": (LONG + "None,7,007,2,good",),
    "sample 'S1' is in both": (MATRIX.replace("S2", "S1"), SHEET),
    "1 of its 4 samples are not in .*'X2'": (MATRIX.replace("S2", "X2"), SHEET),
    "no expression values": (GEO.partition("None")[0] + "!series_matrix_table_end",),
    "cut short": (SAVED["gzip"][:-9],),
    "not a readable workbook": (SAVED["excel"][:900],),
    "not text, gzip or Excel": (bytes(range(256)),),
    "holds no table": ("",),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(read, message):
    with pytest.raises(rj.InputError, match=rf"cohort\.txt.*{message}"):
        read(*REFUSED[message])
