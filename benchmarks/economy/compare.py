"""Sets the input-output model beside what the United Kingdom and Italy lost in spring 2020.

    python benchmarks/economy/compare.py

Both studies use the default constants. The intervals are over their default priors. All figures
are falls in per cent, and errors are in points.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import quaranta as q
from quaranta.features.scenarios.assumed import drawn, economy_under

HERE = Path(__file__).resolve().parent
DATA = HERE.parents[2] / "shared/data/economy"
SPRING = ["2020-03", "2020-04", "2020-05", "2020-06"]
SECOND_QUARTER = SPRING[1:]
DRAWS = 200


def sectors() -> pd.DataFrame:
    return pd.read_csv(DATA / "supply-chain/sectors.csv", index_col="sector")


def write_italys_closures() -> None:
    """The decrees' counts cover private firms, so education and health are taken to stay open."""
    counts = pd.read_csv(DATA / "italy-closures/closures.csv").drop(columns="nuts2")
    counts = counts.groupby("sector").sum().drop(["P85", "Q"], errors="ignore")
    closed = counts.filter(like="closed").div(counts["workers"], axis=0)
    on_site = closed.mul(1 - sectors()["remote"], axis=0).dropna()
    folder = HERE.parents[1] / "results/economy"
    folder.mkdir(parents=True, exist_ok=True)
    on_site.to_csv(folder / "italy-closed.csv")


def monthly_falls(simulation: q.Simulation, economy: q.Economy) -> pd.DataFrame:
    """Returns the falls by section and month, with a row for the whole economy."""
    lost = q.losses(simulation, economy)["value_added_lost"].to_pandas()
    lost = lost.groupby(lost.index.strftime("%Y-%m")).mean().T
    normal = pd.Series(economy.production.table.value_added / 365, economy.sectors)
    lost, normal = (each.groupby(sectors()["section"]).sum() for each in (lost, normal))
    lost.loc["all"], normal["all"] = lost.sum(), normal.sum()
    return 100 * lost.div(normal, axis=0)


def uk_scores(falls: pd.DataFrame) -> dict[str, tuple[float, float]]:
    table = pd.read_csv(DATA / "uk-observed/monthly.csv", index_col="section")
    table = table.drop("T", errors="ignore").rename({"R": "R_S", "S": "R_S"})
    weights = table["weight"].groupby("section").sum()
    summed = table[SECOND_QUARTER].mul(table["weight"], axis=0).groupby("section").sum()
    observed = -summed.div(weights, axis=0)
    errors = (falls.loc[observed.index, SECOND_QUARTER] - observed).abs().mean(axis=1)
    whole = np.average(observed.mean(axis=1), weights=weights)
    return {
        "second quarter": (falls.loc["all", SECOND_QUARTER].mean(), whole),
        "error by section": (np.average(errors, weights=weights), np.nan),
        **{
            f"section {name}": (falls.loc[name, SECOND_QUARTER].mean(), observed.loc[name].mean())
            for name in ("C", "F", "I", "L", "P", "Q")
        },
    }


def italy_scores(falls: pd.DataFrame) -> dict[str, tuple[float, float]]:
    gdp = pd.read_csv(DATA / "italy-observed/quarterly.csv", index_col="quarter")["gdp"]
    made = pd.read_csv(DATA / "italy-observed/industry-monthly.csv", index_col="month")
    made = made["manufacturing"]
    observed = 100 * (1 - made[SPRING] / made[["2020-01", "2020-02"]].mean())
    quarters = 100 * (1 - gdp / gdp["2019Q4"])
    return {
        "first quarter": (falls.loc["all", :"2020-03"].mean(), quarters["2020Q1"]),
        "second quarter": (falls.loc["all", SECOND_QUARTER].mean(), quarters["2020Q2"]),
        "error in manufacturing": ((falls.loc["C", SPRING] - observed).abs().mean(), np.nan),
        **{f"manufacturing, {month}": (falls.loc["C", month], observed[month]) for month in SPRING},
    }


def compare(name: str, draws: int = DRAWS) -> pd.DataFrame:
    """Scores a study at its central values, and gives 95 % intervals over the priors."""
    write_italys_closures()
    scenario = q.load_study(HERE / f"{name}.toml").baseline
    scores = {"uk": uk_scores, "italy": italy_scores}[name]

    def scored(values: dict) -> pd.DataFrame:
        falls = monthly_falls(scenario.simulation, economy_under(scenario.economy, values))
        return pd.DataFrame(scores(falls), ["model", "observed"]).T

    samples = [scored(each)["model"] for each in drawn(scenario, scenario.assumed, draws, seed=0)]
    lower, upper = np.quantile(samples, [0.025, 0.975], axis=0)
    return scored({}).assign(lower=lower, upper=upper)


if __name__ == "__main__":
    for country in ("uk", "italy"):
        print(f"{country}\n{compare(country).round(1)}\n")
