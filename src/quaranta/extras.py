"""Packages that are installed only with an extra."""

import importlib
from types import ModuleType

from quaranta.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra {extra!r} ({error}). In your clone of Quaranta, run: "
            f'pip install ".[{extra}]"'
        ) from None
