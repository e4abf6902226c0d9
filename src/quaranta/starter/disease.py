"""A model for the counts: a plain one, a built-in one, or one of the gallery."""

import tomllib
from dataclasses import dataclass, field
from typing import Any

from quaranta.errors import InputError
from quaranta.models.builtin import MODELS
from quaranta.models.expression import names_in
from quaranta.models.model import Model
from quaranta.models.section import ModelSection, build_model
from quaranta.starter.constants import (
    FATAL,
    HOSPITAL_DAYS,
    INFECTIOUS_DAYS,
    LATENT_DAYS,
    OUTBREAK_R0,
    R0,
    SEVERE,
)
from quaranta.starter.draft import Keys, rounded
from quaranta.study.document import GALLERY, gallery

DAYS = "In days. Write your disease's."


@dataclass
class Disease:
    declaration: dict[str, Any]
    parameters: Keys = field(default_factory=Keys)
    initial: Keys = field(default_factory=Keys)
    capacities: Keys = field(default_factory=Keys)
    geography: Keys = field(default_factory=Keys)
    economy: Keys = field(default_factory=Keys)
    limits: dict[str, str] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return build_model(ModelSection.model_validate(self.declaration))


def plain(*, hospital: bool, is_fitted: bool = True) -> Disease:
    """SEIR, with admissions and deaths if there is a hospital, and priors if counts are fitted."""
    steps = [
        {"from": "S", "to": "E", "rate": "infection"},
        {"from": "E", "to": "I", "rate": "1 / latent_days", "name": "cases"},
    ]
    labels = {"I": "infectious people", "cases": "new cases"}
    declaration = {"compartments": ["S", "E", "I", "R"], "infectious": {"I": "beta"}}
    disease = Disease(declaration | {"labels": labels, "transitions": steps})
    guess = disease.parameters.guess
    why = "Among people who are all susceptible."
    if is_fitted:
        why += " If many are immune, raise it: see [underway]."
        guess("R0", {"value": R0, "prior": f"lognormal({R0}, 0.5)"}, why)
    else:
        why += f' For bands, write {{ value = {OUTBREAK_R0}, prior = "uniform(1.5, 2.5)" }}.'
        guess("R0", OUTBREAK_R0, why)
    guess("latent_days", LATENT_DAYS, f"From infection to being infectious. {DAYS}")
    guess("infectious_days", INFECTIOUS_DAYS, DAYS)
    if not hospital:
        steps.append({"from": "I", "to": "R", "rate": "1 / infectious_days"})
        return disease
    steps += [
        {"from": "I", "to": "H", "rate": "severe / infectious_days", "name": "admissions"},
        {"from": "I", "to": "R", "rate": "(1 - severe) / infectious_days"},
        {"from": "H", "to": "R", "rate": "(1 - fatal) / hospital_days"},
        {"from": "H", "to": "D", "rate": "fatal / hospital_days", "name": "deaths"},
    ]
    labels |= {"H": "people in hospital", "admissions": "hospital admissions"}
    disease.declaration |= {"compartments": ["S", "E", "I", "H", "R", "D"], "absent": ["H", "D"]}
    severe = {"value": SEVERE, "prior": "beta(1.5, 40)"} if is_fitted else SEVERE
    guess("severe", severe, "The share of the infected who are admitted.")
    guess("fatal", FATAL, "The share of the admitted who die.")
    guess("hospital_days", HOSPITAL_DAYS, DAYS)
    return disease


def named(name: str, people: float, places: int) -> Disease:
    """Take a gallery's disease without its dated measures, imports and scenarios.

    Those belong to another year.
    """
    if name in MODELS and name not in gallery():
        disease = Disease({"name": name})
        for key, default in MODELS[name].parameters.items():
            disease.parameters.guess(key, default, f"The default of {name}.")
        return disease
    if name not in gallery():
        raise InputError(
            f"--model: there is no {name!r}. Choose from {', '.join([*MODELS, *gallery()])}."
        )
    study = tomllib.loads(gallery()[name].read_text(encoding="utf-8"))
    disease, theirs = Disease(study["model"]), study["geography"]
    growth, model = people / sum(theirs["places"].values()), disease.model
    by_size = _by_head_count(model)
    for key, value in study.get("parameters", {}).items():
        why = f"As in the gallery's {name}."
        if key in by_size and isinstance(value, float):
            value = rounded(value * places / growth)
            value = {"value": value, "prior": f"lognormal({value}, 1)", "by": "place"}
            why = "The gallery's, scaled to the size of your places."
        disease.parameters.guess(key, value, why)
    why = f"In all places together: as many for each resident as in the gallery's {name}."
    for key, value in study.get("capacities", {}).items():
        disease.capacities.guess(key, round(value * growth), why)
    for key, value in study.get("initial", {}).items():
        if isinstance(value, int | float) and not set(model.members(key)) & set(model.infected):
            disease.initial.guess(key, round(value * growth), why)
    for key in ("ages", "contacts"):
        if key in theirs:
            disease.geography.guess(key, theirs[key], "Invented. Put your country's in its place.")
            disease.files[theirs[key]] = (GALLERY / theirs[key]).read_bytes()
    return disease


def _by_head_count(model: Model) -> set[str]:
    """The parameters of infection by mass action, whose effect grows with the size of a place."""
    rates = (set(names_in(step.expression)) for step in model.infections.values())
    per_head = {*model.equations.forces, "population"}
    return {name for names in rates if not names & per_head for name in names}
