"""Following a study on disk. A fault in it is told, and the last good study stays."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from quaranta.errors import InputError
from quaranta.features.serving.caveats import verdict_on
from quaranta.features.serving.explorer import Explorer
from quaranta.features.serving.view import described
from quaranta.inference.posterior import Posterior
from quaranta.study import document
from quaranta.study.sources import Sources
from quaranta.study.study import Study

Loader = Callable[[], tuple[Study, Posterior | None, list[str]]]
"""Reads the study and any posterior anew, and gives them with their warnings."""
Stamps = dict[Path, tuple[int, ...] | None]


@dataclass(frozen=True, eq=False)
class Edition:
    """An edition is the study as it was last read without a fault."""

    explorer: Explorer
    described: dict[str, Any]  # with its `version`
    problems: tuple[str, ...] = ()  # of the files as they are now


class Watched:
    """A watched study is read anew whenever one of its files changes."""

    def __init__(self, path: Path, load: Loader, also: Iterable[Path] = ()) -> None:
        self._path, self._load, self._always = path, load, [path, *also]
        self._stamps = _stamps([*self._always, *_named_in(path)])
        self.edition = self._read()

    def has_changed(self) -> bool:
        return _stamps(self._stamps) != self._stamps

    def refresh(self) -> None:
        """Read the files again if they changed. After a fault the last edition stays."""
        if not self.has_changed():
            return
        # Stamped before it is read, so that a change during the reading is seen next time.
        self._stamps = _stamps([*self._always, *_named_in(self._path)])
        try:
            self.edition = self._read()
        except InputError as error:
            self.edition = replace(self.edition, problems=error.problems)
        except Exception as error:  # a half-written file may fail in any way
            self.edition = replace(self.edition, problems=(f"{type(error).__name__}: {error}",))

    def _read(self) -> Edition:
        study, posterior, warnings = self._load()
        explorer = Explorer(study, posterior)
        explorer.compile()
        verdict, of_fit = verdict_on(study, posterior)
        told = described(explorer) | {"verdict": asdict(verdict), "warnings": [*of_fit, *warnings]}
        about = json.dumps([study.fingerprint(), posterior and posterior.digest])
        return Edition(explorer, told | {"version": hashlib.sha256(about.encode()).hexdigest()})


def _named_in(path: Path) -> list[Path]:
    """List the files that a study may name. Any text can be one, even if it is missing."""
    with suppress(InputError):
        return list(map(Sources(path.parent).path, set(document.texts_in(document.read(path)))))
    return []


def _stamps(paths: Iterable[Path]) -> Stamps:
    stamps: Stamps = dict.fromkeys(paths)
    for path in stamps:
        with suppress(OSError, ValueError):
            if path.is_file():
                found = path.stat()
                stamps[path] = (found.st_mtime_ns, found.st_size, found.st_ino)
    return stamps
