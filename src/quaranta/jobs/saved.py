"""Finished chunks on disk, for a job that is stopped and started again.

Reading a pickle can run code, and results folders get shared. So each chunk is signed with a key
that only its owner can read: one that is cut short, altered or planted is worked out afresh.
"""

import hashlib
import hmac
import io
import os
import pickle
import secrets
import tempfile
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from quaranta.jobs.cache import cache_folder
from quaranta.jobs.jax_setup import device_in_use

KEY_BYTES = SIGNATURE_BYTES = 32


class SavedChunks:
    """The saved chunks of one job. Without a folder, or a place for the key, nothing is saved."""

    def __init__(self, folder: Path | None, job: str) -> None:
        self.folder = folder or Path()
        self.job = job
        self.key = _own_key() if folder else None

    def name(self, position: int, chunk: object) -> str | None:
        """Returns a file name that depends on the chunk's inputs, or None if nothing is saved."""
        if not self.key:
            return None
        described = io.BytesIO()
        pickler = pickle.Pickler(described)
        pickler.fast = True  # equal chunks then give equal bytes, whatever objects they share
        # Devices round differently, so the chunks of one are not mixed with those of another.
        pickler.dump((self.job, device_in_use(), position, chunk))
        return f"{hashlib.sha256(described.getvalue()).hexdigest()[:32]}.piece"

    def has(self, name: str | None) -> bool:
        return name is not None and (self.folder / name).is_file()

    def read(self, name: str) -> Future[Any] | None:
        """Returns the saved result as a finished future, or None if it is missing or altered."""
        try:
            stored = (self.folder / name).read_bytes()
        except OSError:
            return None
        signature, content = stored[:SIGNATURE_BYTES], stored[SIGNATURE_BYTES:]
        if not hmac.compare_digest(signature, self._signature(name, content)):
            return None
        finished: Future[Any] = Future()
        finished.set_result(pickle.loads(content))
        return finished

    def write(self, name: str, result: object) -> None:
        content = pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
        with suppress(OSError):  # on a full disk the job goes on, unsaved
            _write_whole(self.folder / name, self._signature(name, content) + content)

    def _signature(self, name: str, content: bytes) -> bytes:
        assert self.key
        signed = hmac.new(self.key, os.fsencode(f"{self.folder.name}/{name}"), "sha256")
        signed.update(content)
        return signed.digest()


def _own_key() -> bytes | None:
    """Returns this user's signing key, made on first use, or None if it cannot be kept private."""
    path = cache_folder("pieces.key")
    try:
        if not path.exists() or path.stat().st_size != KEY_BYTES:
            _write_whole(path, secrets.token_bytes(KEY_BYTES))
        status = path.stat()
        if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o077):
            return None
        return path.read_bytes()
    except OSError:
        return None


def _write_whole(path: Path, content: bytes) -> None:
    """Writes a file that appears complete or not at all, and that only its owner can read."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, aside = tempfile.mkstemp(suffix=".part", dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        Path(aside).replace(path)
    finally:
        Path(aside).unlink(missing_ok=True)
