"""A file for each sample, as quantifiers write them and GEO ships them, merged into one matrix."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repjax.core.names import counted, listing, shared_ending, shared_start, simplified
from repjax.errors import InputError
from repjax.study.reading.formats.contents import Contents
from repjax.study.reading.raw import limits
from repjax.study.reading.raw.source import Bundle, Source
from repjax.study.reading.roles import columns
from repjax.study.reading.roles.vocabulary import COUNTER, GENE_FACTS
from repjax.study.reading.tables import delimited
from repjax.study.reading.tables.numbers import is_missing, readings
from repjax.study.reading.tables.table import Unread, from_matrix

# Where a tool writes several files for a sample, the first of these that is there counts.
_PREFERRED = (
    *("quant.genes.sf", "quant.sf", "abundance.tsv"),  # salmon and kallisto
    *("genes.results", "isoforms.results", "readspergene.out.tab"),  # RSEM and STAR
)
_NO_TABLE = re.compile(r"\.(json|log|out|html?|pdf|png|h5|ba[mi]|bw|bigwig|summary|sh|md5|ya?ml)$")
_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$")
_COUNT_TITLES = (
    "numreads",
    "estcounts",
    "expectedcount",
    "newestreads",
    "count",
    "counts",
    "rawcount",
)
_GENE_TITLES = "gene", "geneid", "name", "targetid", "transcriptid"
_STAR = "unstranded", "forward", "reverse"
_STRANDED = 0.8  # of the two strands' reads, on one of them


class _SampleValues(NamedTuple):
    """One file's `values[gene, column]`: one column, or STAR's three."""

    genes: np.ndarray
    values: np.ndarray
    titles: tuple[str, ...]


def read(bundle: Bundle) -> Contents:
    """Merge the samples' files into one genes × samples matrix.

    Each sample is named by what its path does not share with the others.
    """
    paths = sample_files(bundle)
    options = bundle.options
    named = dict(zip(paths, _sample_names(paths), strict=True))
    names = {path: name for path, name in named.items() if not options.ignores(name)}
    if not names:
        raise InputError(f"{bundle.name}: --ignore leaves no sample")
    files = _aligned(bundle, list(names))
    first = next(files)
    limits.check_values(bundle.name, len(names), *first.values.shape)
    values = np.empty((len(first.titles), len(names), len(first.genes)))
    values[:, 0] = first.values.T
    for place, file in enumerate(files, 1):
        values[:, place] = file.values.T
    column = _strand(values, first.genes) if len(first.titles) > 1 else 0
    title = first.titles[column]
    chosen = "" if title.startswith("#") else f"the column {title!r} of "
    merged = f"{chosen}{counted(len(names), 'file')}, such as {paths[0]!r}"
    options.note(f"{bundle.name}: merged {merged}; see --value")
    table = from_matrix(values[column].T, first.genes, names.values(), bundle.name)
    ignored = {name.casefold() for path, name in named.items() if path not in names}
    rest = replace(options, value=None, gene=None, ignore=options.ignore - ignored)
    return Contents(table, layout="a file for each sample", options=rest)


def sample_files(bundle: Bundle) -> list[str]:
    """Return the paths of the files that each hold a sample's values; refuse a bundle with none."""
    plain = {path: _COMPRESSED.sub("", path.casefold()) for path in bundle.members}
    for ending in _PREFERRED:
        if found := [path for path, name in plain.items() if name.endswith(ending)]:
            return found
    if found := [path for path, name in plain.items() if not _NO_TABLE.search(name)]:
        return found
    raise InputError(
        f"{bundle.name}: has no table among its files ({listing(list(plain)) or 'none'})"
    )


def _sample_names(paths: list[str]) -> list[str]:
    """Return a sample's name for each path, without the folders and the ending that all have.

    >>> _sample_names(["out/S1/quant.sf", "out/S11/quant.sf.gz"])
    ['S1', 'S11']
    """
    names = [_COMPRESSED.sub("", path) for path in paths]
    if len(names) == 1:
        folder, _, file = names[0].rpartition("/")
        by_folder = folder and file in _PREFERRED
        return [folder.rpartition("/")[2] if by_folder else file.partition(".")[0]]
    start = shared_start(names).rfind("/") + 1
    ending = shared_ending([name[start:] for name in names])
    # An ending with a digit may be a visit that all samples have.
    cut = re.search(r"[/._-]\D*$", ending)
    short = [name[start : len(name) - len(cut[0] if cut else "")] for name in names]
    return short if len(set(short)) == len(short) and all(short) else paths


