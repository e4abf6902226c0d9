"""`quaranta schema`"""

import typer


def schema() -> None:
    """Print the JSON Schema of the study file, for an editor to check and complete it.

    Example: quaranta schema > study.schema.json
    """
    from quaranta.pipeline import json_schema

    typer.echo(json_schema())
