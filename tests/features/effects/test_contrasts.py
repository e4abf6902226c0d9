"""The table of effects, from posteriors that are written out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import quaranta as q
from quaranta.features.effects.reference import person_days, reference_level
from quaranta.inference.fingerprint import fingerprint
from quaranta.inference.value_maps import value_map_of
from quaranta.time_units import ONE_DAY

pytestmark = pytest.mark.filterwarnings("ignore::quaranta.tables.ledger.TableWarning")

GEOGRAPHY = q.read_geography({"a": 1000, "b": 3000})
START, DRAWS = np.datetime64("2021-01-01"), 400
CUT = {"scale": {"transmission": 1.0}}
LEVELS = {"yellow": {}, "orange": CUT, "red": CUT}
STAGGERED = [("all", 0, "yellow"), ("a", 5, "orange"), ("b", 10, "red"), ("a", 15, "red")]
NOISE = np.random.default_rng(0).standard_normal((3, DRAWS))


def tiers(rows=STAGGERED, levels=LEVELS, **keys):
    table = pd.DataFrame([(p, str(START + t * ONE_DAY), name) for p, t, name in rows])
    table.columns = ["place", "start", "level"]
    return q.Calendar("tiers", calendar=table, levels=levels, **keys)


def key(level, target="scale.transmission"):
    return f"measures.tiers.levels.{level}.{target}"


def effects(measures, draws, gamma=0.1):
    """The effects after 20 fitted days of 30, with the draws' geometric means as the mode."""
    model = q.builtin_model("sir")
    simulation = q.Simulation(
        model,
        GEOGRAPHY,
        start=START,
        end=START + 30 * ONE_DAY,
        measures=measures,
        capacities={"beds": 100},
        parameters={"gamma": gamma},
    )
    unknowns = [
        q.Unknown(name, "lognormal(1, 0.3)", by="place" if own.ndim == 2 else None)
        for name, own in draws.items()
    ]
    dims = ("chain", "draw", "place")
    tables = xr.Dataset(
        {u.name: (dims[: draws[u.key].ndim + 1], draws[u.key][None]) for u in unknowns}
    )
    posterior = q.Posterior(
        method="map",
        seed=0,
        draws=tables,
        mode=np.exp(np.log(tables).mean(dims[:2])),
        value_maps={each.key: value_map_of(each, simulation)[0] for each in unknowns},
        drift=None,
        known={},
        fitted_on=fingerprint(simulation),
        last_observed=START + 20 * ONE_DAY,
        end=START + 30 * ONE_DAY,
    )
    return q.effects(posterior, simulation, unknowns).set_index(["level", "against"])


def reference(rows, levels, against=None):
    calendar = tiers(rows, levels, against=against).read(GEOGRAPHY)
    table = effects([calendar], {key("orange"): about(0.9), key("red"): about(0.8, noise=1)})
    simulation = q.Simulation(q.builtin_model("sir"), GEOGRAPHY, start=START, end="2021-01-31")
    shares = person_days(calendar, simulation, 20)
    return reference_level(calendar, table.reset_index(), shares, is_followed=False)


def about(value, sd=0.03, noise=0):
    return value * np.exp(sd * (NOISE[noise] - NOISE[noise].mean()))


def test_a_contrast_is_sharp_where_its_factors_are_not():
    orange = about(0.9, 0.3)
    table = effects([tiers()], {key("orange"): orange, key("red"): orange * about(0.5, 0.01, 1)})
    assert list(table.index) == [("orange", "yellow"), ("red", "yellow"), ("red", "orange")]
    step = table.loc["red", "orange"]
    assert [step.value, step.lower, step.upper] == pytest.approx([0.5, 0.49, 0.51], abs=0.002)
    assert step.prior_share == pytest.approx(0.01**2 / (2 * 0.3**2), rel=0.2)
    assert list(table["basis"]) == ["mostly prior", "mostly prior", "counts"]


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.2, 2), min_size=4, max_size=4))
def test_effects_by_place_are_averaged_over_people_and_chain(numbers):
    orange, red = (np.stack([about(x) for x in own], 1) for own in (numbers[:2], numbers[2:]))
    value = effects([tiers()], {key("orange"): orange, key("red"): red})["value"]
    assert value["orange", "yellow"] == pytest.approx(numbers[0] ** 0.25 * numbers[1] ** 0.75)
    assert value["red", "yellow"] == pytest.approx(
        value["red", "orange"] * value["orange", "yellow"]
    )


