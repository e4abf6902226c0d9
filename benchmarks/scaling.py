"""What ten times the scenarios, draws or places costs `quaranta run`, beside its own estimates.

    python benchmarks/scaling.py [scenarios] [draws] [places]

Each size runs in a process of its own, after a run of three places that takes the imports and
other fixed costs out of the time. Memory is the peak, from reading the study to the report.
"""

import contextlib
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from quaranta import load_study
from quaranta.cli import app
from quaranta.features.scenarios import size

BASES = {
    "scenarios": {"scenarios": 10, "draws": 0, "places": 500},
    "draws": {"scenarios": 1, "draws": 100, "places": 50},
    "places": {"scenarios": 3, "draws": 0, "places": 1000},
}
STUDY = """\
start = 2020-01-01
end = 2020-07-18
geography = { places = "places.csv", flows = "flows.csv" }
model.name = "seir"
initial.E = 1000
economy = { income = 30000, workers = { farms = 2e4, shops = 5e4 } }
measures = [{ name = "closure", start = 2020-03-01, scale.transmission = 0.5, close = 0.3 }]
"""
NEIGHBOURS = 10


def write_study(folder, scenarios, draws, places):
    ids, rng = np.arange(places), np.random.default_rng(0)
    table = {"id": ids, "population": rng.uniform(5e4, 2e5, places).round()}
    table |= {"latitude": rng.uniform(40, 45, places), "longitude": rng.uniform(8, 15, places)}
    pd.DataFrame(table).to_csv(folder / "places.csv", index=False)
    origins = ids.repeat(min(NEIGHBOURS, places - 1))
    ends = (origins + 1 + np.arange(len(origins)) % min(NEIGHBOURS, places - 1)) % places
    flows = pd.DataFrame({"origin": origins, "destination": ends, "count": 500})
    flows.to_csv(folder / "flows.csv", index=False)
    uncertain = (
        f'draws = {draws}\nparameters.beta = {{ value = 0.3, prior = "uniform(0.2, 0.4)" }}\n'
    )
    others = (f"scenarios.s{n}.parameters.gamma = {0.1 + n / 1e4}\n" for n in range(1, scenarios))
    (folder / "study.toml").write_text(STUDY + (uncertain if draws else "") + "".join(others))
    return folder / "study.toml"


def run(study, out):
    with contextlib.redirect_stdout(io.StringIO()):
        assert not app(["run", str(study), "--out", str(out)], standalone_mode=False)


def measure(folder, scenarios, draws, places):
    study = write_study(folder, scenarios, draws, places)
    loaded = load_study(study)
    memory, disk = size.memory_needed(loaded), size.disk_needed(loaded)
    del loaded
    (folder / "first").mkdir()
    run(write_study(folder / "first", 2, min(draws, 2), 3), folder / "first" / "out")
    began = time.process_time()
    run(study, folder / "out")
    unit = 1 if sys.platform == "darwin" else 1024
    return {
        "CPU, s": time.process_time() - began,
        "memory, MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6,
        "estimated": memory / 1e6,
        "written, MB": sum(file.stat().st_size for file in (folder / "out").iterdir()) / 1e6,
        "estimated, with the runs that wait": disk / 1e6,
    }


def main(names):
    for name in names or BASES:
        rows = []
        for factor in (1, 10):
            sizes = BASES[name] | {name: factor * BASES[name][name]}
            told = subprocess.check_output([sys.executable, __file__, json.dumps(sizes)])
            rows.append(sizes | json.loads(told))
        print(pd.DataFrame(rows).round(1).to_string(index=False))
        print(f"ten times the {name}: {rows[1]['CPU, s'] / rows[0]['CPU, s']:.1f} times the time\n")


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        with tempfile.TemporaryDirectory() as temporary:
            print(json.dumps(measure(Path(temporary), **json.loads(sys.argv[1]))))
    else:
        main(sys.argv[1:])
