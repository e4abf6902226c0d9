"""What a posterior was fitted on, so that it is never applied to anything else."""

import hashlib

import numpy as np

from quaranta.engine.simulation import Simulation


def fingerprint(simulation: Simulation) -> dict[str, str]:
    """For each part, a description and a hash. Derived series and labels may change freely."""
    model, geography = simulation.model, simulation.geography
    equations = (
        tuple(model.compartments),
        [(step.source, step.target, step.expression) for step in model.transitions],
        sorted(model.infectiousness.items()),
        sorted(model.homebound),
        sorted(model.absent),
    )
    tables = [geography.population, *(matrix for _, matrix in sorted(geography.contacts.items()))]
    if geography.flows is not None:
        flows = geography.flows.sorted_indices()
        tables += [flows.indptr, flows.indices, flows.data]
    # Single precision forgives the last digits, which differ between machines.
    numbers = b"".join(np.asarray(table, dtype="<f4").tobytes() for table in tables)
    labels = [list(map(str, part)) for part in (geography.ids, geography.regions, geography.ages)]
    return {
        "model": f"{', '.join(model.compartments)} ({_hash(repr(equations).encode())})",
        "coupling": str(simulation.coupling),
        "geography": f"{len(geography.ids):,} places ({_hash(repr(labels).encode() + numbers)})",
        "start": str(simulation.dates[0]),
    }


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
