"""The dates on which each measure of a run comes into force and ends, place by place."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.geography.geography import ALL
from quaranta.policy.calendar import Calendar

SWITCH_COLUMNS = ["measure", "place", "date", "switch"]


def switches(run: Run) -> pd.DataFrame:
    """List each switch of a measure, "on" or "off". One that never starts has a row "never"."""
    simulation = run.simulation
    ids = np.array(simulation.geography.ids, dtype=object)
    frames = [pd.DataFrame({"date": simulation.dates[:0]}, columns=SWITCH_COLUMNS)]
    for name, in_force in _in_force(run):
        steps = np.diff(in_force.astype(np.int8), axis=0, prepend=0)
        places, days = np.nonzero(steps.T)
        found = {
            "place": ids[places],
            "date": simulation.dates[days],
            "switch": np.where(steps[days, places] > 0, "on", "off"),
        }
        never = {"place": [ALL], "date": np.array(["NaT"], "datetime64[D]"), "switch": ["never"]}
        frames.append(pd.DataFrame({"measure": name, **(found if len(days) else never)}))
    return pd.concat(frames, ignore_index=True)


def _in_force(run: Run) -> Iterator[tuple[str, Array]]:
    """Yield where and when each measure is in force, and each level of a calendar."""
    simulation = run.simulation
    for measure in simulation.measures:
        yield measure.name, run.in_force(measure)
        if isinstance(measure, Calendar):
            shares = measure.shares_under(simulation.dates, simulation.geography)
            yield from ((f"{measure.name}: {name}", share > 0) for name, share in shares.items())
