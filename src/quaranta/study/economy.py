"""This module builds a study's economy, with its model of production."""

from functools import partial
from typing import Any

from quaranta.economy.economy import NUMBERS, Economy
from quaranta.economy.input_output_table import read_input_output
from quaranta.economy.production import BY_SECTOR, CONSTANTS, Production
from quaranta.economy.section import EconomySection, ProductionSection
from quaranta.errors import InputError, found_at, missing_key
from quaranta.schema import Estimate
from quaranta.study.measures import shares_by_sector
from quaranta.study.values import ValueReader

PRODUCTION = "economy.production"


def economy_of(section: EconomySection, reader: ValueReader) -> Economy | None:
    """Builds the economy. If it is faulty, that is noted and there is none."""
    given = dict(section)
    with reader.problems.at():
        for key in ("workers", "pupils", *NUMBERS):
            given[key] = _value(f"economy.{key}", given[key], reader)
        for key in ("ward", "intensive_care"):
            given[key] = {n: _value(f"economy.{key}.{n}", v, reader) for n, v in given[key].items()}
        if section.production:
            given["production"] = _production(section.production, section, reader)
        made = partial(Economy, reader.geography, **given)
        kept_as = (repr(section), reader.setup.geography.dataset, reader.geography)
        return reader.sources.once(kept_as, made)
    return None


def _value(key: str, given: Any, reader: ValueReader) -> Any:
    with found_at(key):
        return reader.value(key, given)


def _production(
    section: ProductionSection, economy: EconomySection, reader: ValueReader
) -> Production | None:
    """Builds the model. A study with workers runs without it on a dataset's offline version."""
    sources, dataset = reader.sources, reader.setup.geography.dataset
    if section.flows is None or section.accounts is None:
        raise InputError(missing_key(f"{PRODUCTION}.{'accounts' if section.flows else 'flows'}"))
    if economy.income is not None and sources.is_unmeasured(section.flows, dataset):
        return None
    with found_at(PRODUCTION):
        flows, accounts = (sources.table(t, dataset) for t in (section.flows, section.accounts))
        kept_as = (repr((section.flows, section.accounts, section.unit)), dataset)
        table = sources.once(kept_as, partial(read_input_output, flows, accounts, section.unit))
    given: dict[str, Any] = {"fear_series": section.fear_series}
    for key in BY_SECTOR:
        with found_at(f"{PRODUCTION}.{key}"):
            given[key] = shares_by_sector(getattr(section, key), f"{PRODUCTION}.{key}", reader)
    for key in CONSTANTS:
        value = getattr(section, key)
        if isinstance(value, Estimate) and value.by:
            raise InputError(f"{PRODUCTION}.{key}: it holds for all places. Remove `by`.")
        if section.fear or not key.startswith("fear"):  # or its prior would be drawn in vain
            given[key] = _value(f"{PRODUCTION}.{key}", value, reader)
    if section.fear_series != "infections" and "fear_saturation" not in section.model_fields_set:
        raise InputError(
            f"{PRODUCTION}.fear_saturation: its default is for infections. Give the level of "
            f"{section.fear_series}, per 100,000 people, at which fear has half of its effect."
        )
    return Production(table, **given)
