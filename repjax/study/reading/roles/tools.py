"""Apply the conventions of the tool that wrote a table: a proteomics search, or qPCR."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repjax.core.names import counted, listing, simplified
from repjax.study.reading.options import Options
from repjax.study.reading.tables.table import Table, Unread


class Tool(NamedTuple):
    """A program or an instrument, and the titles by which its tables are recognised and read.

    The titles in `signs`, `genes` and `values` are `simplified`.

    Attributes:
        signs: sets of titles, of which the table has all of one.
        quantities: what it reports, the usual one first, each with a pattern for a sample's title.
        genes, values: the titles of a long table's columns, the usual one first.
        is_search: whether it is a search for proteins; or else it measures wells.
    """

    name: str
    signs: tuple[set[str], ...]
    quantities: dict[str, str]
    genes: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    is_search: bool = True

    def quantity_of(self, title: str) -> str:
        """Return which of the `quantities` a column holds, or "" for none."""
        spaced = title.casefold().replace("_", " ")
        return next((k for k, form in self.quantities.items() if re.fullmatch(form, spaced)), "")


_CYCLES = "ct", "cт", "cq", "crt"
TOOLS = (  # the first that fits counts
    Tool(
        "DIA-NN",
        ({"proteingroup", "genes"}, {"proteingroup", "proteinnames"}, {"proteingroup", "run"}),
        {},
        genes=("proteingroup",),
        values=("pgmaxlfq", "pgnormalised", "pgquantity"),
    ),
    Tool(
        "MaxQuant",
        ({"proteinids"}, {"majorityproteinids"}, {"leadingrazorprotein"}),
        {
            "LFQ intensity": r"lfq\W?intensity\W.+",
            "Reporter intensity corrected": r"reporter\Wintensity\Wcorrected\W.+",
            "Intensity": r"intensity\W.+",
            "iBAQ": r"ibaq\W(?!peptides).+",
            "others": r"(reporter|peptides|razor|unique|sequence|identification|ms\W?ms|top3)\W.+",
        },
    ),
    Tool(
        "FragPipe",
        (
            {"protein", "proteinid", "entryname"},
            {"proteinid", "proteinprobability"},
            {"combinedtotalpeptides"},
        ),
        {
            "MaxLFQ Intensity": r".+(?<!unique)(?<!total)\Wmaxlfq\Wintensity",
            "Razor Intensity": r".+\Wrazor\Wintensity",
            "Intensity": r".+(?<!unique)(?<!total)(?<!maxlfq)(?<!razor)\Wintensity",
            "Spectral Count": r".+(?<!unique)(?<!total)(?<!combined)\Wspectral\Wcount",
            "others": r".+\W(unique|total)\W(intensity|spectral\Wcount)|.+\Wmatch\Wtype",
        },
    ),
    Tool(
        "qPCR",
        ({"targetname"}, {"detectorname"}, {"well", "target"}, {"well", "detector"}),
        {},
        genes=("targetname", "target", "detectorname", "detector"),
        values=_CYCLES,
        is_search=False,
    ),
)
_FLAGS = {"reverse", "potentialcontaminant", "contaminant", "onlyidentifiedbysite", "decoy"}
_Q_VALUES = {"globalpgqvalue", "libpgqvalue"}
_MAX_Q_VALUE = 0.01
_IDS = {"proteinids", "majorityproteinids", "protein", "proteingroup"}
_NO_SAMPLE = re.compile(r"(nrt|ntc|nac|npc|(neg|pos)\w*[ _]?ctrl|std|standard)\b", re.IGNORECASE)
_MOST_CYCLES = 60
_FALSE_HIT = re.compile(r"(rev_|con__|contam_|cont_|crap[-_]|decoy_)", re.IGNORECASE)


def apply_tool_conventions(
    table: Unread, listed: Collection[str], options: Options
) -> tuple[Unread, Options]:
    """Return the table without false hits, and options that choose its tool's usual quantity.

    A column whose whole title is `listed` in the sample sheet has been chosen already.
    """
    titles = {simplified(title): title for title in table.header}
    signed = (tool for tool in TOOLS if any(sign <= titles.keys() for sign in tool.signs))
    tool = next(signed, None) or _by_usual_quantity(table.header)
    if tool is None:
        return table, options
    gene = [titles[title] for title in tool.genes if title in titles]
    value = [titles[title] for title in tool.values if title in titles]
    if gene and value:
        options = replace(options, gene=options.gene or gene[0], value=options.value or value[0])
        taken = f"{options.value!r} of each {options.gene!r}"
        options.note(f"{table.name}: took {taken}, as {tool.name} writes them")
    elif not any(title in listed for title in table.header):
        options = _with_quantity(table, tool, options)
    if not tool.is_search:
        return _without_void_wells(table, options), options
    counts = "count" in (options.value or "").casefold() or options.zero_is_gap is False
    cleaned = table._replace(
        read=lambda text: _true_hits(table.read({*text, *_false_hit_columns(table)}), options)
    )
    return cleaned, replace(options, zero_is_gap=not counts)


def _by_usual_quantity(header: list[str]) -> Tool | None:
    """Return the tool that writes titles such as `LFQ intensity S1`, or None.

    A table that has lost a search's other columns still has those.
    """
    titles = [title for title in header if "lfq" in title.casefold()]
    usual = (tool for tool in TOOLS for title in titles if "LFQ" in tool.quantity_of(title))
    return next(usual, None)


def _with_quantity(table: Unread, tool: Tool, options: Options) -> Options:
    """Return options that ignore the columns of every quantity but the wanted one."""
    columns: dict[str, list[str]] = {}
    for title in table.header:
        columns.setdefault(tool.quantity_of(title), []).append(title)
    known = [kind for kind in tool.quantities if kind in columns and kind != "others"]
    wanted = [kind for kind in known if simplified(options.value or kind) == simplified(kind)]
    if not wanted:
        return options
    others = [kind for kind in known if kind != wanted[0]]
    choice = f"; --value can also be {listing(others)}" if others else ""
    options.note(f"{table.name}: took {tool.name}'s {wanted[0]!r}{choice}")
    unwanted = {t.casefold() for kind in columns.keys() - {"", wanted[0]} for t in columns[kind]}
    zero_is_gap = False if "Count" in wanted[0] else None
    return replace(options, value=None, ignore=options.ignore | unwanted, zero_is_gap=zero_is_gap)


def _false_hit_columns(table: Unread | Table) -> list[int]:
    """Return the columns that can tell a false hit: flags, protein ids and q-values."""
    return [
        at
        for at, title in enumerate(table.header)
        if simplified(title) in _FLAGS | _IDS | _Q_VALUES
    ]


def _true_hits(table: Table, options: Options) -> Table:
    """Drop decoys, contaminants and unsure identifications, unless `--keep` names them."""
    false, unsure, kept = np.zeros((3, len(table.frame)), bool)
    for column in _false_hit_columns(table):
        title = simplified(table.header[column])
        labels = table.labels(column)
        if title in _Q_VALUES:
            unsure |= labels.where(lambda name: (table.number(name) or 0) > _MAX_Q_VALUE)
        elif title in _FLAGS:
            false |= labels.where(lambda name: name.casefold() in ("+", "1", "true"))
        else:
            false |= labels.where(_FALSE_HIT.match)
            kept |= labels.where(options.keeps)
    unsure_hits = f"protein groups with a q-value over {_MAX_Q_VALUE}"
    for what, rows in {"decoys and contaminants": false, unsure_hits: unsure}.items():
        if count := np.count_nonzero(rows & ~kept):
            options.note(f"{table.name}: left out {counted(count, 'row')} of {what} (see --keep)")
    return table.rows(~(false | unsure) | kept)


def _without_void_wells(source: Unread, options: Options) -> Unread:
    """Return a qPCR table that drops its unusable wells when it is read.

    Those are the wells that the operator omitted, controls, and wells with a code such as 999 for
    no amplification.
    """
    titles = [simplified(title) for title in source.header]
    marks = [at for at, title in enumerate(titles) if title in ("omit", "content", "task")]

    def read(text: Collection[int]) -> Table:
        table = source.read({*text, *marks})
        void = np.zeros(len(table.frame), bool)
        for labels in map(table.labels, marks):
            void |= labels.where(lambda name: simplified(name) == "true" or _NO_SAMPLE.match(name))
        value = simplified(options.value or "")
        if value in _CYCLES and value in titles:
            cycles = table.numbers([titles.index(value)], lambda _: None)[:, 0]
            void |= (cycles <= 0) | (cycles > _MOST_CYCLES)
        if void.any():
            wells = counted(np.count_nonzero(void), "well")
            options.note(f"{table.name}: left out {wells} as omitted, a control, or with no Ct")
        return table.rows(~void)

    return source._replace(read=read)
