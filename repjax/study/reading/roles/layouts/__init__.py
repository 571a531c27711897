"""Bring each layout to one form, `Profiles`: a table of samples, and their expression."""

from collections.abc import Sequence
from dataclasses import replace

from repjax.core.names import listing, simplified
from repjax.errors import InputError
from repjax.study.reading.options import Options
from repjax.study.reading.roles import columns, joining, sample_names
from repjax.study.reading.roles.layouts import clinical, long, matrix, wide
from repjax.study.reading.roles.layouts.profiles import Profiles
from repjax.study.reading.roles.sheet import SampleSheet, holds_row_numbers
from repjax.study.reading.roles.vocabulary import USUAL_NAMES
from repjax.study.reading.tables.table import Unread

__all__ = ["Profiles", "describes", "with_sheet", "without_sheet"]

_ID_COLUMNS = 5  # an id column without a telling title is among the first


def without_sheet(source: Unread, options: Options) -> Profiles:
    """Return the profiles of a table that names its own patients and visits."""
    first_column = source.preview[0] if source.preview else []
    is_upright = columns.is_header(source.header, options)
    if not is_upright and columns.is_header([source.header[0], *first_column], options):
        source = wide.transposed(source)
    keys = columns.find_keys(source, options, is_sheet=False)
    if options.value is not None:
        gene: int | None = columns.require(source, "gene", options.gene)
    else:
        gene = columns.find(source, "gene", options.gene)
    if gene is None or gene in keys.columns or options.ignores(source.header[gene]):
        return wide.read(source, keys, options)
    return long.read(source, keys, gene, options)


def with_sheet(source: Unread, described: Unread, options: Options, own: Unread | None) -> Profiles:
    """Return the profiles of a table whose samples are `described` by a sample sheet.

    The table names its samples in its header or in a column, or by patient and visit.

    The file's `own` sheet serves if the one that is `described` does not list the samples.
    """
    if columns.is_header(source.header, options):
        if not columns.has(described.header, "patient", options.patient):
            raise InputError(
                f"{described.name}: has no patient column among {listing(described.header)}, but "
                f"{source.name} has; name it alike in both, or are the files the wrong way round?"
            )
        if not (_lists_samples(source, options) and _lists_samples(described, options)):
            alone = without_sheet(source, clinical.before_joining(source, options))
            return clinical.joined(alone, described, options)
    elif _lists_patients(described, options) and (
        by_sample := sample_names.sheet_of_samples(source, described, options)
    ):
        described = by_sample
    elif own and _adds_to(own, described, source, options):
        by_ids = replace(options, sample=own.ids)
        both = joining.joined(own.as_text(), described.as_text(), by_ids, overrule=True)
        described = both.unread()._replace(ids=own.ids)
    sheet = SampleSheet(described, options)
    ids = _id_column(source, sheet, options)
    if ids is None:
        return matrix.read(source, sheet, options)
    named = USUAL_NAMES["gene"] | {"gene"}
    if options.gene is not None or any(simplified(title) in named for title in source.header):
        return long.read_with_sheet(source, ids, sheet, options)
    return wide.read_with_sheet(source, ids, sheet, options)


def describes(described: Unread, source: Unread, options: Options) -> bool:
    """Return whether `described` is the sample sheet of `source`."""
    sheet = SampleSheet(described, options)
    in_header = _matched_share(sheet, source.header[1:])
    return in_header >= 0.5 or _id_column(source, sheet, options) is not None


def _adds_to(own: Unread, described: Unread, source: Unread, options: Options) -> bool:
    """Return whether the file's own sheet has the patients and visits that `described` lacks."""
    if not columns.is_header(own.header, options) or _lists_samples(described, options):
        return False
    return not (
        columns.is_header(described.header, options) and describes(described, source, options)
    )


def _lists_patients(table: Unread, options: Options) -> bool:
    """Return whether a table has a column of patients, and none of visits."""
    has_patients = columns.has(table.header, "patient", options.patient)
    return has_patients and not columns.has_visits(table.header, options)


def _lists_samples(table: Unread, options: Options) -> bool:
    """Return whether a table has sample ids, besides patients and visits."""
    others = [title for title in table.header if title != options.patient]
    return columns.is_header(table.header, options) and columns.has(
        others, "sample", options.sample
    )


def _matched_share(sheet: SampleSheet, names: Sequence[str]) -> float:
    """Return the fraction of `names` that the sheet's best column matches, or 0 if it is no id."""
    link = sheet.links(names)[0]
    return sheet.share(link, names) if sheet.tells_apart(link) else 0


def _id_column(source: Unread, sheet: SampleSheet, options: Options) -> int | None:
    """Return the column that holds the sheet's ids; or None, as when the header holds them."""
    in_header = _matched_share(sheet, source.header[1:])
    if in_header >= 0.9 or sheet.rivalry(sheet.links(source.header[1:])):
        return None
    # The first rows of a long table may all be of one control, so a plain title is enough.
    titles = {simplified(sheet.title_of_ids or "sample"), "sample", "sampleid", "samplename"}
    titled = [at for at, title in enumerate(source.header) if simplified(title) in titles]
    shares = [_matched_share(sheet, cells) for cells in source.preview[:_ID_COLUMNS]]
    fitting = [at for at, share in enumerate(shares) if share >= max(0.5, in_header)]
    fitting.sort(
        key=lambda at: (at not in titled, holds_row_numbers(source.header[at], source.preview[at]))
    )
    if titled and not in_header and not {*titled} & {*fitting}:
        return titled[0]
    return fitting[0] if fitting else None
