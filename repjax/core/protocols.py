"""The three protocols of prediction, which differ in what is known of a new patient."""

from typing import Literal, get_args

Protocol = Literal["observed", "recursive", "forecast"]
PROTOCOLS: tuple[Protocol, ...] = get_args(Protocol)
OBSERVED, RECURSIVE, FORECAST = range(3)  # their places along an array's protocol axis
KNOWN: dict[Protocol, str] = {
    "observed": "genes up to each visit, and the recorded responses before it",
    "recursive": "genes up to each visit",
    "forecast": "genes at the first visit only",
}
