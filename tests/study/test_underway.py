"""A run that starts in mid-epidemic goes on as the epidemic that it was cut from."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from studies import quaranta, read_output, write_study

import quaranta as q
from quaranta.study.document import gallery

CUT = "2020-03-11"
MODEL = """\
format = 1
start = START
end = 2020-04-30

[geography]
places = "places.csv"

[model]
compartments = ["S", "E", "I", "H", "R", "D"]
infectious = { I = "beta" }
absent = ["H", "D"]
stages = { H = 2 }
derived.shed = "1e6 * I / population"
transitions = [
  { from = "S", to = "E", rate = "infection" },
  { from = "E", to = "I", rate = "1 / 3" },
  { from = "I", to = "R", rate = "0.95 / 4" },
  { from = "I", to = "H", rate = "0.05 / 4", name = "admissions" },
  { from = "H", to = "R", rate = "0.09" },
  { from = "H", to = "D", rate = "0.01", name = "deaths" },
]

[parameters]
beta = 0.36
"""
COUNTED = {
    "infections": "reported = 0.4\ndelay = { mean = 6, sd = 3 }",
    "admissions": "weekly = true",
    "H": "",
    "shed": "",
}


def counts_of(series):
    return f'[[observations]]\nseries = "{series}"\ntable = "counts.csv"\n{COUNTED[series]}\n'


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    text = MODEL.replace("START", "2020-01-01") + '[initial]\nE = "0.005%"\n'
    study = q.load_study(write_study(tmp_path_factory.mktemp("whole"), text))
    return study.baseline.simulation, q.simulate(study.baseline.simulation)


def cut(folder, whole, series="infections", underway="", more=""):
    """The study of the epidemic's later part, with counts of all of it."""
    table = whole[1][series].to_series().unstack("place").dropna()
    if series == "infections":
        weights = q.Observations(series, "", delay={"mean": 6, "sd": 3}).delays["delay"]
        weights = weights.weights({"mean": 6, "sd": 3})
        table = 0.4 * table.apply(lambda own: np.convolve(own, weights)[: len(own)])
    table.stack().rename("value").to_csv(folder / "counts.csv")
    text = f"{MODEL.replace('START', CUT)}[underway]\n{underway}\n{counts_of(series)}{more}"
    return q.load_study(write_study(folder, text))


@pytest.mark.parametrize("series", COUNTED)
def test_any_counts_give_the_state_at_the_cut(tmp_path, whole, series):
    state, true = (
        cut(tmp_path, whole, series).baseline.simulation.initial_state,
        whole[1].sel(date=CUT),
    )
    for name in ("E", "I", *whole[0].model.members("H"), "R"):
        assert state[name][:, 0] == pytest.approx(true[name].to_numpy(), rel=0.1), name
    assert sum(state.values()) == pytest.approx(whole[0].geography.population)
    assert not state["D"].any()


def test_the_first_delayed_counts_include_infections_from_before_the_start(tmp_path, whole):
    from quaranta.engine.batch import run
    from quaranta.observations.model import ObservationModel

    study = cut(tmp_path, whole)
    (observed,) = study.observed
    expected = ObservationModel(observed).expected(run(study.baseline.simulation).series)
    assert expected[:14] == pytest.approx(observed.counts[:14], rel=0.05)


def test_what_is_stated_holds_and_what_is_counted_has_a_doubt(tmp_path, whole):
    immune = 'immune = { value = "30%", prior = "beta(3, 7)" }'
    more = "[initial]\nH = 77\n[scenarios.slow]\nparameters.beta = 0.1\n"
    study = cut(tmp_path, whole, underway=immune, more=more)
    simulation = study.baseline.simulation
    state = simulation.initial_state
    assert state["R"] == pytest.approx(0.3 * simulation.geography.population)
    assert sum(state[name].sum() for name in simulation.model.members("H")) == pytest.approx(77)
    assert study.simulations["slow"].initial_state["I"] == pytest.approx(state["I"])
    assert {each.key for each in study.baseline.unknowns} == {
        "underway.immune",
        "underway.infections_factor",
        "underway.growth_factor",
    }
    assert "from the counts: growth, infections" in quaranta("check", study.path)


@pytest.mark.parametrize(
    ("underway", "told"),
    [
        ('counts = "cases"', "infections"),
        ("growth = -0.1", "negative"),
        ("immune = 30", '"20%"'),
    ],
)
def test_faults_are_named(tmp_path, whole, underway, told):
    with pytest.raises(q.InputError, match=f"underway.*{told}"):
        cut(tmp_path, whole, underway=underway)


@pytest.mark.parametrize("name", ["ageing", "stages", "malaria", "cholera", "risk-groups"])
def test_at_its_own_growth_any_model_starts_on_its_dominant_eigenvector(name):
    """Every infected compartment then grows at that one rate from the first day on."""
    from quaranta.analysis.next_generation import NextGenerationOperator
    from quaranta.engine.batch import run

    given = q.load_study(gallery()[name]).baseline.simulation
    model, end = given.model, given.dates[3]
    well = {n: x for n, x in given.initial.items() if model.members(n)[0] not in model.infected}
    empty = replace(given, initial=well, measures=(), imports=(), end=end)
    rate = NextGenerationOperator.on(run(empty), 0).growth_rate()
    series = run(replace(empty, underway=q.Underway(1e-3, np.exp(7 * rate)))).series
    for each in model.infected:
        assert series[each][2].sum() / series[each][0].sum() == pytest.approx(
            np.exp(2 * rate), 0.01
        )


