"""An output folder, in which results appear whole or not at all."""

import hashlib
import json
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from quaranta.errors import InputError

RESULTS_FORMAT = 1

MANIFEST = "run.json"
PRECIOUS = "posterior.nc"  # too costly to remove, even when later results do not use it

Writer = Callable[[Path], object]
LONGEST = 80
WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuses a folder in which these names belong to files that Quaranta did not write."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file, not a folder. Choose another --out.")
    ours = _earlier_outputs(folder)
    taken = [n for n in (*names, MANIFEST) if n not in ours and (folder / n).exists()]
    if taken:
        raise InputError(
            f"{folder}: {', '.join(taken)} would be replaced, and Quaranta has no record of "
            "writing that. Move it away, or choose another --out."
        )


def write_folder(folder: Path, writers: Mapping[str, Writer], manifest: Mapping[str, Any]) -> None:
    """Writes every file aside, then swaps them in. Earlier outputs that are now stale go."""
    check_folder(folder, writers)
    earlier = _earlier_outputs(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        aside = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    except PermissionError:
        raise InputError(f"{folder}: you may not write here. Choose another --out.") from None
    try:
        for name, write in writers.items():
            (aside / name).parent.mkdir(exist_ok=True)
            write(aside / name)
        outputs = {name: _hash(aside / name) for name in writers}
        left = {
            name: digest for name, digest in earlier.items() if name not in (*writers, MANIFEST)
        }
        # One that the user has edited since is theirs.
        stale = [name for name, digest in left.items() if _hash(folder / name) == digest]
        if PRECIOUS in stale:
            stale.remove(PRECIOUS)
            outputs[PRECIOUS] = left[PRECIOUS]
        text = json.dumps(
            {**manifest, "outputs": outputs}, indent=2, default=str, ensure_ascii=False
        )
        (aside / MANIFEST).write_text(text + "\n", encoding="utf-8")
        _swap_in(aside, folder, [MANIFEST, *writers], stale)
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def _swap_in(aside: Path, folder: Path, names: list[str], stale: list[str]) -> None:
    done: list[tuple[Path, Path]] = []
    try:
        for number, name in enumerate([*names, *stale]):
            (folder / name).parent.mkdir(exist_ok=True)
            for source, target in (
                (folder / name, aside / f".{number}"),
                (aside / name, folder / name),
            ):
                if source.exists():
                    source.rename(target)
                    done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise


def _earlier_outputs(folder: Path) -> dict[str, str]:
    """By name, the hash of each file that the last run here wrote."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        outputs = dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["outputs"])
        inside = {
            n: h
            for n, h in outputs.items()
            if (folder / n).resolve().is_relative_to(folder.resolve())
        }
        return inside | {MANIFEST: ""}
    return {}


def _hash(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def text_writer(text: str) -> Writer:
    return partial(Path.write_text, data=text, encoding="utf-8")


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