def test_none_is_listed_if_it_occurred_and_a_later_level_is_prior_only():
    rows = [("a", 5, "yellow"), ("b", 8, "orange"), ("a", 25, "red")]
    table = effects([tiers(rows)], {key("orange"): about(0.9), key("red"): about(1, 0.3, 1)})
    assert table["basis"].to_dict() == {
        ("yellow", "none"): "assumed",
        ("orange", "none"): "counts",
        ("orange", "yellow"): "counts",
        **{("red", against): "prior only" for against in ("none", "yellow", "orange")},
    }


def test_the_share_within_dates_is_that_of_a_regression():
    levels = {"yellow": {}, "red": CUT}
    rows = [("all", 0, "yellow"), ("a", 5, "red"), ("b", 15, "red")]
    table = effects([tiers(rows, levels)], {key("red"): about(0.8)})
    # For half the days a quarter of the people have it, and in all 3/8 of the person-days do.
    assert table["within_dates"].item() == pytest.approx(0.5 * 3 / 16 / (3 / 8 * 5 / 8), abs=1e-5)
    together = effects([tiers([rows[0], ("all", 9, "red")], levels)], {key("red"): about(0.8)})
    assert together["basis"].item() == "not told from a trend"


def test_graded_and_dated_measures_are_against_none_with_their_product():
    orders = pd.DataFrame({"place": ["a", "b"], "start": str(START + 4 * ONE_DAY), "masks": [1, 0]})
    columns = q.Calendar(
        "tiers", calendar=orders.assign(bars=[0, 2]), levels={"masks": CUT, "bars": CUT}
    )
    holiday = q.Measure("holiday", start=START + 12 * ONE_DAY, **CUT)
    draws = {key("masks"): about(0.9), key("bars"): about(0.8, noise=1)}
    table = effects([columns, holiday], draws | {"measures.holiday.scale.transmission": about(1.2)})
    assert table["value"].xs("none", level=1).to_dict() == pytest.approx(
        {"masks": 0.9, "bars": 0.8, "all together": 0.72, "on": 1.2}
    )


def test_a_value_that_is_set_counts_against_the_targets_own_and_strength_applies():
    levels = {"yellow": {}, "orange": {"set": {"beta": 0.3}}, "red": {"scale": {"beta": 0.5}}}
    draws = {key("orange", "set.beta"): about(0.3), "parameters.beta": about(0.4, noise=1)}
    value = effects([tiers(levels=levels, strength=0.5)], draws)["value"]
    assert list(value) == pytest.approx([0.875, 0.75, 0.75 / 0.875])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([("a", 3, "orange"), ("b", 8, "red"), ("a", 12, "red")], "none"),
        ([("all", 3, "orange"), ("b", 8, "red")], "orange"),
        ([("all", 3, "orange"), ("all", 8, "red")], "none"),
        ([("all", 0, "orange"), ("b", 8, "red")], "orange"),
    ],
)
def test_the_mildest_level_is_one_that_places_can_be_compared_with(rows, expected):
    assert reference(rows, {"orange": CUT, "red": CUT}) == expected


@pytest.mark.parametrize(
    ("rows", "against", "expected"),
    [
        ([*STAGGERED, ("a", 18, "white")], None, "yellow"),  # for 1 in 40 of the person-days
        ([*STAGGERED, ("b", 14, "white")], None, "white"),
        ([*STAGGERED, ("a", 18, "white")], "white", "white"),
        (STAGGERED, None, "yellow"),
        ([("all", 5, "yellow"), *STAGGERED[2:]], None, "white"),  # which is the same as no order
        ([("all", 0, "yellow"), ("all", 1, "red")], None, "yellow"),
    ],
)
def test_a_rare_level_is_the_reference_only_if_it_is_named(rows, against, expected):
    levels = {"white": {}, "yellow": CUT, "orange": CUT, "red": CUT}
    assert reference(rows, levels, against) == expected


