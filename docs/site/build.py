"""Build the site, and fail on a broken link: python docs/site/build.py [FOLDER].

Its home is the README, and its reference comes from the docstrings and the commands' help.
"""

import inspect
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import typer
from sphinx.cmd.build import build_main

import repjax as rj
import repjax.sklearn
from repjax.cli import app

HERE = Path(__file__).parent
ROOT = HERE.parents[1]

MENU = {
    "Start": "tutorial guide",
    "For your study": "files checks commands",
    "For your code": "api solvers searching extending sharp-edges performance",
    "How it works": "evaluation rep-plus method results",
    "Reference": "numerics models cross-validation cohorts verdicts plots options",
    "Project": "upgrading contributing",
}
# The modules whose public names each page of the reference has. The first that fits counts.
REFERENCE = {
    "cross-validation": (
        "api.searching",
        "search",
        "methods.grid",
        "methods.candidates",
        "runtime",
    ),
    "models": ("api", "model", "methods", "solvers.svm.family", "study.models", "sklearn"),
    "numerics": ("solvers", "functional"),
    "cohorts": ("study.cohort", "study.reading", "datasets", "errors"),
    "plots": ("study.report",),
    "verdicts": ("study",),
}


def write_pages(folder: Path) -> None:
    """In the repository's layout, so that links work in both."""
    shutil.copytree(ROOT / "notebooks", folder / "notebooks")
    shutil.copytree(ROOT / "docs", docs := folder / "docs")
    for page in docs.glob("*.md"):
        page.write_text(page.read_text().replace("../README.md", "../index.md"))
    (folder / "index.md").write_text("\n".join([(ROOT / "README.md").read_text(), *_menu()]))
    (docs / "options.md").write_text("\n".join(_commands()))
    for page, named in _public_names().items():
        entries = [_entry(path, value) for path, value in named.items()]
        title = f"{page.capitalize()}\n{'=' * len(page)}"
        (docs / f"{page}.rst").write_text("\n\n".join([title, *entries]))


def _menu() -> Iterator[str]:
    for caption, pages in MENU.items():
        yield f"```{{toctree}}\n:hidden:\n:caption: {caption}"
        yield from (f"docs/{page}" for page in pages.split())
        yield "```"


def _entry(path: str, value: Any) -> str:
    """A class lists its methods and properties; its docstring has described its fields."""
    if not isinstance(value, type):
        return f".. autofunction:: {path}"
    own = (base for base in value.__mro__ if base.__module__.startswith("repjax"))
    members = {
        name: None
        for base in own
        for name, member in vars(base).items()
        if inspect.isfunction(member)
        or isinstance(member, property | classmethod | cached_property)
        if not name.startswith(("_", "tree_", "set_", "sheet"))
    }
    listed = f"\n   :members: {', '.join(members)}" if members else ""
    return f".. autoclass:: {path}{listed}"


def _public_names() -> dict[str, dict[str, Any]]:
    """By page, with the functions first."""
    modules = [rj, rj.functional, rj.datasets, rj.report, repjax.sklearn]
    named = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    pages: dict[str, dict[str, Any]] = defaultdict(dict)
    for path, value in sorted(named.items(), key=lambda item: isinstance(item[1], type)):
        if value not in modules:
            home = value.__module__.removeprefix("repjax.")
            page = next(page for page, homes in REFERENCE.items() if home.startswith(homes))
            pages[page][path] = value
    return pages


def _commands() -> Iterator[str]:
    """Options that share a panel of `--help` are listed once, at the end."""
    yield "# Commands and options"
    panels: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [_title(p) for p in command.params if p.param_type_name == "argument"]
        yield f"\n## repjax {name}\n\n`{' '.join(['repjax', name, *arguments])}`\n\n{command.help}"
        shared = [p for p in command.params if p.rich_help_panel]
        yield from _table([p for p in command.params if p not in shared])
        for panel in dict.fromkeys(p.rich_help_panel for p in shared):
            yield f"\nIt also takes the options of [{panel}](#{panel.lower().replace(' ', '-')})."
        for parameter in shared:
            panels[parameter.rich_help_panel][parameter.name] = parameter
    for panel, parameters in panels.items():
        yield f"\n## {panel}"
        yield from _table(list(parameters.values()))


def _table(parameters: list[Any]) -> Iterator[str]:
    yield "\n| Option | Meaning |\n|---|---|"
    for parameter in parameters:
        has_default = parameter.default is not None and not isinstance(parameter.default, bool)
        default = f" Default: `{parameter.default}`." if has_default else ""
        yield f"| `{_title(parameter)}` | {parameter.help}{default} |"


def _title(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    return " / ".join([*parameter.opts, *parameter.secondary_opts])


if __name__ == "__main__":
    site = sys.argv[1] if sys.argv[1:] else str(ROOT / "build/site")
    with TemporaryDirectory() as pages:
        write_pages(Path(pages))
        failed = build_main(["-qWE", "-c", str(HERE), "-d", f"{pages}/.trees", pages, site])
    print(f"Open {site}/index.html")
    sys.exit(failed)
