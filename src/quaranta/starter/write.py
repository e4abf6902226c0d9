"""Writing a study file from a country or from spreadsheets. It is read back before it is kept."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from quaranta import pipeline
from quaranta.errors import InputError
from quaranta.geography.ages import without_ages
from quaranta.geography.geography import Geography
from quaranta.geography.read import with_aliases
from quaranta.models.model import Model
from quaranta.observations.section import ObservationsSection
from quaranta.starter import disease as diseases
from quaranta.starter.constants import (
    AHEAD,
    CLOSED_SECTORS,
    CLOSURE,
    OUTBREAK_RESPONSE,
    OUTBREAK_RUN,
    OUTBREAK_SEEDS,
    SEEN,
    TYPICAL_PREVALENCE,
)
from quaranta.starter.country import Country, guess_aliases
from quaranta.starter.counts import CONCENTRATION, VALUE, Counts, guess_counts
from quaranta.starter.disease import Disease
from quaranta.starter.draft import MARK, Keys, comment, rounded
from quaranta.starter.places import guess_places
from quaranta.starter.sheet import Sheet
from quaranta.study.document import write_new
from quaranta.tables.ledger import unrecorded
from quaranta.tables.source import TableSource
from quaranta.tables.wording import counted

UNDERWAY = """[underway]
# Those infected at the start follow from the first counts and their growth. Nobody is immune,
# unless you move `start` later, so that earlier counts tell how many are, or state their share:
# immune = { value = "20%", prior = "beta(4, 16)" }"""
OPENING = """#:schema study.schema.json
# Each guess has a comment above it. Change what you know better.
#
#   quaranta check study.toml      how each file was read
#   quaranta run study.toml        the scenarios, with the values below"""
WITH_COUNTS = """
#   quaranta fit study.toml        estimates each value that has a prior, and runs the scenarios
#   quaranta forecast study.toml   the next four weeks"""
MEASURES = """# Add what was done, so that the fit can tell its effect from the disease's course:
# [[measures]]
# name = "closure"
# start = {start}
# scale.transmission = {{ value = 0.6, prior = "uniform(0, 1)" }}"""


@dataclass(frozen=True)
class Started:
    path: Path
    found: str
    guesses: list[str]  # about the files; the study holds those about the disease too
    notes: list[str]  # what was left out, and the warnings of `check`


def start_study(
    folder: Path,
    places: Path | None,
    counts: Path | None,
    model: str | None,
    settings: Mapping[str, Any],
    country: Country | None = None,
) -> Started:
    """Write a first study from a table of places, a country or both, and any table of counts.

    `settings` are keys of the two tables, as `places.sheet` or `counts.columns.date`.
    """
    of_places, of_counts, observation = _stated(settings, {"places": places, "counts": counts})
    aliases: dict[str, str] = {}
    with unrecorded():
        if places:
            sheet, geography = guess_places(places, of_places)
        else:
            assert country
            sheet, geography = None, without_ages(country.dataset.geography)
            aliases = guess_aliases(counts, of_counts, geography) if counts else {}
            geography = with_aliases(geography, aliases)
        found = guess_counts(counts, of_counts, observation, geography) if counts else None
        disease = _disease(model, geography, found, country)
    guesses = [
        f"{path.name}: {why}"
        for path, keys in ((places, of_places), (counts, of_counts), (counts, observation))
        for why in keys.reasons.values()
        if path
    ]
    if aliases:
        disease.geography.guess("aliases", aliases, "Your spellings of the sources' areas.")
        guesses += [f"{text!r} is the sources' {name!r}." for text, name in aliases.items()]
    lacking = country.notes if country else []
    title = country.name if country and not places else folder.resolve().name
    top = Keys(guessed={"format": 1, "title": title})
    top.guess("description", "Nothing changes.")
    if found:
        course = _fitted_course(top, folder, found, observation, disease)
    else:
        course = _outbreak(top, geography, disease)
    top.guessed |= {k: v for k, v in {"limits": disease.limits, "notes": lacking}.items() if v}
    blocks = [
        top.text(OPENING + WITH_COUNTS if found else OPENING),
        _mixing(disease.geography, geography),
        _table("[geography.places]", sheet, folder) if sheet else "",
        *_disease_blocks(disease),
        *course,
    ]
    text = "\n\n".join(filter(None, blocks)) + "\n"
    files = {"study.toml": text.encode(), "study.schema.json": pipeline.json_schema().encode()}
    notes = _write_checked(folder, files | disease.files)
    return Started(folder / "study.toml", _told(geography, found), guesses, [*lacking, *notes])


