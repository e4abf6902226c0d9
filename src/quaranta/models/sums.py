"""Series that are plain sums of compartments or events, and how a factor on one reaches those."""

from collections.abc import Mapping

from quaranta.arrays import NumpyOrJax, namespace, safe_divide
from quaranta.models.algebra import linear_parts
from quaranta.models.expression import evaluate, names_in
from quaranta.models.model import Model

Tables = dict[str, NumpyOrJax]


def shares_in(model: Model, series: str) -> dict[str, float] | None:
    """Return a series as fixed multiples of compartments or events, or None if it is no sum."""
    if series not in model.series:
        return None
    parts = linear_parts(model.formulas.get(series, series), {*model.compartments, *model.events})
    if parts is None or parts.get(None, 0.0) != 0.0 or any(map(names_in, parts.values())):
        return None
    return {name: float(evaluate(factor, {})) for name, factor in parts.items() if name}


def summands(model: Model, series: str) -> dict[str, float]:
    """Return the compartments or events that a series adds up, or none if it subtracts any."""
    parts = shares_in(model, series) or {}
    return parts if all(share > 0 for share in parts.values()) else {}


def scaled(
    model: Model, own: Mapping[str, NumpyOrJax], factors: Mapping[str, NumpyOrJax]
) -> tuple[Tables, Tables]:
    """Multiply some series by factors. Return their summands, and those series that have none."""
    settled, whole = Tables(), Tables()
    # The narrowest go first: intensive care keeps its own factor within that of all patients.
    for series in sorted(factors, key=lambda name: (len(summands(model, name)), name)):
        wanted, parts = factors[series] * own[series], summands(model, series)
        if not parts:
            whole[series] = wanted
        elif free := [name for name in parts if name not in settled]:
            taken = sum(parts[name] * settled[name] for name in parts if name in settled)
            rest = sum(parts[name] * own[name] for name in free)
            factor = safe_divide(namespace(wanted).maximum(wanted - taken, 0), rest)
            settled |= {name: own[name] * factor for name in free}
    return settled, whole
