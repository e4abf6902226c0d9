"""An output folder, in which results appear whole or not at all.

Files are written aside, with their manifest last, and then swapped in, with their manifest last.
So whatever a kill leaves aside is either incomplete, and dropped, or can still be swapped in.
"""

import hashlib
import json
import os
import platform
import re
import shutil
import time
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from quaranta.errors import InputError

RESULTS_FORMAT = 1

MANIFEST = "run.json"
PRECIOUS = "posterior.nc"  # too costly to remove, even when later results do not use it
ASIDE = ".writing-"
HERE = f"{ASIDE}{hashlib.sha256(platform.node().encode()).hexdigest()[:8]}-"  # then a process id
# How long another machine's files may lie untouched, before they count as abandoned.
SECONDS_WRITING, SECONDS_SWAPPING = 3_600, 10

Writer = Callable[[Path], object]
LONGEST = 80
WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuses a folder that cannot be written, or where these names are not Quaranta's files."""
    try:
        _try_writing(folder)
        _recover(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    ours = _outputs(folder)
    taken = [n for n in (*names, MANIFEST) if n not in ours and (folder / n).exists()]
    if taken:
        raise InputError(
            f"{folder}: {', '.join(taken)} would be replaced, and Quaranta has no record of "
            "writing that. Move it away, or choose another --out."
        )


def unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder}: it cannot be written: {_reason(error)}. Choose another --out.")


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


def _try_writing(folder: Path) -> None:
    """Leaves nothing behind, not even the folder."""
    lineage = [folder.absolute(), *folder.absolute().parents]
    missing = [path for path in lineage if not path.exists()]
    if not (nearest := lineage[len(missing)]).is_dir():
        raise InputError(f"{nearest}: this is a file, not a folder. Choose another --out.")
    trial = folder / f".trial-{os.getpid()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        trial.write_bytes(bytes(4096))
    finally:
        for remove in (trial.unlink, *(path.rmdir for path in missing)):
            with suppress(OSError):
                remove()


def write_folder(folder: Path, writers: Mapping[str, Writer], manifest: Mapping[str, Any]) -> None:
    """Writes every file aside, then swaps them in. Earlier outputs that are now stale go."""
    check_folder(folder, writers)
    aside = folder / f"{HERE}{os.getpid()}"  # mkdtemp's would pass on "owner only" on Windows
    try:
        for name, write in writers.items():
            (aside / name).parent.mkdir(parents=True, exist_ok=True)
            write(aside / name)
        outputs = {name: _hash(aside / name) for name in writers}
        if PRECIOUS in _stale(folder, outputs):
            outputs[PRECIOUS] = _outputs(folder)[PRECIOUS]
        text = json.dumps(
            {**manifest, "outputs": outputs}, indent=2, default=str, ensure_ascii=False
        )
        (aside / MANIFEST).write_text(text + "\n", encoding="utf-8")
        _swap_in(aside, folder)
    except OSError as error:
        raise OSError(
            f"{folder}: the results could not be written: {_reason(error)}. "
            "Earlier ones are intact."
        ) from error
    finally:
        _drop(aside)


def _swap_in(aside: Path, folder: Path) -> None:
    outputs = _outputs(aside)
    names = [name for name in outputs if name != MANIFEST and (aside / name).exists()]
    done: list[tuple[Path, Path]] = []
    try:
        for number, name in enumerate([*names, *_stale(folder, outputs)]):
            (folder / name).parent.mkdir(exist_ok=True)
            for source, target in (
                (folder / name, aside / f".{number}"),
                (aside / name, folder / name),
            ):
                if source.exists():
                    done.append((source, target))
                    source.replace(target)
        (aside / MANIFEST).replace(folder / MANIFEST)
    except BaseException:
        for source, target in reversed(done) if (aside / MANIFEST).exists() else ():
            if not source.exists():
                target.replace(source)
        raise


def _drop(aside: Path) -> None:
    with suppress(OSError):
        (aside / MANIFEST).unlink()  # first, so that what is left never passes for complete
    shutil.rmtree(aside, ignore_errors=True)


def _recover(folder: Path) -> None:
    """Finishes or drops what killed commands left aside."""
    for aside in folder.glob(f"{ASIDE}*"):
        is_complete = bool(_outputs(aside))
        if _is_abandoned(aside, SECONDS_SWAPPING if is_complete else SECONDS_WRITING):
            if is_complete:
                _swap_in(aside, folder)
            _drop(aside)


def _is_abandoned(aside: Path, seconds: float) -> bool:
    if aside.is_symlink():
        return False
    if (owner := aside.name.removeprefix(HERE)).isdecimal():
        return int(owner) == os.getpid() or not psutil.pid_exists(int(owner))
    with suppress(FileNotFoundError):  # its writer is moving them
        touched = max(path.stat().st_mtime for path in (aside, *aside.rglob("*")))
        return time.time() - touched > seconds
    return False


def _stale(folder: Path, outputs: Mapping[str, object]) -> list[str]:
    """Earlier outputs that are not among these. One that the user has edited since is theirs."""
    left = {n: digest for n, digest in _outputs(folder).items() if n not in (*outputs, MANIFEST)}
    return [name for name, digest in left.items() if _hash(folder / name) == digest]


def read_manifest(folder: Path) -> dict[str, Any]:
    """Empty if there is none that can be read."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
    return {}


def _outputs(folder: Path) -> dict[str, str]:
    """By name, the hash of each file that the last run here wrote."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        inside = {
            name: digest
            for name, digest in dict(read_manifest(folder)["outputs"]).items()
            if (folder / name).resolve().is_relative_to(folder.resolve())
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
