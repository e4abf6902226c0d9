"""The built-in models, one short file each."""

from quaranta.errors import unknown
from quaranta.models.builtin.seir import SEIR
from quaranta.models.builtin.sepia import SEPIA
from quaranta.models.builtin.seuihrd import SEUIHRD
from quaranta.models.builtin.sior import SIOR
from quaranta.models.builtin.sir import SIR
from quaranta.models.model import Model

MODELS = {model.name: model for model in (SIR, SEIR, SIOR, SEPIA, SEUIHRD)}


def builtin_model(name: str) -> Model:
    """One of `sir`, `seir`, `sior`, `sepia` and `seuihrd`, with its paper's values as defaults."""
    if name not in MODELS:
        raise unknown("built-in model", name, MODELS)
    return MODELS[name]
