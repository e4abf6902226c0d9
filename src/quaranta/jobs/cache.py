"""The folder for downloads and compiled programs."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path:
    root = os.environ.get("QUARANTA_CACHE")
    return (Path(root) if root else user_cache_path("quaranta")) / name


def tidy(folder: Path, most_bytes: float, is_whole: Callable[[bytes], bool]) -> None:
    """Drops the least lately used entries past `most_bytes`, and any that are damaged.

    Only those that have changed since the last call are read.
    """
    stamp = folder / ".checked"
    checked = stamp.stat().st_mtime if stamp.exists() else 0
    stamp.touch()
    entries = {}
    for path in set(folder.iterdir()) - {stamp}:
        with suppress(OSError):  # another process may be tidying too
            entries[path] = path.stat()
    by_use = sorted(entries.items(), key=lambda e: -max(e[1].st_atime, e[1].st_mtime))
    for path, status in by_use:
        most_bytes -= status.st_size
        with suppress(OSError):
            if most_bytes < 0 or (status.st_mtime >= checked and not is_whole(path.read_bytes())):
                path.unlink()
