"""Options that several commands share, declared once as dataclasses."""

import inspect
import os
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import repjax as rj
from repjax.cli import output
from repjax.errors import InputError

Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
# Typer knows no `Literal` in every version that we allow, and the functions check the word.
MethodName = Annotated[
    Any,
    Option(help="rep, the paper's method, or rep-plus.", parser=lambda name: name, metavar="NAME"),
]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="From `repjax fit`.")]
Seed = Annotated[int, Option(help="Seed of the folds.")]
Visit = Annotated[
    str | None,
    Option(metavar="VISIT", help="Make the main test at this visit; by default, over all."),
]

invocation: ContextVar[str] = ContextVar("invocation", default="")  # the command, as it was typed


def _search(text: str, *names: str) -> Any:
    """Return a typer option that --help lists under "Model and search"."""
    return Option(*names, help=text, rich_help_panel="Model and search")


@dataclass
class SearchOptions:
    """The options of a search: the grid, the folds and the memory budget."""

    rank: Annotated[str | None, _search("Ranks to try; by default 2,3,4,5.")] = None
    lam: Annotated[str | None, _search("Ridge weights; by default 0.01,0.1,1,10.")] = None
    rho: Annotated[str | None, _search("Feedback weights; by default 0.3,1,3,10.")] = None
    reg: Annotated[str | None, _search("The factors' ridge weights; by default 0.1.")] = None
    random: Annotated[
        int | None,
        _search("Draw so many cells, between the ends of those lists, in place of a grid."),
    ] = None
    scale: Annotated[bool, _search("Divide each gene by its standard deviation.")] = True
    folds: Annotated[int | None, _search("Folds of patients; by default one each.")] = None
    seed: Annotated[int, _search("Seed of the folds and the factors' start.")] = 0
    memory: Annotated[str | None, _search("Budget such as 4GiB; by default half of all.")] = None

    def arguments(self, tuning: bool = True) -> dict[str, Any]:
        """Return these options as keyword arguments of `rj.sweep`.

        Without `tuning`, rep-plus searches only if --lam or --rho is given.
        """
        return {
            "grid": self._grid(tuning),
            "scale": self.scale,
            "folds": self.folds,
            "key": random_key(self.seed),
            "memory": self.memory,
        }

    def _grid(self, tuning: bool) -> "rj.Grid | rj.Candidates":
        """Return the grid of the given axes, or for --random a sample between their ends."""
        from repjax.core import checks
        from repjax.methods.grid import DefaultGrid

        given = {name: getattr(self, name) for name in ("rank", "lam", "rho", "reg")}
        axes: Any = {
            name: _parse_axis(name, text) for name, text in given.items() if text is not None
        }
        if self.random is None:
            grid_type = rj.Grid if tuning or self.lam or self.rho else DefaultGrid
            return grid_type(**axes)
        ends: Any = {name: (min(values), max(values)) for name, values in axes.items()}
        count = checks.count("--random", self.random)
        return rj.Candidates.sample(random_key(self.seed), count, **ends)


@dataclass
class ClassifierOptions:
    """The options that choose among the paper's family of classifiers, named as in `fit`."""

    loss: Annotated[str, _search("hinge or cross-entropy.")] = "hinge"
    l1: Annotated[float | None, _search("Weight of an l1 penalty.")] = None
    l1_radius: Annotated[float | None, _search("Bound on the weights' l1 norm.")] = None
    nonnegative: Annotated[bool, _search("Allow no negative weight.", "--nonnegative")] = False
    max_genes: Annotated[int | None, _search("Use at most this many genes: a panel.")] = None


@dataclass
class Runtime:
    """The options of every command that compiles. Creating an instance sets up the cache."""

    json: Json = False
    no_cache: Annotated[
        bool, Option("--no-cache", envvar="REPJAX_NO_CACHE", help="Keep no compiled programs.")
    ] = False

    def __post_init__(self) -> None:
        # XLA logs a harmless complaint about CPU features at every hit (jax-ml/jax#38445).
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        import jax

        from repjax.runtime import cache

        jax.config.update("jax_enable_compilation_cache", False)  # ours spares tracing too
        cache.folder = None
        try:
            if not self.no_cache:
                cache.enable_cache()
        except InputError as error:
            output.note(f"warning: {error}")


def random_key(seed: int) -> Any:
    """Return the JAX random key for a --seed, which may be any integer."""
    import jax

    return jax.random.key(seed % 2**32)


def _parse_axis(name: str, text: str) -> list[Any]:
    """Parse the comma-separated values of the option `name`: integers for rank, else floats."""
    kind, wanted = (int, "whole numbers") if name == "rank" else (float, "numbers")
    try:
        return [kind(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise InputError(f"--{name} takes {wanted} separated by commas, not {text!r}") from None


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of a command's dataclass parameters as options of their own."""
    groups: dict[str, type] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def run(**given: Any) -> None:
        built = {}
        for name, group in groups.items():
            fields = inspect.signature(group).parameters
            built[name] = group(**{field: given.pop(field) for field in fields})
        command(**given, **built)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
