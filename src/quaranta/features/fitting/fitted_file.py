"""fitted.toml, which is a study's own text with the estimates of a fit in place of its values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import AoT, InlineTable

from quaranta.geography.geography import Geography
from quaranta.inference.posterior import Posterior
from quaranta.inference.value_maps import ValueMap, is_total
from quaranta.keys import Key, position
from quaranta.policy.dates import dated
from quaranta.study.document import decoded
from quaranta.study.setup import Setup
from quaranta.study.study import Study

DIGITS = 5
MINUTES = 24 * 60


def with_estimates(study: Study, posterior: Posterior) -> str:
    """Returns the text of fitted.toml, with its comments, layout and values by date kept."""
    document = tomlkit.parse(decoded(study.path.read_bytes(), study.path))
    document.get("fit", {}).pop("stored", None)  # which would take the place of these estimates
    _write_settings(document, study)
    _write_default_priors(document, study)
    geography, estimates = study.baseline.simulation.geography, posterior.estimates()
    for text, value_map in posterior.value_maps.items():
        key = Key.parse(text, study.baseline.setup)
        entry = _in_the_file(key, study).find(document)
        if value_map.dates is not None or not (isinstance(entry, dict) and "prior" in entry):
            continue
        own = estimates[key.label]
        counts_people = key[0] in ("initial", "imports") or key == ("underway", "infections")
        counts_people |= is_total(key, study.baseline.simulation)
        value = _written(value_map, own, geography, counts_people)
        if value_map.is_date:
            minutes = round(float(own) * MINUTES)
            value = dated(minutes / MINUTES, study.baseline.simulation.dates[0])
        if isinstance(value, dict):
            table = tomlkit.inline_table() if isinstance(entry, InlineTable) else tomlkit.table()
            table.update(value)
            value = table
        entry["value"] = value
    return tomlkit.dumps(document)


def _write_settings(document: tomlkit.TOMLDocument, study: Study) -> None:
    """Writes in what `--set` gave, since the estimates hold only beside those values."""
    # A bundled study's file goes on naming its offline dataset.
    texts = (text for text in study.settings if text != "geography.dataset")
    parts = {Key.parse(text)[0] for text in texts} & set(Setup.model_fields)
    kept = {name: value for name, value in document.unwrap().items() if name not in parts}
    _amend(document, kept | {name: v for name, v in study.document.items() if name in parts})


def _write_default_priors(document: tomlkit.TOMLDocument, study: Study) -> None:
    """Writes out the priors that a study has by default, so that estimates can stand by them."""
    for unknown in study.baseline.unknowns:
        part, name, *_ = unknown.path
        if part in ("caution", "underway") and name not in document.get(part, {}):
            entry = tomlkit.inline_table()
            given = {"prior": unknown.prior, "by": unknown.by, "spread": unknown.spread}
            entry.update({key: value for key, value in given.items() if value})
            document.setdefault(part, tomlkit.table())[name] = entry


def _amend(table: Any, wanted: Mapping[str, Any]) -> None:
    """Makes a table of the file equal to `wanted`, and touches only the entries that differ."""
    for name in set(table) - set(wanted):
        del table[name]
    for name, value in wanted.items():
        own = table.get(name)
        if isinstance(own, dict) and isinstance(value, dict):
            _amend(own, value)
        elif isinstance(own, AoT) and len(own) == len(value):
            for item, wanted_item in zip(own, value, strict=True):
                _amend(item, wanted_item)
        elif own != value and isinstance(value, dict):
            inline = tomlkit.inline_table()
            inline.update(value)
            table[name] = inline
        elif own != value:
            table[name] = value


def _in_the_file(key: Key, study: Study) -> Key:
    """Returns the key as the file has it, where an item without a name goes by its position."""
    items = getattr(study.file, key[0])
    if isinstance(items, list) and position(items, key[1]) is None:
        return Key((key[0], str(position(getattr(study.baseline.setup, key[0]), key[1])), *key[2:]))
    return key


def _written(value_map: ValueMap, estimates: Any, geography: Geography, counts_people: bool) -> Any:
    """Returns an estimated value for TOML, in the fewest numbers that give it back."""
    value = value_map.value(estimates)
    if np.size(value) == 1:
        return _rounded(np.ravel(value)[0])
    value = np.broadcast_to(value, (len(geography.ids), value.shape[1]))

    def cell(row: Any) -> Any:
        if len(row) == 1:
            return _rounded(row[0])
        return dict(zip(geography.ages, map(_rounded, row), strict=True))

    rows = dict(zip(geography.ids, value, strict=True))
    if np.ndim(estimates) and not counts_people:
        groups = {label: value[geography.areas[label]] for label in value_map.labels}
        if all((own == own[0]).all() for own in groups.values()):
            rows = {_unambiguous(label, geography): own[0] for label, own in groups.items()}
    elif not counts_people and (value == value[0]).all():
        return cell(value[0])
    return {
        label: cell(row)
        for label, row in rows.items()
        if np.isfinite(row).all() and (row.any() or not counts_people)
    }


def _unambiguous(label: str, geography: Geography) -> str:
    return label if len(geography.fits(label)) == 1 else f"region:{label}"


def _rounded(number: float) -> float:
    return float(f"{number:.{DIGITS}g}")
