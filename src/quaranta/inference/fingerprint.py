"""What a posterior was fitted on, so that it is never applied to anything else.

Stored posteriors hold these hashes, so the text that is hashed is part of their format. It is
spelt out here, and owes nothing to the names of classes or their fields. Derived series, labels
and the names of transitions are left out, and may change freely.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.geography.geography import Geography
from quaranta.models.expression import Call, Expression
from quaranta.models.model import Model


def fingerprint(simulation: Simulation) -> dict[str, str]:
    """For each part, a description and a hash."""
    model, geography = simulation.model, simulation.geography
    return {
        "model": f"{', '.join(model.compartments)} ({_hash(canonical_text(model).encode())})",
        "coupling": str(simulation.coupling),
        "geography": f"{len(geography.ids):,} places ({_hash(_geography_bytes(geography))})",
        "start": str(simulation.dates[0]),
    }


def canonical_text(model: Model) -> str:
    """The equations. A new feature of models appends a part, and only for a model that uses it."""
    transitions = ((step.source, step.target, step.expression) for step in model.transitions)
    parts = [
        _tuple(model.compartments),
        _list(map(_tuple, transitions)),
        _list(map(_tuple, sorted(model.infectiousness.items()))),
        _list(map(_term, sorted(model.homebound))),
        _list(map(_term, sorted(model.absent))),
    ]
    return f"({', '.join(parts)})"


def _geography_bytes(geography: Geography) -> bytes:
    names = (geography.ids, geography.regions, geography.ages)
    labels = _list(_list(_term(str(label)) for label in part) for part in names)
    tables = [geography.population, *(matrix for _, matrix in sorted(geography.contacts.items()))]
    if geography.flows is not None:
        flows = geography.flows.sorted_indices()
        tables += [flows.indptr, flows.indices, flows.data]
    # Single precision forgives the last digits, which differ between machines.
    return labels.encode() + b"".join(np.asarray(t, dtype="<f4").tobytes() for t in tables)


def _term(term: Expression) -> str:
    """Names and numbers are Python's literals."""
    if isinstance(term, Call):
        return f"Call(function={_term(term.function)}, arguments={_tuple(term.arguments)})"
    return f"{str(term)!r}" if isinstance(term, str) else str(float(term))


def _tuple(terms: Iterable[Expression]) -> str:
    texts = [_term(term) for term in terms]
    return f"({', '.join(texts)}{',' * (len(texts) == 1)})"


def _list(texts: Iterable[str]) -> str:
    return f"[{', '.join(texts)}]"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
