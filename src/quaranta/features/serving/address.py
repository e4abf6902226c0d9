"""A study's address lasts from one start of the server to the next, so that bookmarks do too.

Its token is the only key to the page. So it is kept in a file that only its user can read, and a
file of which that cannot be shown is not used.
"""

import hashlib
import os
import secrets
import stat
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, Field, ValidationError

from quaranta.jobs.cache import private_cache_folder

TOKEN_BYTES = 18  # which are 24 characters


def new_token() -> str:
    return secrets.token_urlsafe(TOKEN_BYTES)


class Address(BaseModel):
    """An address has a port, of which zero stands for any that is free, and a token."""

    port: Annotated[int, Field(ge=0, le=65_535)] = 0
    token: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{24}$")]


@dataclass(frozen=True)
class AddressFile:
    """This file keeps the address of one study."""

    path: Path

    @classmethod
    def of(cls, study: Path) -> Self | None:
        """Find a study's file, or give None if there is no folder that others cannot change."""
        folder = private_cache_folder("addresses")
        name = hashlib.sha256(os.fsencode(study.resolve())).hexdigest()
        return cls(folder / f"{name}.json") if folder else None

    def read(self) -> Address | None:
        """Give the address, unless it is missing or damaged, or others could have read it."""
        with suppress(OSError, ValidationError):
            mode = self.path.lstat().st_mode
            is_shared = os.name == "posix" and mode & (stat.S_IRWXG | stat.S_IRWXO)
            if stat.S_ISREG(mode) and not is_shared:
                return Address.model_validate_json(self.path.read_bytes())
        return None

    def write(self, address: Address) -> bool:
        """Keep an address, and tell whether that could be done."""
        with suppress(OSError):
            handle, draft = tempfile.mkstemp(dir=self.path.parent)  # for this user alone
            with os.fdopen(handle, "w", encoding="utf-8") as file:
                file.write(address.model_dump_json())
            Path(draft).replace(self.path)
            return True
        return False
