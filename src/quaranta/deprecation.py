"""Released names that have been replaced, and go on working."""

import warnings
from typing import Any


def renamed(new: str) -> Any:
    """In a class, `old = renamed("new")` forwards an attribute or a method, with a warning."""

    def forward(self: object) -> Any:
        message = f"This name is deprecated: use {type(self).__name__}.{new}."
        warnings.warn(message, DeprecationWarning, stacklevel=2)
        return getattr(self, new)

    return property(forward)
