"""Formats that are not read, so that the refusal can name what a file really is."""

import re
from typing import NoReturn

from repjax.errors import InputError
from repjax.study.reading.raw.source import Source

_EXPORT, _UNPACK = "export its table as CSV", "unpack it, and name the table"
_QUANTIFY = "count its reads by gene first, and give the matrix of counts"
_MERGE = "give the folder of all samples' files, or merge them into one matrix"
# How the content starts, what it then is, and what to do.
_SIGNATURES = [
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"%PDF", "a PDF document", _EXPORT),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "give the table that it shows"),
    (rb"ARROW1|FEA1", "a Feather file", "save it as Parquet"),
    (rb"\x93NUMPY", "a NumPy array, which has no names", _EXPORT),
    (rb"\x80[\x02-\x05][\x95c}\](]", "a Python pickle, which could run code", _EXPORT),
    (rb"SQLite format 3", "an SQLite database", _EXPORT),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"\*\*COMPRESSED\*\* ", "a SAS CPORT file", "save it as XPORT or .sas7bdat"),
    (rb".{40}ASCII SPSS PORT", "an SPSS portable file", "save it as .sav"),
    (rb"BAM\x01|CRAM[\x01-\x04]|@HD\tVN", "aligned reads", _QUANTIFY),
    (rb"@[^\n]*\n[ACGTN]+\r?\n\+|>[^\n]*\n[ACGTN]{20}", "FASTQ or FASTA sequences", _QUANTIFY),
    (rb"%%MatrixMarket", "a Matrix Market file, which has no names", "save it as .h5ad"),
    (rb"\^(DATABASE|SERIES|DATASET) =", "a GEO SOFT file", "fetch the series matrix instead"),
    (rb"<Header>\s+FileVersion", "one sample's NanoString RCC file", _EXPORT),
    (rb"Name\tLength\tEffectiveLength\tTPM\tNumReads\r?\n", "one sample from salmon", _MERGE),
    (rb"target_id\tlength\teff_length\test_counts\ttpm\r?\n", "one sample from kallisto", _MERGE),
    (rb"\w+\t[\w()]+\tlength\teffective_length\texpected_count\t", "one sample from RSEM", _MERGE),
    (rb"N_unmapped(\t\d+){3}\r?\n", "one sample from STAR", _MERGE),
    (rb"N_unmapped\t", "STAR's counts without a header", "add a first line of sample ids"),
    (rb"#mpa_.*\n#clade_name\t\w+\trelative_abundance", "one sample from MetaPhlAn", _MERGE),
    (rb"name\ttaxonomy_id\ttaxonomy_lvl\tkraken_assigned", "one sample from Bracken", _MERGE),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with `git lfs pull`"),
    (rb"\s*<(?i:!doctype html|html)", "a web page", "download the file itself"),
    (rb"\s*<\?xml", "XML", _EXPORT),
    (rb'\s*(\[\s*)?\{\s*"', "JSON", _EXPORT),
]


def _identify(source: Source) -> str | None:
    """Return what the file is and what to do about it, or None if its start is not known."""
    start = source.content[:2000]
    found = (
        f"{kind}; {remedy}" for sign, kind, remedy in _SIGNATURES if re.match(sign, start, re.S)
    )
    return next(found, None)


def recognises(source: Source) -> bool:
    """Return whether the file is of a known kind that holds no cohort."""
    return _identify(source) is not None


def read(source: Source) -> NoReturn:
    """Refuse the file, saying what it is and what to do instead."""
    raise InputError(f"{source.name}: is {_identify(source)}")
