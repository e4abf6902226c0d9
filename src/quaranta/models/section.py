"""The `[model]` section of a study file."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from quaranta.errors import InputError
from quaranta.models.builtin import builtin_model
from quaranta.models.model import Model, Transition
from quaranta.schema import Formula, Names, Section, WholeNumber


class TransitionSection(Section):
    source: str = Field(alias="from")
    to: str
    rate: Formula
    """Per person and day: a formula of parameters, or "infection" times a factor."""
    name: str | None = None
    """Named transitions are counted in the results."""


class ModelSection(Section):
    """A built-in model by `name`, or one declared here."""

    name: str | None = None
    """`sir`, `seir`, `sior`, `sepia` or `seuihrd`; with `compartments`, any name you like."""
    coupling: str | None = None
    """`none`, `exposure`, `commuting` or `residence`."""
    compartments: Names | None = None
    """The first holds the susceptible."""
    transitions: list[TransitionSection] = []
    """With a built-in model, these add to its own."""
    infectious: dict[str, Formula] = {}
    """The transmission rate of each infectious compartment."""
    homebound: Names | None = None
    """Compartments that mix only where they live."""
    absent: Names | None = None
    """Compartments that are out of the mixing population altogether."""
    derived: dict[str, str] = {}
    """Further series, such as { intensive_care = "0.12 * H" }."""
    labels: dict[str, str] = {}
    """What the report calls each series."""
    headline: Names | None = None
    """The series that the report leads with."""
    substeps: Annotated[WholeNumber, Field(ge=1)] | None = None
    """Runge-Kutta steps a day. By default, as many as the fastest rate needs."""


def build_model(section: ModelSection) -> Model:
    transitions = tuple(Transition(t.source, t.to, t.rate, t.name) for t in section.transitions)
    given = section.model_dump(include={"homebound", "absent", "headline"}, exclude_none=True)
    if section.compartments:
        given |= section.model_dump(
            include={"infectious", "derived", "labels", "name"}, exclude_none=True
        )
        return Model(section.compartments, transitions, **given)
    if section.name is None:
        raise InputError('give a built-in one, as name = "seir", or declare its compartments.')
    model = builtin_model(section.name)
    for key in ("infectious", "derived", "labels"):
        given[key] = {**getattr(model, key), **getattr(section, key)}
    return replace(model, transitions=(*model.transitions, *transitions), **given)
