"""Whether `[serve]` names what the study has."""

from quaranta.errors import InputError, unknown
from quaranta.features.serving.section import ServeSection, ServingKeys
from quaranta.keys import Key
from quaranta.study.study import Study


def validate(study: Study) -> None:
    """Refuse a scenario, metrics and controls in `[serve]` that the study does not have."""
    section = study.keys(ServingKeys).serve
    if section == ServeSection():
        return
    from quaranta.features.serving.controls import controls_of
    from quaranta.metrics.catalogue import metrics_of
    from quaranta.metrics.context import MetricSettings

    everything = ServeSection(ranges=section.ranges, new_measures=False)
    with study.reading():
        labels = [scenario.label for scenario in study.of_variant()]
        if section.scenario not in (None, *labels):
            raise InputError(
                f"serve.scenario: {unknown('scenario', str(section.scenario), labels)}"
            )
        known = {
            name
            for scenario in study.of_variant()
            for name in metrics_of(scenario.simulation, MetricSettings.of(scenario))
        }
        for name in section.figures:
            if name not in known:
                raise InputError(f"serve.figures: {unknown('figure', name, known)}")
        # A strength is offered in place of a value that a posterior gives.
        offered = [
            (scenario.setup, control.key)
            for scenario in study.of_variant()
            for is_drawn in (lambda _: False, lambda _: True)
            for control in controls_of(
                scenario, scenario.simulation, is_drawn, everything, None
            ).values()
        ]
        for part, fits in (("controls", Key.is_within), ("ranges", Key.__eq__)):
            for text in getattr(section, part) or ():
                if not any(fits(key, Key.parse(text, setup)) for setup, key in offered):
                    offer = unknown("control", text, (str(key) for _, key in offered))
                    raise InputError(f"serve.{part}: {offer}")
