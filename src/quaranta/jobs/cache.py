"""The folder for downloads and compiled programs."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path:
    root = os.environ.get("QUARANTA_CACHE")
    return (Path(root) if root else user_cache_path("quaranta")) / name