def _aligned(bundle: Bundle, paths: list[str]) -> Iterator[_SampleValues]:
    """Yield each file's values in the order of the first one's genes, and refuse other genes."""
    first = _read_sample(bundle.open(paths[0]))
    odd = {}
    yield first
    for path in paths[1:]:
        file = _read_sample(bundle.open(path), first.genes)
        if file.titles != first.titles and (len(file.titles) > 1 or len(first.titles) > 1):
            raise InputError(f"{bundle.name}: {path!r} and {paths[0]!r} have different columns")
        if np.array_equal(file.genes, first.genes):
            yield file
        elif sorted(file.genes) == sorted(first.genes):
            wanted, given = (np.argsort(each.genes, kind="stable") for each in (first, file))
            yield file._replace(values=file.values[given[np.argsort(wanted)]])
        else:
            odd[path] = sorted({*file.genes} ^ {*first.genes})
    if odd:
        example = listing(next(iter(odd.values())), 3) or "their repeats"
        raise InputError(
            f"{bundle.name}: the genes of {listing(list(odd))} differ from those of {paths[0]!r}, "
            f"as in {example}; quantify all against one reference, or leave a sample out with "
            "--ignore"
        )


def _read_sample(source: Source, usual: np.ndarray | None = None) -> _SampleValues:
    """Read one sample's genes and values.

    `usual` are the first file's genes, whose names need no tidying if this file has the same.
    """
    unread = _table(source)
    options = source.options
    column = _gene_column(unread, options.gene)
    table = unread.read({column})
    chosen = _value_columns(unread, column, source)
    genes = table.frame[column].to_numpy(object)
    if usual is None or not np.array_equal(genes, usual):  # tidying names takes most of the time
        genes = np.array(table.labels(column).cells(), object)
    values = table.numbers(chosen, options.note)
    filled = (genes != "") | ~np.isnan(values).all(axis=1)
    return _SampleValues(genes[filled], values[filled], tuple(table.titles(chosen)))


def _gene_column(table: Unread, given: str | None) -> int:
    """Return the column of the genes' names: the `given` one, or as a rule the first.

    If the first holds only numbers, a column with a title such as `gene_id` is preferred.
    """
    if given:
        return columns.require(table, "gene", given)
    titles = [simplified(title) for title in table.header]
    is_number = all(map(readings, filter(None, table.preview[0])))
    return next((at for at, title in enumerate(titles) if is_number and title in _GENE_TITLES), 0)


def _table(source: Source) -> Unread:
    """Return one sample's file as a table.

    HTSeq and STAR write no header, so one is put before the first line.
    """
    text = source.text.lstrip(b"\n")
    line = text[: 2**12].partition(b"\n")[0].decode(errors="ignore")
    mark = next((mark for mark in "\t;, " if mark in line), "\t")
    cells = [cell.strip(' "') for cell in line.rstrip(f"{mark}\r").split(mark)]
    before = 0
    has_value = len(cells) > 1 and (readings(cells[-1]) or is_missing(cells[-1]))
    if cells[0] and has_value and not _is_title(cells[0]):
        is_star = len(cells) == 4 and all(map(readings, cells[1:]))
        titles = _STAR if is_star else [f"#{place}" for place in range(2, len(cells) + 1)]
        text = mark.join(["gene", *titles]).encode() + b"\n" + text
        before = -1  # the added header is no line of the file
    return delimited.parse(
        text, source.name, lambda _: False, source.options.decimal, lambda _: None, before
    )


def _is_title(cell: str) -> bool:
    """Return whether a file's first cell starts a header or a comment, and so names no gene."""
    return cell.startswith("#") or columns.has([cell], "gene", None)


def _value_columns(table: Unread, genes: int, source: Source) -> list[int]:
    """Return the columns of values: the one asked for, a tool's counts, or the only numeric one.

    STAR's counts are three columns, and all others are one.
    """
    if source.options.value is not None:
        return [columns.require(table, "value", source.options.value)]
    titles = [simplified(title) for title in table.header]
    if known := [titles.index(title) for title in _COUNT_TITLES if title in titles]:
        return known[:1]
    if "unstranded" in titles:
        start = titles.index("unstranded")
        return list(range(start, min(start + 3, len(titles))))
    numeric = [
        column
        for column, cells in enumerate(table.preview)
        if column != genes and titles[column] not in GENE_FACTS and any(map(readings, cells))
    ]
    if len(numeric) != 1:
        raise InputError(
            f"{source.name}: has {len(numeric)} columns of numbers among "
            f"{listing(table.header, 12)}, where a sample's file has one; name it with --value. If "
            "it is a whole matrix, give that file itself, and keep other tables out of the folder"
        )
    return numeric


def _strand(values: np.ndarray, genes: np.ndarray) -> int:
    """Return which of STAR's counts to use: 0 for unstranded, 1 for forward or 2 for reverse.

    A strand is chosen if it has nearly all reads. `values` is `[column, sample, gene]`.
    """
    real = np.array([not COUNTER.fullmatch(gene) for gene in genes])
    forward, reverse = np.nansum(values[1:], axis=1) @ real
    share = forward / max(forward + reverse, 1)
    if share > _STRANDED:
        return 1
    if share < 1 - _STRANDED:
        return 2
    return 0
