import json
from types import SimpleNamespace

import pandas as pd
import pytest

from repjax.cli import main


@pytest.fixture
def repjax(capsys):
    """Run a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments and not stop.value.code else None
        return SimpleNamespace(code=stop.value.code, out=out, err=err, json=parsed)

    return run


@pytest.fixture
def cohort_file(cohort, tmp_path):
    index = pd.MultiIndex.from_product([cohort.patients, cohort.visits], names=["patient", "visit"])
    table = pd.DataFrame(cohort.x.swapaxes(1, 2).reshape(len(index), -1), index, cohort.genes)
    table.insert(0, "response", pd.Series(cohort.y.ravel(), index).map({1: "good", -1: "poor"}))
    table.to_csv(tmp_path / "cohort.csv")
    return tmp_path / "cohort.csv"
