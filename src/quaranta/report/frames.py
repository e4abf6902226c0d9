"""Names, units and panels as a reader should see them."""

from collections import Counter
from collections.abc import Sequence

from quaranta.geography.areas import charted_areas
from quaranta.geography.geography import Geography
from quaranta.keys import Key
from quaranta.models.model import Model

QUANTILES = {"lower": 0.025, "lower50": 0.25, "value": 0.5, "upper50": 0.75, "upper": 0.975}

MOST_PANELS = 60
PARTS = {
    "until": "the end of",
    "close": "the share of work closed by",
    "demand": "the share of demand lost under",
    "back_to_work": "the share of work resumed under",
    "ramp": "the days to phase in",
}
NACE = {
    "A": "Agriculture",
    "B-E": "Industry",
    "F": "Construction",
    "G-I": "Trade, transport, hotels",
    "J": "Information",
    "K": "Finance",
    "L": "Real estate",
    "M_N": "Business services",
    "O-Q": "Public services",
    "R-U": "Arts, other services",
}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def axis_title(model: Model, series: str) -> str:
    return capitalised(model.label(series)) + (" per day" if model.is_incidence(series) else "")


def key_label(key: Key, model: Model) -> str:
    """A value of the study as a reader would say it, within a sentence."""
    match key:
        case ["parameters", name, *where]:
            return " in ".join([model.label(name), *where])
        case ["initial", name, *where]:
            return " in ".join([f"{model.label(name)} at the start", *where])
        case ["capacities", name, *where]:
            return " in ".join([name.replace("_", " "), *where])
        case ["measures", name, "scale", target, *_]:
            return f"the factor on {model.label(target)} under “{name}”"
        case ["measures", name, "set", target, *_]:
            return f"{model.label(target)} under “{name}”"
        case ["measures" | "moves" | "imports", name, part, *_]:
            return f"{PARTS.get(part) or f'the {part} of'.replace('_', ' ')} “{name}”"
    return " ".join(key).replace("_", " ")


def area_names(geography: Geography) -> dict[str, str]:
    """A name for each area. Places that share one have their id beside it."""
    uses = Counter([*geography.names, *set(geography.regions)])
    named = zip(geography.ids, geography.names, strict=True)
    places = {id_: f"{name} ({id_})" if uses[name] > 1 else name for id_, name in named}
    return {area: area for area in geography.areas} | {"all": "All places"} | places


def sector_names(sectors: Sequence[str]) -> dict[str, str]:
    """Eurostat's ten groups of activities have names. Other sectors keep their own."""
    return NACE if set(sectors) == set(NACE) else {sector: sector for sector in sectors}


def panels(geography: Geography) -> tuple[str, list[str]]:
    """Choose the level of small multiples, "region" or "place", and its most populous areas."""
    regions = sorted(set(geography.regions))
    few_places = geography.ids[0] in charted_areas(geography)
    if few_places and len(regions) < 5 and len(geography.ids) > 1:
        return "place", list(geography.ids)
    largest = sorted(
        regions, key=lambda region: -geography.residents[geography.areas[region]].sum()
    )
    return "region", sorted(largest[:MOST_PANELS]) if len(regions) > 1 else []


def money_unit(largest: float, currency: str) -> tuple[float, str]:
    """A divisor that keeps an axis short, and its name."""
    for size, word in ((1e9, "billion "), (1e6, "million ")):
        if largest >= 2 * size:
            return size, f"{word}{currency}"
    return 1.0, currency
