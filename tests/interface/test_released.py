"""What a program written against a release relies on.

Each JSON file here is `describe()` of one release. Never regenerate one: for a new release, add
a file with `python tests/interface/test_released.py > tests/interface/VERSION.json`.
"""

import inspect
import io
import json
from contextlib import chdir, redirect_stdout, suppress
from enum import EnumType
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest
import typer

import repjax as rj
from repjax.cli import app, main
from repjax.sklearn import REPClassifier

RELEASES = {
    file.stem: json.loads(file.read_text()) for file in Path(__file__).parent.glob("*.json")
}
SEARCH = "--rank 2 --lam 0.1,1 --rho 1 --folds 2"
COMMANDS = {
    "inspect": "inspect cohort.csv",
    "sweep": f"sweep cohort.csv {SEARCH}",
    "evaluate": f"evaluate cohort.csv --methods rep {SEARCH}",
    "fit": "fit cohort.csv --out model --rank 2 --lam 0.1 --rho 1",
    "fit rep-plus": "fit cohort.csv --out model --method rep-plus --lam 0.1 --rho 1",
    "predict": "predict model cohort.csv --out predicted.csv",
    "impute": "impute cohort.csv --out filled.csv --rank 2",
}


def signatures():
    named = {name: getattr(rj, name) for name in rj.__all__} | {"REPClassifier": REPClassifier}
    for module in rj.datasets, rj.report:
        named |= {name: getattr(module, name) for name in module.__all__}
    named |= {name: getattr(rj.Cohort, name) for name in ("logged", "aligned")}
    found = {}
    for name, value in named.items():
        with suppress(TypeError, ValueError):  # modules and exceptions have no signature
            found[name] = {
                p.name: {
                    "position": None if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else position,
                    "default": None if p.default is p.empty else repr(p.default),
                }
                for position, p in enumerate(inspect.signature(value).parameters.values())
                if not p.name.startswith("_") and p.kind != p.VAR_KEYWORD
            }
    return found


def results(cohort):
    x, y, grid = cohort.x, cohort.y, rj.Grid(2, (0.1, 1), 1)
    model, factorised = rj.fit(x, y, rank=2, lam=0.1, rho=1), rj.cp_als(x, 2)
    swept, evaluation = (
        rj.sweep(x, y, grid, folds=2),
        rj.evaluate(x, y, grid, methods="rep", folds=2),
    )
    outcome = evaluation["rep", "observed"]
    tuples = {
        "predict": rj.predict(model, x),
        "explain": rj.explain(model, x),
        "gene_weights": rj.gene_weights(x, y, rank=2, lam=0.1, rho=1, folds=2),
        "nnls": rj.nnls([[1.0]], [1.0]),
        "svm": rj.svm([[0.0], [2.0]], [0, 1], lam=0.1),
        "cp_als": factorised,
        "factors": factorised.factors,
        "difference": outcome.differences["auc"],
    }
    objects = {"cohort": cohort, "model": model, "grid": grid, "sweep": swept}
    objects |= {"evaluation": evaluation, "outcome": outcome}
    keys = {name: [a for a in dir(value) if a[0] != "_"] for name, value in objects.items()}
    keys |= {"best": [*swept.best()], "summary": [*outcome.summary()][:-1]}
    keys |= {"sweep table": [*swept.table()], "evaluation table": [*evaluation.table()]}
    return {name: list(value._fields) for name, value in tuples.items()}, keys


def paths(value, prefix=""):
    if isinstance(value, dict):
        for key, part in value.items():
            yield from [prefix + key, *paths(part, f"{prefix}{key}.")]
    elif isinstance(value, list) and value:
        yield from paths(value[0], prefix)


def outputs(cohort):
    index = pd.MultiIndex.from_product([cohort.patients, cohort.visits], names=["patient", "visit"])
    table = pd.DataFrame(cohort.x.swapaxes(1, 2).reshape(len(index), -1), index, cohort.genes)
    keys = {}
    with TemporaryDirectory() as folder, chdir(folder):
        table.assign(response=cohort.y.ravel()).to_csv("cohort.csv")
        for name, command in COMMANDS.items():
            with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
                main([*command.split(), "--json"])
            keys[f"{name} --json"] = list(paths(json.loads(printed.getvalue())))
        return {name: [*pd.read_csv(name)] for name in ("predicted.csv", "filled.csv")}, keys


def flags():
    return {
        name: {
            flag: {"position": None, "default": None if p.required else repr(p.default)}
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def describe():
    cohort = rj.datasets.synthetic(14, 12, 4, missing=0.1)
    (fields, attributes), (columns, keys) = results(cohort), outputs(cohort)
    return {
        "arguments": signatures() | {f"repjax {name}": found for name, found in flags().items()},
        "sequences": fields | columns,
        "keys": attributes | keys | {"names": list(rj.__all__)},
    }


@pytest.fixture(scope="module")
def today():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REPJAX_NO_CACHE", "1")
        return describe()


@pytest.mark.parametrize("release", RELEASES)
def test_arguments_and_flags_keep_their_places_and_defaults(today, release):
    for name, then in RELEASES[release]["arguments"].items():
        if isinstance(getattr(rj, name, None), EnumType):
            continue  # its signature is Python's own, and differs between versions
        now = today["arguments"][name]
        for argument, was in then.items():
            assert was["position"] in (None, now[argument]["position"]), (name, argument)
            assert was["default"] in (None, now[argument]["default"]), (name, argument)
        assert all(now[added]["default"] for added in now.keys() - then.keys()), name


@pytest.mark.parametrize("release", RELEASES)
def test_result_tuples_and_csv_files_keep_their_fields(today, release):
    for name, then in RELEASES[release]["sequences"].items():
        now = today["sequences"][name]
        may_grow = name == "predicted.csv"  # by last columns; a tuple's length is unpacked
        assert (now[: len(then)] if may_grow else now) == then, name


@pytest.mark.parametrize("release", RELEASES)
def test_names_attributes_and_json_keys_stay(today, release):
    for name, then in RELEASES[release]["keys"].items():
        assert set(then) <= set(today["keys"][name]), name


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n' + ",\n".join(f" {json.dumps({k: v})[1:-1]}" for k, v in part.items())
        for title, part in describe().items()
    )
    print("{" + "\n},\n".join(sections) + "\n}}")
