"""Running the command line on small studies."""

import html
import re
from pathlib import Path

import pandas as pd
from examples import flows_table, places_table
from typer.testing import CliRunner

from quaranta.cli import app

SMALL = """\
format = 1
title = "Five towns"
start = 2020-01-01
end = 2020-03-01

[geography]
places = "places.csv"
flows = "flows.csv"

[model]
name = "seir"

[parameters]
beta = 0.4

[initial]
E = { a = 10 }

[[measures]]
name = "lockdown"
start = 2020-02-01
scale = { transmission = 0.5, mobility = 0.2 }
"""
FITTABLE = SMALL.replace("0.4", '{ value = 0.4, prior = "lognormal(0.3, 1)" }') + (
    """
[[observations]]
series = "infections"
table = "counts.csv"

[fit]
draws = 40
warmup = 20
runs = 2
"""
)


def write_study(folder, text=SMALL):
    places_table().to_csv(folder / "places.csv", index=False)
    flows_table().to_csv(folder / "flows.csv", index=False)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def write_fittable(folder, text=FITTABLE):
    days = pd.date_range("2020-01-02", "2020-02-29", name="date")
    pd.Series(range(1, len(days) + 1), days, name="value").to_csv(folder / "counts.csv")
    return write_study(folder, text)


def write_tables(page, folder):
    """Writes each table that a page of the manual shows under its file's name."""
    shown = re.findall(r"`([\w-]+\.csv)`:\n\n```csv\n(.*?)```", page.read_text("utf-8"), re.S)
    for name, text in shown:
        (folder / name).write_text(text, encoding="utf-8")


def quaranta(*arguments, status=0):
    """What the command told its user: all that it printed, after the findings of its report."""
    printed = terminal(*arguments, status=status)
    reports = re.findall(r"^Report: (.*)", printed, re.M)
    return "".join(f"- {each}\n" for path in reports for each in findings(path)) + printed


def findings(report):
    page = Path(report).read_text("utf-8")
    section = page.partition('id="findings">')[2].partition("</details>")[0]
    texts = (re.sub("<.*?>", "", each) for each in re.findall("<p>(.*?)</p>", section, re.S))
    return [html.unescape(text).replace("\N{NO-BREAK SPACE}", " ") for text in texts]


def terminal(*arguments, status=0):
    """What the command printed."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "Traceback" not in result.output
    return result.output


def read_output(folder, name):
    return pd.read_csv(folder / name, dtype={"place": str}, keep_default_na=False, na_values=[""])


def figures(folder, place="all"):
    """summary.csv's values, by scenario and figure."""
    summary = read_output(folder, "summary.csv")
    return summary[summary["place"] == place].set_index(["scenario", "figure"])["value"]
