"""Where a command's results go: a folder of the study's own, and a refuge for a finished fit."""

import hashlib
import os
import re
import tempfile
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from quaranta.jobs.cache import cache_folder
from quaranta.report.folder import PRECIOUS, WINDOWS_DEVICES, read_manifest, unwritable
from quaranta.study.document import BUNDLED
from quaranta.study.study import Study

RESULTS = Path("results")
OWNER = ".study"  # in a default folder: the study to which it belongs
LONGEST_BYTES = 80


def default_folder(study: Study, command: str) -> Path:
    """`results/NAME`, or if another study has that, the same with a suffix of this one's own."""
    name = _folder_name(study.name if command == "run" else f"{study.name}-{command}")
    identity = os.fsencode(_identity(study.path))
    plain = RESULTS / name
    suffixed = RESULTS / f"{name}-{hashlib.sha256(identity).hexdigest()[:6]}"
    try:
        is_ours = not suffixed.exists() and _claim(plain, identity, study.path.name)
    except OSError as error:
        raise unwritable(plain, error) from None
    return plain if is_ours else suffixed


def _folder_name(text: str) -> str:
    """Lower-case letters of any script, digits and hyphens. Latin letters lose their accents."""
    bare = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", text).lower())
    kept = (c if unicodedata.category(c)[0] in "LMN" else " " for c in bare)
    name = unicodedata.normalize("NFC", "-".join("".join(kept).split()))
    name = name.encode()[:LONGEST_BYTES].decode(errors="ignore").strip("-") or "study"
    return f"{name}-2" if WINDOWS_DEVICES.fullmatch(name) else name


def _identity(path: Path) -> str:
    """It stays the same when a project is moved whole, or the package is installed afresh."""
    if path.parent == BUNDLED:
        return path.stem
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(path.resolve())).as_posix()
    return str(path.resolve())


def _claim(folder: Path, identity: bytes, file_name: str) -> bool:
    """Made before the work, so that two studies which run at once do not both take the folder."""
    owner = folder / OWNER
    if not owner.exists() and file_name not in read_manifest(folder).get("inputs", [file_name]):
        return False
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError), owner.open("xb") as file:
        file.write(identity)
    return owner.read_bytes() == identity


def keep_fit(save: Callable[[Path], object], name: str) -> Path | None:
    """The folder in which a posterior could be saved, if any."""
    for root in (cache_folder("fits"), Path(tempfile.gettempdir())):
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=f"{_folder_name(name)}-fit-", dir=root))
            save(folder / PRECIOUS)
            return folder
    return None
