import re
import shlex
from pathlib import Path

import nbformat
import pytest
from mypy import api as mypy
from nbclient import NotebookClient

import repjax as rj
from repjax.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda file: file.stem)
def test_a_notebook_keeps_a_plot_and_still_runs(file, tmp_path):
    notebook = nbformat.read(file, as_version=4)
    assert "image/png" in notebook.cells[-1].outputs[-1].data
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_a_pages_examples_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks(page, "python"), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "page", ["README.md", pytest.param("docs/tutorial.md", marks=pytest.mark.slow)]
)
def test_a_pages_commands_work_as_typed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks(ROOT / page, "sh").replace("\\\n", "").splitlines():
        if line.startswith("repjax "):
            with pytest.raises(SystemExit, match="0"):
                main(shlex.split(line, comments=True)[1:])
    assert (tmp_path / "report.html").exists()


def test_a_type_checker_accepts_the_examples_and_catches_typos(tmp_path, monkeypatch):
    for page in PAGES:
        (tmp_path / f"{page.stem.replace('-', '_')}.py").write_text(blocks(page, "python"))
    typos = 'import repjax as rj\nrj.sweeep\nrj.fit(rj.datasets.synthetic(), method="repplus")\n'
    (tmp_path / "typos.py").write_text(typos)
    monkeypatch.chdir(ROOT)
    found, *_ = mypy.run([*map(str, tmp_path.glob("*.py"))])
    assert re.findall(r"(\w+\.py:\d+): error", found) == ["typos.py:2", "typos.py:3"], found


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs/api.md").read_text()
    names = [*rj.__all__, *rj.datasets.__all__, *rj.report.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
