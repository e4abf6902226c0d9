"""A first study to edit, and the schema that lets an editor help."""

import json
from pathlib import Path

from quaranta.errors import InputError
from quaranta.study.file import StudyFile

TEMPLATE = Path(__file__).parent / "template"


def json_schema() -> str:
    return json.dumps(StudyFile.model_json_schema(), indent=2)


def write_starter(folder: Path) -> Path:
    """The path of the study file. No existing file is replaced."""
    contents = {file.name: file.read_bytes() for file in sorted(TEMPLATE.iterdir())}
    contents["study.schema.json"] = json_schema().encode()
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, not a folder. Choose another name.")
    if taken := [name for name in contents if (folder / name).exists()]:
        raise InputError(f"{folder}: {', '.join(taken)} would be replaced. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return folder / "study.toml"
