"""The released name of `provenance`."""

from quaranta.tables.provenance import Provenance as Reading
from quaranta.tables.provenance import TableWarning, recording

__all__ = ["Reading", "TableWarning", "recording"]
