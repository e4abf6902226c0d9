"""`init` on spreadsheets as people write them: the study must hold the counts that were meant."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import quaranta as q
from quaranta.cli import app
from quaranta.starter.write import start_study

NAMES = ["Ávila Norte", "Brook", "Cerro", "Dunes", "Estuary", "Fells"]
PEOPLE = np.array([420_000, 150_000, 90_000, 260_000, 61_000, 33_000])
MONDAYS = pd.date_range("2025-01-06", periods=22, freq="7D")
SUNDAYS = MONDAYS + pd.Timedelta(days=6)
PLACES = pd.DataFrame(
    {
        "District code": [f"0{n}" for n in range(1, 7)],
        "District name": NAMES,
        "Province": ["Coast"] * 3 + ["Hills"] * 3,
        "Area (km2)": [120, 340, 95, 410, 77, 800],
        "Population 2011": PEOPLE - 5000,
        "Population 2021": PEOPLE,
        "Pop. density": [3500, 441, 947, 634, 792, 41],
    }
)


def outbreak():
    """[week, place]: a quarter of the onsets of SEIR with R0 = 1.6, solved by SciPy."""

    def change(_, y):
        s, e, i, _ = y.reshape(4, -1)
        new = 1.6 / 5 * s * i / PEOPLE
        return np.concatenate([-new, new - e / 3, e / 3 - i / 5, e / 3])

    seeds = np.array([400, 60, 20, 150, 5, 10])
    first = np.concatenate([PEOPLE - seeds, seeds, 0 * seeds, 0 * seeds])
    onsets = solve_ivp(change, (0, 168), first, t_eval=np.arange(14, 169, 7), rtol=1e-8).y[-6:]
    return np.random.default_rng(0).poisson(np.diff(onsets).T / 4)


CASES = outbreak()
WIDE = pd.DataFrame(CASES, MONDAYS, NAMES)
LONG = WIDE.rename_axis(index="day", columns="District").stack().rename("n").reset_index()


def long(**columns):
    return pd.DataFrame({"Reporting district": LONG["District"].str.upper(), **columns})


WEEKLY = long(**{"Week commencing": LONG["day"].dt.strftime("%d/%m/%Y"), "Measles cases": LONG.n})
ENDS = LONG["day"] + pd.Timedelta(days=6)
LAYOUTS = {
    "week commencing": WEEKLY,
    "year and week": long(
        **{"Epi year": 2025, "Week no.": LONG["day"].dt.isocalendar().week, "Confirmed": LONG.n}
    ),
    "numbered weeks": long(YearWeek=LONG["day"].dt.strftime("%G%V"), Notifications=LONG.n),
    "two dates": long(From=LONG["day"], To=ENDS, Number=LONG.n),
    "other columns": long(
        **{"Fecha": ENDS, "Casos nuevos": LONG.n, "Casos acumulados": LONG.n.cumsum()},
        **{"Defunciones": 0, "Cases per 100,000": LONG.n / 7},
    ),
    "a column per place": WIDE.assign(Total=WIDE.sum(axis=1)).rename_axis("Week of").reset_index(),
    "a column per week": WIDE.set_axis(MONDAYS.strftime("%G-W%V"))
    .T.rename_axis("Where")
    .reset_index(),
    "by sex": pd.concat(
        [
            long(Date=ENDS, Sex="F", Cases=LONG.n // 2),
            long(Date=ENDS, Sex="M", Cases=LONG.n - LONG.n // 2),
        ]
    ),
    "by sex, with totals": pd.concat(
        [long(Date=ENDS, Sex="F", Cases=LONG.n // 2), long(Date=ENDS, Sex="Both", Cases=LONG.n)]
    ),
}


@pytest.fixture(autouse=True)
def without_the_editors_schema(monkeypatch):
    monkeypatch.setattr("quaranta.pipeline.json_schema", lambda: "{}")  # it is slow to make


def start(folder, counts=WEEKLY, places=PLACES, model=None, suffix="csv", **settings):
    files = [folder / f"districts.{suffix}", folder / f"reports.{suffix}"]
    for file, frame in zip(files, (places, counts), strict=True):
        if suffix == "csv":
            frame.to_csv(file, index=False)
        else:
            with pd.ExcelWriter(file, engine="openpyxl") as book:
                frame.to_excel(book, index=False, startrow=2)
                book.sheets["Sheet1"]["A1"] = "Ministry of Health, table 4"
    before = [file.read_bytes() for file in files]
    started = start_study(folder / "study", *files, model, settings)
    assert [file.read_bytes() for file in files] == before
    return q.load_study(started.path)


@pytest.mark.parametrize(
    ("layout", "suffix"), [*((name, "csv") for name in LAYOUTS), ("a column per place", "xlsx")]
)
def test_each_layout_gives_the_same_weeks_and_counts(tmp_path, layout, suffix):
    (observed,) = start(tmp_path, LAYOUTS[layout], suffix=suffix).observed
    assert observed.geography.names == tuple(NAMES)
    assert set(observed.geography.regions) == {"Coast", "Hills"}
    np.testing.assert_array_equal(observed.geography.residents, PEOPLE)
    np.testing.assert_array_equal(observed.counts, CASES)
    np.testing.assert_array_equal(observed.dates, SUNDAYS)
    assert observed.days == 7


def test_running_totals_are_told_by_their_shape(tmp_path):
    totals = WIDE.cumsum().set_axis(SUNDAYS.strftime("%m/%d/%y")).T.rename_axis("Name")
    study = start(tmp_path, totals.reset_index())
    np.testing.assert_array_equal(study.observed[0].counts, CASES[1:])
    assert "# Guess: The counts hardly ever fall" in study.path.read_text(encoding="utf-8")


def test_a_register_without_zeros_gains_them(tmp_path):
    rare = long(Date=ENDS, Cases=LONG.n // 200)
    counts = start(tmp_path, rare[rare["Cases"] > 0]).observed[0].counts
    np.testing.assert_array_equal(counts, (CASES // 200)[-len(counts) :])
    assert (counts == 0).any()


@pytest.mark.parametrize(
    ("header", "series"),
    [("New admissions", "admissions"), ("Patients in hospital", "H"), ("Décès", "deaths")],
)
def test_daily_counts_are_tied_to_their_series(tmp_path, header, series):
    days = pd.date_range("2025-01-01", periods=40)
    counts = np.random.default_rng(1).poisson(20, 40)
    (observed,) = start(tmp_path, pd.DataFrame({"Day": days, header: counts})).observed
    assert observed.source.series == series
    np.testing.assert_array_equal(observed.counts[:, 0], counts)


def test_places_known_by_numbers(tmp_path):
    places = pd.DataFrame({"location": range(1, 7), "location_name": NAMES, "n": PEOPLE})
    numbers = LONG["District"].map(NAMES.index) + 1
    counts = pd.DataFrame({"date": ENDS, "location": numbers, "value": LONG.n})
    np.testing.assert_array_equal(start(tmp_path, counts, places).observed[0].counts, CASES)


def test_thousands_and_a_total_among_the_places(tmp_path):
    people = [PEOPLE.sum() / 1000, *PEOPLE / 1000]
    places = pd.DataFrame({"Comuna": ["Freedonia", *NAMES], "Habitantes ('000)": people})
    geography = start(tmp_path, places=places).baseline.simulation.geography
    assert sorted(geography.residents) == sorted(PEOPLE)


DOUBTS = {
    "--column": (long(Date=ENDS, Suspected=LONG.n + 9, Lab=LONG.n), "counts.columns.value", "Lab"),
    "NEW_IN_ICU": (
        long(DATE=ENDS, TOTAL_IN_ICU=LONG.n // 3, NEW_IN=LONG.n, NEW_IN_ICU=LONG.n // 9),
        "counts.columns.value",
        "NEW_IN",
    ),
    "--set counts.cumulative": (long(Date=ENDS, Cases=LONG.n)[:36], "counts.cumulative", False),
    "counts.where.Disease=": (
        pd.concat([WEEKLY.assign(Disease="Measles"), WEEKLY.assign(Disease="Mumps")]),
        "counts.where.Disease",
        "Measles",
    ),
    "--set counts.columns.date": (
        long(Onset=ENDS, Report=ENDS + pd.Timedelta(days=7), Cases=LONG.n),
        "counts.columns.date",
        "Onset",
    ),
}


@pytest.mark.parametrize("option", DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(tmp_path, option):
    counts, key, value = DOUBTS[option]
    with pytest.raises(q.InputError, match=option):
        start(tmp_path, counts)
    assert not (tmp_path / "study").exists()
    read = start(tmp_path, counts, **{key: value}).observed[0].counts
    np.testing.assert_array_equal(read, CASES[: len(read)])


@pytest.mark.parametrize(
    "model", ["measles", "malaria", "cholera", "vaccination", "full-hospitals", "sepia"]
)
def test_every_model_takes_the_counts(tmp_path, model):
    study = start(tmp_path, model=model)
    np.testing.assert_array_equal(study.observed[0].counts, CASES)
    assert len(study.baseline.unknowns) >= 2


def test_the_command_replaces_nothing(tmp_path):
    study = start(tmp_path).path
    study.write_text("mine")
    files = ["--places", str(tmp_path / "districts.csv"), "--counts", str(tmp_path / "reports.csv")]
    assert CliRunner().invoke(app, ["init", str(study.parent), *files]).exit_code == 2
    assert study.read_text() == "mine"
    done = CliRunner().invoke(app, ["init", str(tmp_path / "other"), *files])
    assert done.exit_code == 0
    assert f"{CASES.sum():,} in all" in done.output


def test_a_statistics_offices_table_and_a_register_that_spells_otherwise(tmp_path):
    places = pd.DataFrame(
        {
            "Clave": [f"0{n}" for n in range(7)],
            "Distrito": ["Total", f"{NAMES[0]} 1/", *NAMES[1:]],
            "Macrorregión": [None, *PLACES["Province"]],
            "Población": [PEOPLE.sum(), *PEOPLE],
        }
    )
    counts = long(Fecha=ENDS, Casos=LONG.n.astype(str).mask(LONG.index == 8, "s/d"))
    with pytest.raises(q.InputError, match=r"--set counts\.missing=s/d"):
        start(tmp_path, counts, places)
    (observed,) = start(tmp_path, counts, places, **{"counts.missing": "s/d"}).observed
    assert observed.geography.ids == tuple(PLACES["District code"])
    assert observed.geography.regions == tuple(PLACES["Province"])
    expected = np.where(np.arange(CASES.size) == 8, np.nan, CASES.ravel())
    np.testing.assert_array_equal(observed.counts.ravel(), expected)