def test_earlier_counts_lose_their_weight_as_immunity_wanes(tmp_path):
    """With 100 infections a day for ever, and immunity of 50 days, 5,000 are immune."""
    days = pd.date_range("2019-01-01", "2020-04-30", name="date")
    pd.Series(100, days, name="value").to_csv(tmp_path / "counts.csv")
    text = (
        MODEL.replace("START", CUT)
        .replace("0.01", "0")
        .replace("]\n\n[param", '  { from = "R", to = "S", rate = "1 / 50" },\n]\n\n[param')
    )
    text += '[underway]\n[[observations]]\nseries = "infections"\ntable = "counts.csv"\n'
    state = q.load_study(write_study(tmp_path, text)).baseline.simulation.initial_state
    assert state["R"].sum() == pytest.approx(5000, rel=0.03)
    assert state["I"].sum() == pytest.approx(400, rel=0.01)


def test_the_start_has_a_gradient(tmp_path, whole):
    simulation = cut(tmp_path, whole).baseline.simulation

    def infectious(factor):
        changed = simulation.with_values({"underway.infections_factor": factor})
        return changed.initial_state["I"].sum()

    assert jax.grad(infectious)(1.0) == pytest.approx(simulation.initial_state["I"].sum())


def test_a_later_variant_is_not_yet_underway():
    given = q.load_study(gallery()["strata"]).baseline.simulation
    state = replace(given, initial={}, underway=q.Underway(100, immune=0.1)).initial_state
    assert state["E_none_wild"].sum() == pytest.approx(300)
    assert state["R_none_wild"].sum() == pytest.approx(100_000)
    assert not any(people.any() for name, people in state.items() if "delta" in name)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_fit_keeps_its_start_when_the_first_counts_are_read_anew(tmp_path, whole):
    more = '[fit]\nmethod = "map"\ndraws = 20\nruns = 2\n[scenarios.naive]\nunderway.immune = 0.5\n'
    study = cut(tmp_path, whole, "H", more=more)
    quaranta("fit", study.path, "--until", "2020-03-16", "--out", tmp_path / "fit")
    posterior, then = (
        q.Posterior.load(tmp_path / "fit"),
        q.load_study(study.path, {"fit.until": "2020-03-16"}),
    )
    states = [posterior.apply(each.baseline.simulation).initial_state for each in (then, study)]
    assert states[1]["I"] == pytest.approx(states[0]["I"], rel=1e-12)
    assert states[1]["I"][:, 0] == pytest.approx(whole[1]["I"].sel(date=CUT).to_numpy(), rel=0.2)
    assert "underway.immune_factor" not in study.applicable(
        study.scenarios["naive"], posterior.values()
    )
    quaranta("run", study.path, "--posterior", tmp_path / "fit", "--out", tmp_path / "run")
    copy = tmp_path / "fitted.toml"
    copy.write_text((tmp_path / "fit" / "fitted.toml").read_text())
    quaranta("run", copy, "--posterior", tmp_path / "fit", "--out", tmp_path / "run")


SMALL = """\
format = 1
start = 2020-03-01
end = 2020-04-15
beside_forecast = false
geography.places = { town = 1_000_000 }
model.name = "sir"
parameters = { beta = 0.25, gamma = 0.2 }
underway = { growth_factor = 1 }
observations = [{ series = "infections", table = "counts.csv", likelihood = "poisson" }]
"""


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("method", ["nuts", "particle"])
def test_every_method_finds_the_size_of_an_epidemic_that_is_underway(tmp_path, method):
    """With 20 infectious at the start, the infections of day t are 100 (1 - e^-0.05) e^(0.05 t)."""
    days = pd.date_range("2020-03-02", periods=21, name="date")
    counts = np.round(100 * (1 - np.exp(-0.05)) * np.exp(0.05 * np.arange(1, 22)))
    pd.Series(counts, days, name="value").to_csv(tmp_path / "counts.csv")
    few = f'fit = {{ method = "{method}", draws = 200, warmup = 40, runs = 20 }}\n'
    path = write_study(tmp_path, SMALL + few)
    quaranta("fit", path, "--out", tmp_path / "fit")
    posterior, simulation = (
        q.Posterior.load(tmp_path / "fit"),
        q.load_study(path).baseline.simulation,
    )
    starts = [posterior.apply(simulation, d).initial_state["I"].sum() for d in posterior.chosen(50)]
    assert np.median(starts) == pytest.approx(20, rel=0.2)
    # The 180 counts fix a deterministic start to 7.5 %. Chance leaves far more open.
    assert (np.log(starts).std() > 0.15) == (method == "particle")
    daily = read_output(tmp_path / "fit", "trajectories.csv").set_index("date")["infections"]
    assert daily["2020-03-16":"2020-03-22"].sum() == pytest.approx(counts[-7:].sum(), rel=0.2)
