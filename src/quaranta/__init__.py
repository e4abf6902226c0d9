"""What closing or reopening places does to hospitals and incomes, place by place."""

import lazy_loader

from quaranta.version import __version__ as __version__

# The names in `__init__.pyi` are imported on first use, so that `quaranta --help` stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