def _disease(
    model: str | None, geography: Geography, counts: Counts | None, country: Country | None
) -> Disease:
    if model:
        disease = diseases.named(model, geography.residents.sum(), len(geography.ids))
    else:
        needs_one = counts is not None and counts.kind not in ("cases", CONCENTRATION)
        disease = diseases.plain(hospital=needs_one or bool(country), is_fitted=bool(counts))
    if country:
        country.supply(disease, geography)
    return disease


def _told(geography: Geography, counts: Counts | None) -> str:
    told = f"{counted(len(geography.ids), 'place')} with {geography.residents.sum():,.0f} people"
    if counts:
        last = counts.new.index[-1].date()
        told += f"; {counts.kind} on {counted(len(counts.new), 'date')} up to {last}"
    if counts and counts.kind != "patients":  # a stock has no meaningful total
        told += f", {counts.new.sum(axis=None):,.0f} in all"
    return told


def _stated(
    settings: Mapping[str, Any], paths: Mapping[str, Path | None]
) -> tuple[Keys, Keys, Keys]:
    stated: dict[str, dict[str, Any]] = {"places": {}, "counts": {}, "observation": {}}
    for dotted, value in settings.items():
        role, key, inner = [*dotted.split(".", 2), "", ""][:3]
        if role not in ("places", "counts") or key in ("", "file", "table", "column"):
            raise InputError(
                f"--set {dotted}: init takes keys of its two tables, such as places.sheet or "
                "counts.cumulative. Change the rest in the study that it writes."
            )
        if paths[role] is None:
            raise InputError(f"{dotted} says how to read a file. Give that file with --{role}.")
        is_of_table = key in TableSource.model_fields and key != "period"
        if role == "counts" and key in ObservationsSection.model_fields and not is_of_table:
            role = "observation"
        if key in ("columns", "rename") and isinstance(value, int):
            value = str(value)  # a header such as 2021
        before = stated[role].get(key)
        before = before if isinstance(before, dict) else {}
        stated[role][key] = before | {inner.strip('"'): value} if inner else value
    return Keys(stated["places"]), Keys(stated["counts"]), Keys(stated["observation"])


def _write_checked(folder: Path, files: dict[str, bytes]) -> list[str]:
    is_new = not folder.exists()
    write_new(folder, files)
    try:
        study = pipeline.load_study(folder / "study.toml")
        pipeline.check(study)
        unread = [f"{r.name}: {n}" for r in study.readings for n in r.notes if "left out" in n]
        return [*unread, *(f"Warning: {text}" for text in pipeline.warnings(study))]
    except InputError:
        for name in files:
            (folder / name).unlink()
        if is_new:
            folder.rmdir()
        raise


def _disease_blocks(disease: Disease) -> list[str]:
    sections = {
        "[model]": Keys(disease.declaration),
        "[parameters]": disease.parameters,
        "[initial]": disease.initial,
        "[capacities]": disease.capacities,
        "[economy]": disease.economy,
    }
    return [keys.text(heading) for heading, keys in sections.items() if keys.values]


def _outbreak(top: Keys, geography: Geography, disease: Disease) -> list[str]:
    """Seed an epidemic in the most populous place, and return the blocks that follow from that."""
    start, model = date.today(), disease.model
    top.guess("start", start, "The day on which this study was written.")
    top.guess("end", start + OUTBREAK_RUN)
    first = next(name for name in model.infected if name in model.people)
    seeds = {geography.names[geography.residents.argmax()]: OUTBREAK_SEEDS}
    disease.initial.guess(first, seeds, "The outbreak begins in the most populous place.")
    return [_scenario(start + OUTBREAK_RESPONSE, disease)]


def _fitted_course(
    top: Keys, folder: Path, counts: Counts, observation: Keys, disease: Disease
) -> list[str]:
    """Start the run at the first count, and return the blocks that fit the disease to them."""
    totals = counts.new.sum(axis="columns")
    first, last = (totals > 0).idxmax().date(), totals.index[-1].date()
    start = first - timedelta(counts.days)
    top.guess("start", start, "Just before the first count above zero.")
    top.guess("end", last + AHEAD, "Twelve weeks after the last count.")
    if counts.kind == CONCENTRATION:
        _observe_shedding(observation, counts, disease)
    else:
        _observe(observation, counts, disease.model)
    # The report leads with what was counted, since the rest rests on guesses.
    leading = [observation.values["series"], *disease.model.leading]
    disease.declaration["headline"] = list(dict.fromkeys(leading))[:2]
    return [
        UNDERWAY,
        _transmission(disease, start),
        MEASURES.format(start=first + (last - first) / 2),
        observation.text("[[observations]]"),
        _table("[observations.table]", counts.sheet, folder),
        "# Room for the model to be wrong. Without it the bands are too narrow.\n[drift]",
        '[fit]\nmethod = "map" # quick; "nuts" is slower and surer',
        _scenario(last + timedelta(7), disease),
    ]


