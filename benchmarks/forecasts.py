"""The rows of the table in docs/methods/forecasting.md, other than FluSight's.

    python benchmarks/forecasts.py BELGIUM [ROW ...]

BELGIUM is a folder with the tables that examples/belgium/backtest.toml names.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import quaranta as q

EXAMPLE = Path(__file__).parents[1] / "examples" / "belgium" / "backtest.toml"
REGIONS = """\
format = 1
start = 2020-02-10
end = 2020-12-31
geography = { dataset = "italy-2020", merge = "region" }
model = { name = "sepia" }
initial = { E = { all = 5000 } }
observations = [{ series = "admissions", table = "dataset:admissions" }]
"""
MEASURED = {"geography.dataset": "italy-2020"}
ROWS = {
    "belgium-2020": ("backtest.toml", {}),
    "belgium-2021": ("backtest.toml", {"end": "2021-12-31", "backtest.first": "2021-01-09"}),
    "italy-regions": ("regions.toml", {}),
    "italy-provinces": ("reopening", MEASURED),
    "italy-cases": ("exit-timing", MEASURED | {"backtest.last": "2020-06-30"}),
}


def row(name: str, folder: Path) -> str:
    file, settings = ROWS[name]
    began = time.process_time()
    study = q.load_study(folder / file if file.endswith(".toml") else file, settings)
    result = q.backtest(study, workers=q.Workers(1))
    means, dates = result.means(), result.scores["reference_date"].dt.date
    own, (lower, upper) = means.loc["quaranta"], result.interval
    alone = result.members.groupby("member")["wis"].mean()
    cells = [
        name,
        f"{dates.min()} to {dates.max()}",
        *(f"{score:.4g}" for score in (*means["wis"], *alone)),
        f"{own['relative_wis']:.3f} ({lower:.2f} to {upper:.2f})",
        *(f"{own[f'coverage_{share}']:.0%}" for share in (50, 90, 95)),
        f"{own['bias']:+.0%}",
        f"{time.process_time() - began:.0f} s",
    ]
    return " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("belgium", type=Path)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    given = parser.parse_args()
    print("counts | dates | model | flat | trend | learned | regression | ", end="")
    print("over flat | in 50 % | in 90 % | in 95 % | bias | CPU")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file in (*given.belgium.glob("*.csv"), EXAMPLE):
            shutil.copyfile(file, folder / file.name)
        (folder / "regions.toml").write_text(REGIONS, encoding="utf-8")
        for each in given.rows or ROWS:
            print(row(each, folder), flush=True)


if __name__ == "__main__":
    main()
