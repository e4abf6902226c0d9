"""An invented economy of farms, hotels and real estate, in millions a year."""

import numpy as np
import pandas as pd

import quaranta as q

SECTORS = ["I", "L", "farms"]
FLOWS = np.array([[200.0, 100, 300], [900, 200, 400], [3000, 100, 2000]])
HOUSEHOLDS = np.array([8000.0, 7000, 3000])
EXPORTS = np.array([1400.0, 500, 3900])
OUTPUT = FLOWS.sum(axis=1) + HOUSEHOLDS + EXPORTS
VALUE_ADDED = OUTPUT - FLOWS.sum(axis=0) - 100  # the rest is imports
WAGES = np.array([4000.0, 425, 5000])
TOWNS = {"North": 600_000, "South": 400_000}
STUDY = """\
format = 1
start = 2020-01-01
end = 2020-04-01
draws = 8
geography.places = { North = 600_000, South = 400_000 }
model.name = "sir"
initial.I = { North = 500 }

[economy.production]
flows = "flows.csv"
accounts = "accounts.csv"

[[measures]]
name = "lockdown"
start = 2020-02-01
until = 2020-03-01
scale = { transmission = 0.5 }
close = { I = 0.5 }
demand = { households = { I = 0.8 }, other = 0.1 }
"""


def flows():
    return pd.DataFrame(FLOWS, pd.Index(SECTORS, name="seller"), SECTORS).reset_index()


def accounts():
    amounts = {"output": OUTPUT, "value_added": VALUE_ADDED, "wages": WAGES}
    return pd.DataFrame(
        {"sector": SECTORS, **amounts, "households": HOUSEHOLDS, "exports": EXPORTS}
    )


def economy(geography, **keys):
    return q.Economy(geography, production={"flows": flows(), "accounts": accounts(), **keys})


def write_study(folder, text=STUDY):
    flows().to_csv(folder / "flows.csv", index=False)
    accounts().to_csv(folder / "accounts.csv", index=False)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"
