"""Labels that join an id and a name, such as "07 - Hilltop" and "Hilltop (07)"."""

import re
import unicodedata
from difflib import SequenceMatcher

from quaranta.tables.labels import fold

BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]|[(\[]([^()\[\]]+)[)\]]\s*(.+)")
JOINT = re.compile(r"\s*[-–—:|/_,;.]\s*|\s+")
LONGEST = 200


def splits(label: str) -> list[tuple[str, str, bool]]:
    """Every way to read a label as an id and a name, and whether more than a space parts them."""
    if len(label) > LONGEST:
        return []
    label = unicodedata.normalize("NFKC", label)  # full-width brackets
    cuts = [(label[: at.start()], label[at.end() :], at[0] != " ") for at in JOINT.finditer(label)]
    if found := BRACKETED.fullmatch(label):
        cuts.insert(0, (found[1] or found[3], found[2] or found[4], True))
    return [
        (code, name, marked)
        for left, right, marked in cuts
        for code, name in ((left, right), (right, left))
        if code and any(map(str.isalpha, name))
    ]


def plain_split(label: str) -> tuple[str, str] | None:
    """The id and the name, where the label alone shows them: a code with digits, and words."""
    for code, name, marked in splits(label):
        if marked and re.fullmatch(r"[A-Z]{0,4}\d[\dA-Z]*", code) and not re.search(r"\d", name):
            return code, name
    return None


def are_alike(name: str, other: str) -> bool:
    """Whether one name is the other, but for a word such as "County" or a slip."""
    short, long = sorted((fold(name), fold(other)), key=len)
    return (len(short) > 3 and short in long) or SequenceMatcher(None, short, long).ratio() > 0.85
