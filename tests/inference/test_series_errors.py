"""A projection carries each counted series' error, and all that is made of it follows."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from examples import day, five_places

import quaranta as q
from quaranta.economy.deaths import DeathToll
from quaranta.economy.roles import roles_of
from quaranta.engine.batch import run_many
from quaranta.engine.reductions import Reduction, draw_by_draw, reduce_draws
from quaranta.inference.observation_errors import Counted, ObservationErrors
from quaranta.inference.series_errors import series_errors

MODEL = q.Model(
    name="wards",
    compartments=("S", "I", "W", "C", "R", "D"),
    infectious={"I": "beta"},
    transitions=(
        q.Transition("S", "I", "infection", name="infections"),
        q.Transition("I", "W", "0.1"),
        q.Transition("I", "C", "0.05"),
        q.Transition("W", "R", "0.1"),
        q.Transition("C", "D", "0.1", name="deaths"),
    ),
    parameters={"beta": 0.2, "per_patient": 3.0},
    derived={"patients": "W + C", "nurses": "per_patient * C", "critical": "C / (W + C)"},
)
PLAIN = q.Simulation(MODEL, five_places(), start=day(0), end=day(70), initial={"I": 500})
OWN = q.simulate(PLAIN)
TODAY = 28


def joined(seed=None, columns=(0, 1, 2, 3, 4), **factors):
    """Each series has four weekly errors: none at first, and its factor in the last two weeks."""
    estimates, counted = {}, {}
    for name, factor in factors.items():
        part = f"{name}.overall_errors"
        levels = np.log([1, 1, factor, factor])
        estimates |= {part: 0.2, f"{part}.half_life": 14.0, f"{part}.levels": levels}
        counted[name] = Counted(name, np.array(columns)[:, None], 0, False)
    groups = {name: dict(zip("abcde", range(5), strict=True)) for name in factors}
    errors = series_errors(ObservationErrors(0, 7, groups, counted), estimates, TODAY, 70, seed)
    return PLAIN.with_values({"series_errors": errors})


def ratio(simulation, name):
    return (q.simulate(simulation, series=[name])[name] / OWN[name]).to_numpy()


def test_an_error_is_whole_at_the_last_count_and_then_halves_in_its_half_life():
    found = ratio(joined(patients=4), "patients")[:, 0]
    assert found[[7, TODAY, TODAY + 14, TODAY + 28]] == pytest.approx([1, 4, 2, 2**0.5])
    assert ratio(joined(patients=4), "I") == pytest.approx(1)


def test_the_last_week_of_events_has_the_whole_error():
    assert ratio(joined(infections=2), "infections")[TODAY - 6 : TODAY + 1] == pytest.approx(2)


def test_a_part_keeps_its_own_error_within_that_of_the_whole():
    simulation = joined(patients=2, C=1.5)
    for name, factor in {"patients": 2, "C": 1.5, "nurses": 1.5, "critical": 0.75}.items():
        assert ratio(simulation, name)[TODAY] == pytest.approx(factor)
    run = q.simulate(simulation)
    assert (run["W"] + run["C"]).to_numpy() == pytest.approx(run["patients"].to_numpy())


@pytest.mark.parametrize("counted", ["deaths", "D"])
def test_the_dead_stay_the_sum_of_the_deaths_and_never_fall(counted):
    simulation = joined(seed=(1,), **{counted: 0.5})
    run = q.simulate(simulation)
    assert ratio(simulation, counted)[TODAY] == pytest.approx(0.5)
    assert run["D"].diff("date").to_numpy() == pytest.approx(run["deaths"][1:].to_numpy())
    assert (run["deaths"][1:] > 0).all()


def test_the_error_of_those_who_start_dead_is_no_part_of_the_toll():
    simulation = replace(joined(D=2), initial={"I": 500, "D": 100})
    (run,), roles = run_many([simulation]), roles_of(MODEL, "D")
    toll = DeathToll(simulation, roles, roles.disease_deaths).so_far(run)
    assert toll == pytest.approx(run.series["deaths"].cumsum(axis=0))


def test_a_place_that_is_not_counted_keeps_the_models_own_series():
    found = ratio(joined(columns=(0, 0, 1, -1, -1), patients=2), "patients")[TODAY]
    assert found == pytest.approx([2, 2, 2, 1, 1])


def test_later_errors_have_the_variance_of_their_autoregression():
    logs = [joined(seed=(n,), W=1).series_errors.paths[0].logs[5, 0] for n in range(400)]
    assert np.std(logs) == pytest.approx(0.2 * np.sqrt(1 - 0.5**2), rel=0.1)


def test_stochastic_runs_have_the_errors_in_whole_people():
    own, run = (
        q.simulate(replace(each, chance=(1, 0))).fillna(0)
        for each in (PLAIN, joined(patients=1.37, deaths=0.6))
    )
    assert (run.drop_vars("critical") % 1 == 0).to_array().all()
    assert run["D"].equals(run["deaths"].cumsum("date"))
    today, week = {"date": TODAY}, {"date": slice(TODAY - 6, TODAY + 1)}
    assert (abs(run["patients"][today] - 1.37 * own["patients"][today]) <= 1).all()
    assert (abs(run["deaths"][week].sum("date") - 0.6 * own["deaths"][week].sum("date")) < 1).all()


def test_a_traced_run_has_the_errors_and_their_gradient():
    def total(simulation, beta):
        changed = simulation.with_values({"parameters.beta": beta})
        return q.simulate(changed, series=["nurses"])["nurses"].data[TODAY].sum()

    own, found = (np.array(jax.value_and_grad(total, 1)(s, 0.2)) for s in (PLAIN, joined(C=2)))
    assert found == pytest.approx(2 * own)


def switched_on(simulation, measure, **errors):
    errors = replace(simulation.series_errors, **errors)
    (run,) = run_many([replace(simulation, series_errors=errors).adding(measure)])
    return run, int(run.in_force(measure)[:, 0].argmax())


@pytest.mark.parametrize("name", ["patients", "W", "nurses"])
def test_a_rule_starts_on_the_day_that_the_results_pass_its_threshold(name):
    simulation, threshold = joined(patients=2), float(OWN[name][24].sum()) + 0.01
    rule = q.Measure("rule", start=f"{name} > {threshold}", judged="all", scale={"beta": 0.5})
    run, first = switched_on(simulation, rule)
    assert first == (run.series[name].sum(axis=(1, 2)) > threshold).argmax() < 20
    # In the fit it read the model's own series, and that past must stand.
    assert switched_on(simulation, rule, fitted_rules=["rule"])[1] == 25


def test_a_fitted_rule_reads_the_errors_from_the_last_count_on():
    threshold = 1.9 * float(OWN["patients"][TODAY].sum())
    rule = q.Measure("rule", start=f"patients > {threshold}", judged="all", scale={"beta": 0.5})
    assert switched_on(joined(patients=2), rule, fitted_rules=["rule"])[1] == TODAY


@pytest.mark.parametrize(("factor", "closes"), [(0.8, False), (1.2, True)])
def test_a_review_reads_the_load_with_its_error(factor, closes):
    beds = dict(zip(PLAIN.geography.ids, OWN["patients"][TODAY].to_numpy(), strict=True))
    tiers, table = {"open": 1, "shut": 0}, [["open"], ["shut"]]
    review = q.Review(load={"beds": {"patients": 1}}, tiers=tiers, table=table, load_bands=[1])
    measure = q.Measure("tiers", start=day(TODAY), review=review, scale={"beta": 0.5})
    (run,) = run_many([replace(joined(patients=factor), capacities={"beds": beds}).adding(measure)])
    assert (run.in_force(measure)[TODAY] == closes).all()


@pytest.mark.parametrize("start", [None, "patients > 400"])
def test_compiled_draws_carry_their_own_errors_into_results_and_rules(start):
    usual = PLAIN.adding(q.Measure(name="brake", start=start, scale={"transmission": 0.5}))
    draws = [
        {"series_errors": joined((n,), (0, 0, 1, 2, -1), patients=n, deaths=1 / n).series_errors}
        for n in (1, 2, 3)
    ]
    calls = []
    kept = [Reduction(lambda run, _: calls.append(1) or run.series)]
    found = draw_by_draw(reduce_draws(usual, draws, kept, series=MODEL.series, compiled=True))
    for series, run in zip(found, run_many([*map(usual.with_values, draws)]), strict=True):
        for name in MODEL.series:
            np.testing.assert_allclose(series[name], run.series[name], rtol=1e-10, err_msg=name)
    assert len(calls) == 1  # it was traced, and no draw fell back on NumPy
