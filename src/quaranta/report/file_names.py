"""File names from any text."""

import re
import unicodedata
from collections.abc import Iterable

LONGEST = 80
WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def file_names(texts: Iterable[str]) -> list[str]:
    """A distinct name for each text, of lower-case letters, digits and hyphens only."""
    names: list[str] = []
    for text in texts:
        plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
        stem = re.sub(r"[^a-z0-9]+", "-", plain)[:LONGEST].strip("-") or "figure"
        name, copy = stem, 1
        while name in names or WINDOWS_DEVICES.fullmatch(name):
            copy += 1
            name = f"{stem}-{copy}"
        names.append(name)
    return names
