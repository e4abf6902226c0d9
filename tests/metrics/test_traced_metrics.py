"""A metric that is declared traceable can be compiled, batched and differentiated with its run."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import day, five_places, simulation

import quaranta as q
from quaranta.engine.batch import run
from quaranta.engine.compiling import jax
from quaranta.metrics.catalogue import evaluate, metrics_of, required_series
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.series import total_metric

T = q.Transition
MODEL = q.Model(
    ["S", "I", "R", "D"],
    [
        T("S", "I", "infection"),
        T("I", "R", 0.2),
        T("I", "D", 0.01, name="deaths"),
        T("S", "D", 1e-4, name="deaths"),
    ],
    infectious={"I": "beta"},
    derived={"prevalence": "I / (S + I + R)", "fatality": "deaths / infections"},
)
TIERS = q.Calendar(
    "tiers",
    calendar=pd.DataFrame({"start": [day(3)], "level": ["yellow"]}),
    levels={"yellow": {}, "red": {"scale": {"transmission": 0.5}, "close": 0.4}},
    review=q.Review(load={"beds": {"I": 1}}, table=[["red"]], start=day(10)),
)
SCHOOLS = q.Measure("schools", start="I > 20", settings="school", scale={"transmission": 0.2})


@pytest.fixture(scope="module")
def outbreak():
    return simulation(
        MODEL,
        five_places(ages=True),
        24,
        parameters={"beta": 0.5},
        capacities={"beds": 100},
        measures=[TIERS, SCHOOLS],
        substeps=2,
    )


@pytest.fixture(scope="module")
def settings(outbreak):
    prices = {"life_years": 10, "life_year_price": 5e4, "school_year_price": 1e3}
    economy = q.Economy(outbreak.geography, workers=1e5, income=3e4, ward={"I": 0.1}, **prices)
    return MetricSettings(economy, as_of=day(12))


@pytest.mark.slow
def test_a_compiled_batch_gives_the_values_of_ordinary_runs(outbreak, settings):
    metrics = {n: each for n, each in metrics_of(outbreak, settings).items() if each.is_traceable}
    assert {"deaths_from_disease", "peak_prevalence", "full_cost", "Rt"} <= set(metrics)

    def values(beta):
        drawn = outbreak.with_values({"parameters.beta": beta})
        context = RunContext(run(drawn, required_series(metrics.values(), drawn)), settings)
        return {name: each.value(context) for name, each in metrics.items()}

    batched = jax.jit(jax.vmap(values))(np.array([0.4, 0.6]))
    for name, expected in values(0.6).items():
        np.testing.assert_allclose(batched[name][1], expected, rtol=1e-8, atol=1e-8, err_msg=name)


@pytest.mark.slow
def test_the_gradient_is_that_of_finite_differences(outbreak, settings):
    def values(beta):
        result = run(replace(outbreak, measures=[]).with_values({"parameters.beta": beta}))
        found = evaluate(result, ["loss", "life_years_lost", "peak_I"], settings)
        return {name: by_area[0] for name, by_area in found.items()}

    up, down = values(0.5 + 1e-6), values(0.5 - 1e-6)
    for name, slope in jax.jit(jax.jacrev(values))(0.5).items():
        assert slope == pytest.approx((up[name] - down[name]) / 2e-6, rel=1e-5)


def test_each_metric_needs_only_the_series_that_it_requires(outbreak, settings):
    whole = run(outbreak, [*MODEL.series, "Rt"])
    for each in metrics_of(outbreak, settings).values():
        if each.is_traceable:
            kept = outbreak.structure.with_parts(required_series([each], outbreak))
            part = replace(whole, series={n: whole.series[n] for n in kept if n != "Rt"})
            found, expected = (each.value(RunContext(r, settings)) for r in (part, whole))
            np.testing.assert_array_equal(found, expected, err_msg=each.name)


def test_the_days_under_a_level_include_those_that_a_review_orders(outbreak):
    found = evaluate(run(outbreak), ["days_under_tiers_yellow", "days_under_tiers_red"])
    assert [days[0] for days in found.values()] == [7, 14]


def test_the_total_of_a_stock_is_its_growth(outbreak):
    result = run(outbreak)
    total = total_metric(outbreak, "R").value(RunContext(result))
    assert total[0] == pytest.approx(result.series["R"][-1].sum())