def _table(heading: str, sheet: Sheet, folder: Path) -> str:
    path = sheet.path.resolve()
    with suppress(ValueError):  # on another drive
        path = Path(os.path.relpath(path, folder.resolve()))
    return sheet.keys.text(Keys({"file": path.as_posix()}).text(heading))


def _mixing(keys: Keys, geography: Geography) -> str:
    if len(geography.ids) == 1 or geography.flows is not None:
        return keys.text("[geography]")
    if geography.coordinates is None:
        why = "The places do not infect one another, since nothing says who travels. Give "
        mend = 'flows = "FILE" (origin, destination, count), or coordinates and flows = "modelled".'
        return f"{keys.text('[geography]')}\n{comment(MARK + why + mend)}"
    why = "Commuting is modelled from sizes and distances. A file of origin, destination and count"
    keys.guess("flows", "modelled", f"{why} is better.")
    return keys.text("[geography]")


def _observe(keys: Keys, counts: Counts, model: Model) -> None:
    """The model's own series if it has one, and else a late share of its infections."""
    kind = counts.kind
    series, (share, lag) = "H" if kind == "patients" else kind, SEEN[kind]
    later, keys.guessed = keys.guessed, {"name": kind}
    is_own = series in model.series or "series" in keys.stated
    if not is_own and kind == "patients":
        raise InputError(
            "--model: it has no H for the people in hospital. Say which of its series is counted "
            f"with --set counts.series=NAME: {', '.join(model.series)}."
        )
    why = f"The table counts {kind}. The model has {', '.join(model.series)}."
    keys.guess("series", series if is_own else "infections", why)
    keys.guess("column", kind if counts.sheet.has(VALUE) else VALUE)
    if not is_own or (kind == "cases" and "series" not in keys.stated):
        prior = f"beta(1.5, {rounded(1.5 / share - 1.5)})"
        why = "The share that is counted. Counts tell little of it, so narrow it if you can."
        keys.guess("reported", {"value": share, "prior": prior}, why)
    if not is_own:
        keys.guess("delay", {"mean": lag, "sd": lag / 2}, "The days from infection to the count.")
    keys.guessed |= later


def _observe_shedding(keys: Keys, counts: Counts, disease: Disease) -> None:
    """A concentration follows the share of people who are infectious, by an unknown factor."""
    model, later = disease.model, keys.guessed
    shedders = " + ".join(name for name in model.spreading if name in model.people)
    formula = {CONCENTRATION: f"shedding * ({shedders}) / population"}
    disease.declaration["derived"] = {**disease.declaration.get("derived", {}), **formula}
    factor = rounded(_typical(counts) / TYPICAL_PREVALENCE)
    why = "The concentration if everyone were infectious. Samples tell little of it."
    disease.parameters.guess("shedding", {"value": factor, "prior": f"lognormal({factor}, 2)"}, why)
    keys.guessed = {"name": CONCENTRATION, "series": CONCENTRATION}
    keys.guess("column", CONCENTRATION if counts.sheet.has(VALUE) else VALUE)
    keys.guessed |= later


def _typical(counts: Counts) -> float:
    return float(counts.new.where(counts.new > 0).stack().median())


def _transmission(disease: Disease, start: date) -> str:
    """A factor serves any model, whatever its own rates are called."""
    if isinstance(disease.parameters.values.get("R0"), dict):
        return ""
    keys = Keys()
    keys.guess("name", "local conditions")
    keys.guess("start", start)
    factor = {"transmission": {"value": 1, "prior": "lognormal(1, 0.5)"}}
    keys.guess("scale", factor, "Transmission here, as a multiple of that under [parameters].")
    return keys.text("[[measures]]")


def _scenario(start: date, disease: Disease) -> str:
    keys, when = Keys(), f"from {start.day} {start:%B %Y}"
    description = f"Transmission is cut by 30 % {when}."
    measure = {"name": "fewer contacts", "start": start, "scale": {"transmission": 0.7}}
    if "workers" in disease.economy.values:
        description = f"Hospitality and the arts close for {CLOSURE.days // 7} weeks {when}, and "
        description += "transmission falls by 30 %."
        measure |= {"until": start + CLOSURE, "close": dict.fromkeys(CLOSED_SECTORS, 1)}
    keys.guess("description", description)
    heading = "[[scenarios.fewer-contacts.measures]]"
    example = comment(f"{MARK}An example. Ask your own question here.")
    effects = Keys(guessed=measure).text(f"{example}\n{heading}")
    return f"{keys.text('[scenarios.fewer-contacts]')}\n\n{effects}"
