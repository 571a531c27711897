import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import pytest
import typer

import repjax as rj
import repjax.sklearn
from repjax.cli import app, main

nbformat = pytest.importorskip("nbformat")
mypy = pytest.importorskip("mypy.api")
NotebookClient = pytest.importorskip("nbclient").NotebookClient

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FIGURE = r"-?\d+(?:\.\d+)?"


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


def is_printed(shown, printed):
    """With the same words, and each figure within 1, since its rounding may differ by machine."""
    pattern = r"\s+".join(map(re.escape, re.sub(FIGURE, "0", shown).split()))
    found = re.search(pattern.replace("0", f"({FIGURE})"), printed)
    figures = [*map(float, re.findall(FIGURE, shown))]
    return bool(found) and [*map(float, found.groups())] == pytest.approx(figures, abs=1)


def test_a_figure_that_is_not_printed_is_caught():
    assert is_printed("skill 39% [24, 52]", "has skill 40%\n[24, 52] and")
    assert not is_printed("skill 39% [24, 52]", "has skill 39% [21, 52] and")


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda file: file.stem)
def test_a_notebook_keeps_a_plot_and_still_runs(file, tmp_path):
    notebook = nbformat.read(file, as_version=4)
    assert "image/png" in notebook.cells[-1].outputs[-1].data
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem == "searching"))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_a_pages_examples_run_and_print(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rj.datasets, "ifnb", lambda: request.getfixturevalue("ifnb27"))
    with jax.numpy_dtype_promotion("standard"):  # as a reader has it, and as optax needs it
        exec(blocks(page, "python"), {})
    printed = capsys.readouterr().out
    assert printed
    assert blocks(page, "none") in printed


@pytest.mark.parametrize(
    "page", ["README.md", pytest.param("docs/tutorial.md", marks=pytest.mark.slow)]
)
def test_a_pages_commands_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in blocks(ROOT / page, "sh").replace("\\\n", "").splitlines():
        if line.startswith("repjax ") and "benchmark" not in line:  # which has its own test
            with pytest.raises(SystemExit, match="0"):
                main(shlex.split(line, comments=True)[1:])
    assert (tmp_path / "report.html").exists()
    printed = capsys.readouterr().out
    for shown in blocks(ROOT / page, "text").split("\n\n"):
        assert is_printed(shown, printed), printed


def test_a_type_checker_accepts_the_examples_and_catches_typos(tmp_path, monkeypatch):
    for page in PAGES:
        (tmp_path / f"{page.stem.replace('-', '_')}.py").write_text(blocks(page, "python"))
    typos = 'import repjax as rj\nrj.sweeep\nrj.fit(rj.datasets.synthetic(), method="repplus")\n'
    (tmp_path / "typos.py").write_text(typos)
    monkeypatch.chdir(ROOT)
    found, *_ = mypy.run(["--allow-untyped-defs", *map(str, tmp_path.glob("*.py"))])
    assert re.findall(r"(\w+\.py:\d+): error", found) == ["typos.py:2", "typos.py:3"], found


def public_names():
    modules = rj, rj.functional, rj.datasets, rj.report, repjax.sklearn
    named = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    return {path: value for path, value in named.items() if value not in modules}


def test_every_public_name_and_option_is_documented():
    texts = {}
    for path, value in public_names().items():
        # A named tuple or a dataclass with no docstring is given its signature.
        texts[path] = (value.__doc__ or "").removeprefix(value.__name__).partition("(")[0]
        for name, member in vars(value).items() if isinstance(value, type) else ():
            is_code = inspect.isfunction(member) or isinstance(member, property | classmethod)
            if is_code and not name.startswith(("_", "tree_", "set_")):
                texts[f"{path}.{name}"] = inspect.getdoc(getattr(value, name))
    for name, command in typer.main.get_command(app).commands.items():
        texts |= {name: command.help} | {f"{name} {p.name}": p.help for p in command.params}
    assert [name for name, text in texts.items() if not text] == []


def test_the_site_has_no_broken_link_and_finds_every_public_name(tmp_path):
    run = subprocess.run([sys.executable, ROOT / "docs/site/build.py", tmp_path], check=False)
    assert run.returncode == 0
    pages = "".join(page.read_text() for page in tmp_path.glob("docs/*.html"))
    assert {*public_names(), "repjax-evaluate"} - {*re.findall(r'id="([^"]+)"', pages)} == set()
    assert "replic" in (tmp_path / "searchindex.js").read_text()
