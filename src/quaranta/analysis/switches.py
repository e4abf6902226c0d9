"""When each measure came into force and was lifted, place by place."""

import numpy as np
import pandas as pd

from quaranta.engine.run import Run
from quaranta.geography.geography import ALL

COLUMNS = ["measure", "place", "date", "switch"]


def switches(run: Run) -> pd.DataFrame:
    """One row for each switch, "on" or "off". A measure that never starts has one row, "never"."""
    simulation = run.simulation
    ids = np.array(simulation.geography.ids, dtype=object)
    frames = [pd.DataFrame({"date": simulation.dates[:0]}, columns=COLUMNS)]
    for measure in simulation.measures:
        steps = np.diff(run.in_force(measure).astype(np.int8), axis=0, prepend=0)
        places, rows = np.nonzero(steps.T)
        found = {
            "place": ids[places],
            "date": simulation.dates[rows],
            "switch": np.where(steps[rows, places] > 0, "on", "off"),
        }
        never = {"place": [ALL], "date": np.array(["NaT"], "datetime64[D]"), "switch": ["never"]}
        frames.append(pd.DataFrame({"measure": measure.name, **(found if len(rows) else never)}))
    return pd.concat(frames, ignore_index=True)
