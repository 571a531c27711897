"""The words by which columns and rows are known. Names here are `simplified`."""

import re

from repjax.core.names import simplified, words
from repjax.study.reading.tables.numbers import is_missing

# A role's own name wins over these. Of two of these, the user must choose.
USUAL_NAMES = {
    "patient": words("patientid subject subjectid individual participant participantid donor"),
    "visit": words("visitid time timepoint day days week weeks month months"),
    "response": words("responder responsestatus outcome"),
    "gene": words("geneid genename genesymbol symbol probe probeid feature"),
    "value": words("expression count counts"),
    "sample": words("sampleid samplename id run library libraryid geoaccession"),
}
VISIT_NUMBERS = "avisitn", "visitnum", "visitnumber"
# Failing those, the first of these that is there: CDISC's, REDCap's and QIIME's among them.
RARER_NAMES = {
    "patient": (
        *("usubjid", "subjid", "recordid", "hostsubjectid", "patientnumber", "patientno"),
        *("donorid", "individualid", "ptid", "animalid", "animal", "mouseid", "mouse"),
    ),
    "visit": (
        *("avisit", "visitname", "redcapeventname", "eventname", *VISIT_NUMBERS, "visitdate"),
        *("date", "studyday", "ady", "hours", "hour", "collectiondate", "sampledate"),
    ),
}
# GEOquery's `time:ch1`, ArrayExpress's `Factor Value[time]`, and `Time (weeks)`.
_DECORATED = re.compile(r"(.+)[:.]ch1|[\w ]+\[(.+)\]|(.+?) *\(.*\)")

# A title is clinical if it is one of these...
_CLINICAL_TITLES = set().union(
    *(USUAL_NAMES[role] for role in ("patient", "visit", "response")),
    *RARER_NAMES.values(),
    words(
        "index row id sampleid samplename year group label class phenotype condition run",
        "factor lane flowcell well",
        "rin rqn din dv200 libsize librarysize normfactors sizefactor sizefactors numotus",
        "ageyears weightkg heightcm dosemg ncountrna nfeaturerna",
        "cells ncells numcells totalcells cellcount ngene numi beadcount",
        "visitdy adt adtm atptn aseq studyid siteid armn sexn racen agegr1n pfs",
    ),
)
_CLINICAL_PATTERN = re.compile(r"|unnamed\d+|ageat\w+|redcap\w+|trt\d*[ap]n?")
_REDCAP_FIELD = re.compile(r"[a-z]\w*[a-z\d](___[a-z\d]+|_complete)")  # checkbox, form's state
# ...or if it has one of these words, and otherwise only those that qualify them.
_RESPONSE_WORDS = words("response responder responders resp outcome remission recist bor")
_CLINICAL_WORDS = _RESPONSE_WORDS | words(
    "patient subject sample visit time date day days week weeks month months nonresponder",
    "age sex gender bmi weight height dose score batch plate site center centre arm cohort",
    "treatment replicate survival reads depth library lib mapped mapping aligned alignment",
    "duplication rin qc purity concentration pct percent complete",
    "race ethnicity smoker smoking died death",
    "psbulk counts genes features umi umis events beads viability doublet injection",
)
_RESPONSE_QUALIFIERS = words(
    "best overall clinical treatment binary status at is final week wk",
    "baseline day month visit pre post",
)
_QUALIFIERS = _RESPONSE_QUALIFIERS | words(
    "id no nr num number n code group of to on in since from per non baseline diagnosis first",
    "study collection sequencing seq rna dna total raw unique uniquely size rate counts factor",
    "mt mito ribo rrna gc tumor tumour free progression event years yrs kg cm mg form",
    "order experiment start cells bead by top detected log1 p count deviation median warning",
)
_WORD = re.compile(r"[A-Z]?[a-z]+\d*|[A-Z]+(?![a-z])\d*|\d+")
_TIME = re.compile(r"(w|wk|week|d|day|m|mo|month|y|yr|v|t)?\d+")
_ANY_CLINICAL_WORD = re.compile("|".join(sorted(_CLINICAL_WORDS)))
_ANY_RESPONSE_WORD = re.compile("|".join(sorted(_RESPONSE_WORDS)))

