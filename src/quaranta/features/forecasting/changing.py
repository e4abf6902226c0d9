"""This module finds the measures whose changes a forecast from counts alone cannot know of."""

import numpy as np

from quaranta.engine.simulation import Simulation


def changing_measures(
    simulation: Simulation, first: np.datetime64, until: np.datetime64
) -> list[str]:
    """List the dated measures that act on the epidemic, and change anywhere in these days."""
    days = np.arange(first, until)
    return [
        measure.name
        for measure in simulation.measures
        if not measure.is_rule
        if any(
            (part.scale or part.set or part.open) and np.ptp(extent, axis=0).any()
            for overlay in measure.overlays(days, simulation.geography, felt=False)
            for part, extent in overlay
        )
    ]
