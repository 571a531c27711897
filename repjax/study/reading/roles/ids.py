"""Match a table's sample ids to a sheet's, although a tool may have decorated them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

Tokens = tuple[str, ...]
TOKEN = re.compile(r"[^\W\d_]+|\d+")
_MOST_TOKENS = 40
_FEWEST_NUMBERS = 3  # fewer may be the counts on the first line of a file that has no header


class Matches(NamedTuple):
    """The sheet's id for each of the table's that has one.

    Attributes:
        rivals: two of the table's ids and the one id of the sheet that both hold, if that is why
            none was matched.
    """

    ids: dict[str, str]
    rivals: tuple[str, str, str] | None = None


def _tokens(text: str) -> Tokens:
    return tuple(TOKEN.findall(text.casefold()))


def _unmangled(text: str) -> object:
    """Return a key for an id that survives the changes that R and Excel make.

    R's make.names turns 1001-3 into X1001.3, and Excel drops leading zeros.
    """
    tokens = _tokens(re.sub(r"^X(?=[\W\d_])", "", text))
    return tuple(token.lstrip("0") for token in tokens) or text


def by_spelling(ours: Iterable[str], theirs: Iterable[str]) -> Matches:
    """Match ids that are equal; or else equal but for case, or for punctuation and zeros."""
    found: dict[str, str] = {}
    left, free = {*ours} - {""}, {*theirs} - {""}
    keys: list[Callable[[str], object]] = [str, str.casefold, _unmangled]
    for key in keys:
        if not (left and free):
            break
        known = _by_unique_key(free, key)
        found |= {name: known[k] for k, name in _by_unique_key(left, key).items() if k in known}
        left, free = left - {*found}, free - {*found.values()}
    return Matches(found)


def _by_unique_key(names: Iterable[str], key: Callable[[str], object]) -> dict[object, str]:
    """Map each key to its name, leaving out the keys that several names share."""
    keyed = [(key(name), name) for name in names]
    counts = Counter(k for k, _ in keyed)
    return {k: name for k, name in keyed if counts[k] == 1}


def by_containment(ours: Sequence[str], theirs: Sequence[str], lanes: bool = False) -> Matches:
    """Match ids of which one holds the other, as `aligned/S01.bam` holds `S01`, if one to one.

    With `lanes`, several of ours may hold one, if they differ in numbers alone.

    >>> by_containment(["run1/1.bam", "run1/2.bam", "Length"], ["2", "1"]).ids
    {'run1/1.bam': '1', 'run1/2.bam': '2'}
    """
    pairs = _containing_pairs(ours, theirs)
    if not pairs:
        pairs = [(inner, outer) for outer, inner in _containing_pairs(theirs, ours)]
    if len(pairs) < _FEWEST_NUMBERS and all(our.isdigit() for our, _ in pairs):
        return Matches({})
    first: dict[str, str] = {}
    for our, their in pairs:
        earlier = first.setdefault(their, our)
        if earlier != our and not (lanes and differ_in_numbers(earlier, our)):
            return Matches({}, rivals=(earlier, our, their))
    return Matches(dict(pairs) if len(dict(pairs)) == len(pairs) else {})


def differ_in_numbers(one: str, other: str) -> bool:
    """Return whether two names are the same but for their numbers.

    A sample's lanes differ so, while its counts and its TPM differ in words.
    """
    return re.sub(r"\d+", "0", one) == re.sub(r"\d+", "0", other)


class _Occurrence(NamedTuple):
    """The position of an id among the tokens of a longer name.

    The `frame` is the tokens before and after it, with numbers masked.
    """

    inner: str
    start: int
    end: int
    frame: tuple[Tokens, Tokens]


def _containing_pairs(outer: Sequence[str], inner: Sequence[str]) -> list[tuple[str, str]]:
    """Return a pair (name, id) for each of the `outer` names and the `inner` id that it holds."""
    known = _by_unique_key({*inner} - {""}, _tokens)
    places = {
        name: _occurrences(_tokens(name)[:_MOST_TOKENS], known) for name in dict.fromkeys(outer)
    }
    # Where a name holds several ids, the true one is in the frame that holds the most ids.
    framed = defaultdict(set)
    for place in (place for found in places.values() for place in found):
        framed[place.frame].add(place.inner)
    pairs = []
    for name, found in places.items():
        most = max((len(framed[place.frame]) for place in found), default=0)
        best = {place.inner for place in found if len(framed[place.frame]) == most}
        pairs += [(name, held) for held in sorted(best)]
    return pairs


def _occurrences(tokens: Tokens, known: dict[object, str]) -> list[_Occurrence]:
    """Return the `known` ids among the tokens, less those that are only part of a longer one."""
    masked = tuple("0" if token.isdigit() else token for token in tokens)
    found = [
        _Occurrence(known[tokens[start:end]], start, end, (masked[:start], masked[end:]))
        for start in range(len(tokens))
        for end in range(start + 1, len(tokens) + 1)
        if tokens[start:end] in known
    ]
    return [
        place
        for place in found
        if not any(o != place and o.start <= place.start and place.end <= o.end for o in found)
    ]
