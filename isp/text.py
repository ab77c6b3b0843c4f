"""Wording shared by error messages."""

from collections.abc import Iterable
from difflib import get_close_matches

# Not printable to Python, but part of ordinary words in Persian and Indic scripts.
_JOINERS = "\u200c\u200d"


def printable(text: str) -> str:
    """`text` on one line, with control characters (as in some file names) spelled out."""
    return "".join(c if c.isprintable() or c in _JOINERS else ascii(c)[1:-1] for c in text)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Names the nearest of `choices`, or all of them when none is near."""
    choices = sorted(choices)
    nearest = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def reason(error: BaseException) -> str:
    """The first line of what a library or the system said."""
    said = error.strerror if isinstance(error, OSError) and error.strerror else None
    if said is None and error.args and isinstance(error.args[0], bytes):
        said = error.args[0].decode(errors="replace")
    lines = (said or str(error)).strip().splitlines()
    return lines[0].rstrip(".") if lines else type(error).__name__
