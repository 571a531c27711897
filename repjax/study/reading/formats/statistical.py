"""The files of SAS, Stata and SPSS, through pyreadstat, which makes their missing codes gaps."""

import codecs
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import pandas as pd

from repjax.core.names import cell_text, simplified
from repjax.study.cohort.meanings import names_a_harm
from repjax.study.reading.formats.contents import Contents, library, parsing
from repjax.study.reading.options import Options
from repjax.study.reading.raw import limits
from repjax.study.reading.raw.source import Source
from repjax.study.reading.roles import columns
from repjax.study.reading.roles.vocabulary import is_unknown
from repjax.study.reading.tables.numbers import readings
from repjax.study.reading.tables.table import from_frame

# How the content starts, what it then is, and pyreadstat's function for it.
_KINDS = (
    (rb"HEADER RECORD\*{7}LIB", "SAS transport file", "read_xport"),
    (rb"\0{12}\xc2\xea\x81\x60", "SAS data set", "read_sas7bdat"),
    (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", "Stata file", "read_dta"),
    (rb"\$FL[23]", "SPSS file", "read_sav"),
)


class _TimeFormat(NamedTuple):
    """The display formats of a kind of time, its origin (none for a duration) and its unit."""

    pattern: str
    origin: datetime | None
    seconds: float = 1


_1960, _GREGORIAN, _DAY = datetime(1960, 1, 1), datetime(1582, 10, 14), 86_400
_SAS = (
    _TimeFormat(r"DATETIME|DATEAMPM|MDYAMPM|DT|NLDATM|([EB]|IS)8601D[TNZ]", _1960),
    _TimeFormat(r"TIME|HHMM|HOUR|MMSS|TOD|NLTIM|([EB]|IS)8601T[MZ]", None),
    _TimeFormat(r"(NL)?DATE|DDMM|MMDD|YY|MMYY|MONYY|W(EEK|ORD)DAT|JULIAN|\w+8601DA", _1960, _DAY),
)
_TIME_FORMATS = {
    "read_xport": _SAS,
    "read_sas7bdat": _SAS,
    "read_dta": (_TimeFormat(r"%-?t[cC]", _1960, 1e-3), _TimeFormat(r"%-?t?d", _1960, _DAY)),
    "read_sav": (
        _TimeFormat(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", _GREGORIAN),
        _TimeFormat(r"[DM]?TIME", None),
    ),
}
_CODES = re.compile(r"[<>=\s]*-?[\d.]+")


def _kind(source: Source) -> tuple[str, str] | None:
    """Return the name of the file's format and pyreadstat's function for it, or None."""
    return next(((kind, f) for sign, kind, f in _KINDS if re.match(sign, source.content)), None)


def recognises(source: Source) -> bool:
    """Return whether the file starts as one of SAS, Stata or SPSS does."""
    return _kind(source) is not None


def read(source: Source) -> Contents:
    """Return the file's one table, with the labels of values in place of their codes."""
    options = source.options
    kind, function = _kind(source) or ("", "")
    reader = getattr(library("pyreadstat", "stats", source, f"a {kind}"), function)
    with parsing(source, kind):
        if function == "read_xport" and len(source.content) % 80:  # it does not say its length
            raise ValueError("its last record is incomplete")
        try:
            frame, about = _table(reader, source, options.encoding)
        except UnicodeDecodeError:
            options.note(f"{source.name}: is not UTF-8, so it is read as Windows-1252 (--encoding)")
            frame, about = _table(reader, source, "cp1252")
    for name, form in about.original_variable_types.items():
        frame[name] = _as_times(frame[name], form or "", _TIME_FORMATS[function])
    labels = {name: label or "" for name, label in about.column_names_to_labels.items()}
    titles = _titles(labels, options)
    responses = columns.candidates(titles, "response", options.response)
    for at, name in enumerate(frame.columns):
        # `--good 1` and `--good '<=2'` speak of the response's codes.
        if titles[at] == options.event:
            asked = options.event_is
        elif at in responses:
            asked = options.good or options.grades
        else:
            asked = ()
        is_score = at in responses and bool(options.better) and not options.grades
        by_code = all(map(_CODES.fullmatch, asked)) if asked else is_score
        if coded := about.variable_value_labels.get(name):
            frame[name] = _labelled(frame[name], coded, keep_codes=by_code)
    return Contents(from_frame(frame.set_axis(titles, axis=1), source.name, options.decimal))


def _table(reader: Callable[..., Any], source: Source, encoding: str | None) -> Any:
    """Return a file's frame and its description, with every time as a plain number."""
    # ReadStat knows an encoding as iconv does, to which Python's "latin-1" is unknown.
    encoding = encoding and codecs.lookup(encoding).name.replace("_", "-")
    _, about = reader(source.stream(), metadataonly=True, encoding=encoding)
    limits.check_values(source.name, about.number_rows or 1, about.number_columns)
    return reader(source.stream(), encoding=encoding, disable_datetime_conversion=True)


def _as_times(column: pd.Series, form: str, known: Sequence[_TimeFormat]) -> pd.Series:
    """Return numbers as the dates or the hours that their display format makes of them."""
    found = next((each for each in known if re.match(each.pattern, form)), None)
    if found is None or column.dtype.kind not in "iuf":
        return column
    seconds = column * found.seconds
    origin = found.origin
    if origin is None:
        return (seconds / 3600).map("{:.10g} hours".format, na_action="ignore")
    seconds = seconds.where(seconds.abs() < 4e10).round()  # further ones are codes for a gap
    return seconds.map(lambda each: cell_text(origin + timedelta(seconds=each)), na_action="ignore")


def _titles(labels: dict[str, str], options: Options) -> list[str]:
    """Return a title for each variable: its name, or its label where only that gives its role.

    A response whose label names a harm has that label added to its name.
    """
    names = list(labels)
    wanted = []
    roles: tuple[columns.Role, ...] = "patient", "visit", "response", "gene", "value", "sample"
    asked = [(role, getattr(options, role)) for role in roles]
    asked += [
        ("covariates", name)
        for name in (*options.covariates, *options.adjust, options.group, options.event)
        if name
    ]
    for role, given in asked:
        if (given or role in roles[:3]) and not columns.has(names, role, given):
            wanted += columns.candidates([*labels.values()], role, given)[:1]
    titles = [labels[name] if at in wanted else name for at, name in enumerate(names)]
    for at in columns.candidates(titles, "response", options.response):
        if at not in wanted and names_a_harm(labels[names[at]]):
            titles[at] += f" ({labels[names[at]]})"
    return titles


def _is_gap(label: str) -> bool:
    """Return whether a value's label means that it is missing.

    The label None and a minus sign do not, since they are grades of a symptom or of a test.
    """
    return is_unknown(label) and simplified(label) not in ("none", "")


def _labelled(column: pd.Series, labels: Mapping[Any, str], keep_codes: bool) -> pd.Series:
    """Return a column's labels in place of its codes, as categories in the codes' order.

    The codes stay if the labels only mark a scale's ends, or if `keep_codes` and no label is a
    number. A code whose label is such as "not done" is a gap.
    """
    column = column.mask(column.isin([code for code, text in labels.items() if _is_gap(text)]))
    codes = sorted(column.dropna().unique())
    keep_codes &= not any(map(readings, labels.values()))  # unless the labels are numbers too
    if keep_codes or 2 * sum(code in labels for code in codes) <= len(codes):
        return column
    texts = {code: labels.get(code, cell_text(code)) for code in codes}
    order = pd.CategoricalDtype([*dict.fromkeys(texts.values())], ordered=True)
    return column.map(texts).astype(order)
