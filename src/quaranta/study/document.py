"""A study as plain TOML data: finding it, reading it, and changing it by dotted key."""

import codecs
import hashlib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from quaranta import limits
from quaranta.errors import InputError, suggest, unknown
from quaranta.tables.provenance import Provenance, record

Document: TypeAlias = dict[str, Any]

BUNDLED = Path(__file__).parent / "bundled"
NAMED_LISTS = ("measures", "moves", "imports")
KEY_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^."']+?))\s*(?:\.|$)""")
TYPING_SLIPS = {
    r"^[^=]*=?\s*\xa0": "Replace the non-breaking space with an ordinary one.",
    r"^```": "Remove the lines of backticks around the study.",
    r"[“”‘’]": "Replace the curly quotes with straight ones.",
    r"=\s*\d+,\d+\s*$": "Write a decimal with a point, not a comma.",
    r"\\": "In a path, write / in place of \\, or use single quotes.",
    r"\d/\d+/\d": "Write a date as 2020-03-09.",
}


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def find(study: str | Path) -> Path:
    """A file, a folder that holds study.toml, or the name of a bundled study."""
    path = Path(study)
    try:
        if path.is_file():
            return path
        if str(study) in bundled_names():
            return BUNDLED / f"{study}.toml"
        if (path / "study.toml").is_file():
            return path / "study.toml"
    except (OSError, ValueError):
        pass
    nearby = [str(file) for file in Path().glob("*.toml")]
    offer = suggest(str(study), [*bundled_names(), *nearby])
    raise InputError(f"{study}: there is no such study file or bundled study. {offer}")


def read(path: Path) -> Document:
    try:
        mend = "Keep tables in files of their own."
        limits.require_at_most(path.stat().st_size, limits.STUDY_BYTES, f"bytes in {path}", mend)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: it cannot be read: {error.strerror}.") from None
    record(Provenance(path.name, hashlib.sha256(content).hexdigest(), "TOML"))
    text = re.sub(r"\r\n?", "\n", decoded(content, path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:200] if found else ""
        mends = (mend for slip, mend in TYPING_SLIPS.items() if re.search(slip, line))
        mend = next(mends, "Check the quotes, commas and brackets there.")
        shown = f" The line is: {line}" if line else ""
        raise InputError(f"{path.name}: this is not valid TOML: {error}. {mend}{shown}") from None


def decoded(content: bytes, path: Path) -> str:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path.name}, line {line}: this is not UTF-8. Save it as UTF-8."
        ) from None


def parse_setting(text: str) -> tuple[str, Any]:
    """`dotted.key=value`, with the value read as TOML if it can be, and else as text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as key=value, such as parameters.beta=0.3.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def split_key(key: str) -> list[str]:
    parts = list(KEY_PART.finditer(key))
    if not parts or "".join(part[0] for part in parts) != key:
        raise InputError(f"{key!r} is not a dotted key, such as parameters.beta.")
    return [part[part.lastindex or 0] for part in parts]


def lookup(document: Document, key: str) -> Any:
    """What a dotted key holds, or None. An item of a list goes by its name, or its place from 0."""
    return _found(document, split_key(key))


def _found(node: Any, path: list[str]) -> Any:
    for part in path:
        if isinstance(node, list):
            position = _position(node, part)
            node = None if position is None else node[position]
        else:
            node = node.get(part) if isinstance(node, dict) else None
    return node


def changed(document: Document, settings: Mapping[str, Any]) -> Document:
    """A copy with these values by dotted key. None removes a key."""
    for key, value in settings.items():
        try:
            path = split_key(key)
            document = _changed(_opened_up(document, path), path, value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return document


def _opened_up(document: Document, path: list[str]) -> Document:
    """Setting one place of a rate, or its prior, keeps the number that the rate had."""
    if len(path) < 3 or path[-3] not in ("parameters", "scale", "set") or path[-1] == "file":
        return document
    number = _found(document, path[:-1])
    if type(number) not in (int, float):
        return document
    kept_as = "value" if path[-1] in ("value", "prior", "by", "spread") else "default"
    return dict(_changed(document, path[:-1], {kept_as: number}))


def _changed(node: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    part, *rest = path
    if isinstance(node, list):
        position = _position(node, part)
        if position is None:
            raise unknown("item called", part, map(_name_of, node))
        item = _changed(node[position], rest, value)
        return [*node[:position], *([] if item is None else [item]), *node[position + 1 :]]
    table = without_rival(node, part) if isinstance(node, dict) else {}
    table[part] = _changed(table.get(part), rest, value)
    return {key: entry for key, entry in table.items() if entry is not None}


def without_rival(table: Document, key: str) -> Document:
    """R0 stands in for beta, so whichever is given later replaces the other."""
    rival = {"R0": "beta", "beta": "R0"}.get(key)
    return {name: entry for name, entry in table.items() if name != rival}


def _name_of(item: Any) -> str:
    return str(item.get("name") or item.get("series", "")) if isinstance(item, dict) else ""


def _position(items: list[Any], part: str) -> int | None:
    names = list(map(_name_of, items))
    if part in names:
        return names.index(part)
    return int(part) if part.isdecimal() and int(part) < len(items) else None
