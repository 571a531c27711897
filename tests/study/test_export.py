import pandas as pd
import pytest

import repjax as rj
from repjax.study.export import _write, write_cohort


@pytest.mark.parametrize("name", ["=3+3", "x;=3+3", "x, @SUM(A1)", "x;\t+y"])
def test_a_name_is_no_formula_wherever_a_spreadsheet_splits(name, tmp_path):
    path = tmp_path / "table.csv"
    write_cohort(
        path, rj.read_cohort(pd.DataFrame({"patient": name, "visit": [1, 2], "g": [3.5, 4.5]}))
    )
    for mark in ";,\t":
        cells = path.read_text().replace("\n", mark).split(mark)
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+@"))]
    assert rj.read_cohort(path).patients == (name,)


def test_tables_are_replaced_all_or_none(tmp_path):
    def full_disk():
        yield ["a"]
        raise OSError(28, "No space left on device")

    first, second = tmp_path / "metrics.csv", tmp_path / "genes.csv"
    first.write_text("old")
    with pytest.raises(rj.InputError, match="No space left"):
        _write({first: (["new"], []), second: (["new"], full_disk())})
    assert (first.read_text(), list(tmp_path.iterdir())) == ("old", [first])
