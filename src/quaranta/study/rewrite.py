"""Writing a study out again with other scenarios, as a search does with what it finds."""

import tempfile
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from quaranta.study.document import Document
from quaranta.study.overlay import NAMED_LISTS
from quaranta.study.setup import Setup
from quaranta.study.sources import Sources
from quaranta.study.study import Study

ABOUT = ("format", "title", "baseline_title", "description", "notes", "seed")


def baseline_document(study: Study, kept: Collection[str]) -> Document:
    """Returns the baseline and the sections `kept`, with each measure, move and import named."""
    keys = (*ABOUT, *kept, *Setup.model_fields)
    document = {key: value for key, value in study.document.items() if key in keys}
    for part in set(NAMED_LISTS) & set(document):
        pairs = zip(document[part], getattr(study.baseline.setup, part), strict=True)
        document[part] = [item | {"name": named.name} for item, named in pairs]
    return document


def as_written(
    study: Study,
    files: Mapping[str, Callable[[Path], object]],
    name: str,
    load: Callable[[Path], Study],
) -> Study:
    """Loads the scenarios of the written study `name`, so the report shows what the user gets."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for file, write in files.items():
            (folder / file).parent.mkdir(exist_ok=True)
            write(folder / file)
        written = load(folder / name)
    scenarios = {
        key: replace(
            scenario,
            overrides=scenario.overrides | study.baseline.overrides,
            interventions=scenario.interventions | study.baseline.interventions,
        )
        for key, scenario in written.scenarios.items()
    }
    return replace(study, document=written.document, file=written.file, scenarios=scenarios)


def with_whole_paths(node: Any, sources: Sources) -> Any:
    """Returns a copy with absolute paths, which finds the study's files from any folder."""
    if isinstance(node, dict):
        return {key: with_whole_paths(value, sources) for key, value in node.items()}
    if isinstance(node, list):
        return [with_whole_paths(item, sources) for item in node]
    with suppress(OSError, ValueError):  # a sentence may be too long for a path
        if isinstance(node, str) and (path := sources.path(node)).suffix and path.is_file():
            return str(path.resolve())
    return node