@pytest.mark.parametrize(("against", "told"), [("red", "no level is stricter"), ("x", "'yellow'")])
def test_the_reference_must_be_a_milder_level(against, told):
    with pytest.raises(q.InputError, match=f"against: .*{told}"):
        tiers(against=against).read(GEOGRAPHY)


def test_a_calendar_that_asks_for_none_has_rows_against_it():
    assert ("red", "none") in effects([tiers(against="none")], {key("red"): about(0.8)}).index


@pytest.mark.parametrize(("day", "basis"), [(5, "not told from a trend"), (25, "prior only")])
def test_a_rule_has_a_row_that_rests_on_the_days_on_which_it_was_in_force(day, basis):
    rule = q.Measure("masks", start="S > 0", earliest=START + day * ONE_DAY, **CUT)
    row = effects([rule], {"measures.masks.scale.transmission": about(0.7)}).loc["on", "none"]
    assert (row.value, row.basis) == (pytest.approx(0.7), basis)


def test_a_value_that_is_set_where_the_target_was_zero_has_no_ratio():
    measure = q.Measure("care", start=START + 5 * ONE_DAY, set={"gamma": 0.2})
    draws = {"measures.care.set.gamma": about(0.2)}
    assert effects([measure], draws)["value"].item() == pytest.approx(0.2 / 0.1)
    assert effects([measure], draws, gamma=0.0).empty


def test_a_calendar_that_hands_over_to_a_review_keeps_its_rows():
    review = q.Review(start=START + 25 * ONE_DAY, load={"beds": {"I": 1}}, table=[["red"]])
    draws = {key("orange"): about(0.9), key("red"): about(0.8, noise=1)}
    pd.testing.assert_frame_equal(effects([tiers(review=review)], draws), effects([tiers()], draws))


def test_a_formula_of_time_counts_as_its_mean_over_the_fitted_days():
    waning = q.Measure("masks", scale={"transmission": "exp(-gamma * t)"})
    table = effects([tiers(), waning], {key("red"): about(0.5), "parameters.gamma": about(0.1)})
    assert table.loc["on", "none"].value == pytest.approx(np.exp(-0.1 * 10))


def test_an_effect_through_mobility_is_a_power_of_its_factor_times_the_direct_one():
    dates = pd.date_range(str(START), periods=70, name="date")

    def table(orders):
        leader = tiers(orders)
        grade = sum(
            fall * extent
            for fall, extent in zip(
                (0, 1, 3),
                leader.read(GEOGRAPHY).extents(dates.to_numpy("M8[D]"), GEOGRAPHY).values(),
                strict=True,
            )
        )
        visits = pd.DataFrame(grade, dates, pd.Index(["a", "b"], name="place")).stack()
        levels = {"visits": CUT | {"grade": "fall"}}
        measured = visits.rename("fall").reset_index()
        mobility = q.Calendar("mobility", calendar=measured, levels=levels, follows="tiers")
        per_grade = "measures.mobility.levels.visits.scale.transmission"
        return effects([leader, mobility], {per_grade: about(0.9), key("red"): about(0.8, 0.04, 1)})

    found = table(STAGGERED)
    assert found.loc["orange", "yellow"].value == pytest.approx(0.9, rel=1e-3)
    step = found.loc["red", "orange"]
    assert step.value == pytest.approx(0.9**2 * 0.8, rel=1e-3)
    assert np.log(step.upper / step.lower) == pytest.approx(3.92 * np.hypot(0.06, 0.04), rel=0.1)
    at_once = table([("all", 0, "yellow"), ("all", 5, "orange"), ("all", 12, "red")])
    assert at_once.loc["orange", "yellow"].basis == "not told from a trend"