# Columns of a matrix that describe a gene, and cannot name it.
GENE_FACTS = words(
    "chr chrom chromosome seqnames start end strand width length effectivelength efflength",
    "biotype genebiotype genetype gc",
)
CLASS_TITLES = words(
    "class classname codeclass type assaytype probetype featuretype controltype category status"
)
# In such a column, the classes of NanoString's, Olink's, SomaScan's and the arrays' controls.
CONTROL_CLASS = re.compile(
    r"pos(itive)?|neg(ative)?|spike(in)?|ligation|binding|purification|\w*(control|ctrl)\w*"
)
# Rows that count reads which went to no gene, that sum others, or that measure a control.
COUNTER = re.compile(
    r"__[a-zA-Z]\w*|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_[A-Z]\w+"
    r"|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique|\*"
    r"|(READS_)?(UNMAPPED|UNINTEGRATED|UNGROUPED|UNCLASSIFIED|UNKNOWN)(\|.*)?"
    r"|ERCC[-_.]\d{5}.*|AFFX[-_.].*|(POS|NEG)_[A-H](\W.*)?|NegProbe.*"
    r"|(?i:(grand )?totals?|sum|mean|average|median"
    r"|(total|sum of)[ _.]?(counts?|intensit(y|ies))|col(umn)?[ _.]?(sums?|means?|totals?)"
    r"|(inc(ubation)?|det(ection)?|ext(ension)?|amp(lification)?)[ _](control|ctrl)[ _\d]*)"
)
# HUMAnN's `PWY-5100|g__Blautia.s__Blautia_obeum`: a taxon under a name that is none.
STRATUM = re.compile(r"(?![a-z]__)[^|]+\|(g__[^|]+|unclassified)")
EXCEL_DATE = re.compile(
    r"\d\d?[-/. ]+(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)([-/ ]\d+)?"
    r"|(mar|sep|oct|dec)-\d\d|\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{4}",
    re.IGNORECASE,
)
_UNKNOWN = re.compile(
    r"unk(nown)?|ne|pending|refused|dontknow|(not|non|un|in)(evaluable|evaluated|assessed|assessable|available"
    r"|applicable|done|reported|recorded|known|determined)"
)


def spellings_in(name: str) -> list[str]:
    """Return the simplified parts of a cell such as `Responder (R)`, `CR/PR` or `1 = yes`.

    Each part is one way in which the cell says its response.
    """
    return [part for part in map(simplified, re.split(r"[()\[\]/,:=]| - | or ", name)) if part]


def is_unknown(name: str) -> bool:
    """Return whether a cell is a gap, or says that nobody knows."""
    return is_missing(name) or any(map(_UNKNOWN.fullmatch, spellings_in(name)))


def undecorated(title: str) -> str:
    """Return a title without what a repository or a unit adds, as `Time` for `Time (weeks)`."""
    found = _DECORATED.fullmatch(title) if title.endswith((")", "]", "ch1")) else None
    return "".join(found.groups("")) if found else title


def _is_made_of(title: str, main: set[str], others: set[str]) -> bool:
    """Return whether a title has one of the `main` words, and otherwise only `others` or times."""
    own = {word.lower() for word in _WORD.findall(title)}
    rest = own - main - others
    return bool(own & main) and "".join(title.split()).isascii() and all(map(_TIME.fullmatch, rest))


def is_clinical(title: str) -> bool:
    """Return whether a title names a fact about the patient, the visit or the sample's quality.

    >>> [is_clinical(title) for title in ("lib.size", "Age at diagnosis", "RIN1", "IFN response")]
    [True, True, False, False]
    """
    word = simplified(title)
    if (
        word in _CLINICAL_TITLES
        or _CLINICAL_PATTERN.fullmatch(word)
        or _REDCAP_FIELD.fullmatch(title)
    ):
        return True
    hint = _ANY_CLINICAL_WORD.search(word)
    return bool(hint) and _is_made_of(title, _CLINICAL_WORDS, _QUALIFIERS)


def names_a_response(title: str) -> bool:
    """Return whether a title names a response, as `response_wk12` or `Best overall response` do."""
    hint = _ANY_RESPONSE_WORD.search(title.lower())
    return bool(hint) and _is_made_of(title, _RESPONSE_WORDS, _RESPONSE_QUALIFIERS)


def besides_response(title: str) -> str:
    """Return what the title of a response says besides, such as its visit.

    >>> besides_response("Clinical response at week 12")
    'week 12'
    """
    plain = _RESPONSE_WORDS | {"clinical", "treatment", "status", "at", "is"}
    return " ".join(word for word in _WORD.findall(title) if word.lower() not in plain)
