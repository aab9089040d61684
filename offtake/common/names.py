"""Names as people type them, brought to one form."""

import re
import unicodedata

_PLAIN_LETTERS = str.maketrans({"ð": "d", "þ": "th", "æ": "ae", "ø": "o"})
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def text(cell: object) -> str:
    """A cell as trimmed text, in one Unicode form."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def folded(name: object) -> str:
    """A name, whatever its case, accents or spaces."""
    plain = unicodedata.normalize("NFKD", text(name).casefold().translate(_PLAIN_LETTERS))
    # Only the Latin, Greek and Cyrillic accents. In other scripts a mark makes another letter.
    return re.sub(r"[\s\u0300-\u036f]", "", plain)
