"""This module declares the study file's `[scenario_hub]` section."""

from typing import Self

from pydantic import model_validator

from quaranta.report.hubverse.section import HubKeys, ModelId, TargetSection
from quaranta.schema import Date, Section


class ProjectedTarget(TargetSection):
    """This section says which of the model's series is behind a target, and how."""

    series: str | None = None
    """The model's series, as it truly is. `out_of` may then name a series too."""
    observations: str | None = None
    """In place of `series`, a set of observations: its counts as they would be reported."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.series and self.observations:
            raise ValueError("it has both `series` and `observations`. Keep one")
        return self


class ScenarioHubSection(HubKeys):
    """This section says how the scenarios are written for a hub, by `quaranta run --hub`."""

    tasks: str | None = None
    """The path of the hub's tasks.json, which `--hub` gives too. Without it, no file is written."""
    round: Date | None = None
    """The round's date. By default, the hub's latest."""
    scenarios: dict[str, str] = {}
    """The study's scenario for each `scenario_id` that no name matches."""
    targets: dict[str, ProjectedTarget] = {}
    """The targets to write, by name. By default the one required weekly count, as it is fitted."""
    model_id: ModelId = "quaranta-scenarios"
    """TEAM-MODEL, for the name of the hub's file."""


class ScenarioHubKeys(Section):
    scenario_hub: ScenarioHubSection = ScenarioHubSection()
