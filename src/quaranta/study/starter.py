"""A first study to edit, and the schema that lets an editor help."""

from pathlib import Path

from quaranta.errors import InputError

TEMPLATE = Path(__file__).parent / "template"


def write_starter(folder: Path, schema: str) -> Path:
    """The path of the study file. No existing file is replaced."""
    contents = {file.name: file.read_bytes() for file in sorted(TEMPLATE.iterdir())}
    contents["study.schema.json"] = schema.encode()
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, not a folder. Choose another name.")
    if taken := [name for name in contents if (folder / name).exists()]:
        raise InputError(f"{folder}: {', '.join(taken)} would be replaced. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return folder / "study.toml"
