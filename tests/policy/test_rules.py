import numpy as np
import pytest
from examples import PEOPLE, day, one_place, presence, simulation, solve

import quaranta as q
from quaranta.engine.batch import run
from quaranta.features.scenarios.switches import switches

pytestmark = pytest.mark.unoptimised

REGION = np.array([0, 0, 1, 1, 1])


def under(days=200, factor=0.2, geography=None, capacities=None, **rule):
    measure = q.Measure("lockdown", scale={"transmission": factor}, **rule)
    result = run(
        simulation(
            "sir", geography or one_place(), days, measures=[measure], capacities=capacities or {}
        ),
        ["S", "I", "infections", "Rt"],
    )
    return result, np.flatnonzero(np.diff(result.in_force(measure)[:, 0], prepend=False))


def first(holds):
    return int(np.argmax(holds))


def test_stop_and_go_by_region_matches_a_plain_scipy_loop():
    rule = {
        "start": "per_100k(I) > 400",
        "until": "I < 0.5 * beds",
        "judged": "region",
        "repeat": True,
    }
    measure = q.Measure("lockdown", scale={"transmission": 0.2}, min_days=25, **rule)
    result = run(
        simulation(days=250, measures=[measure], capacities={"beds": {"north": 500, "south": 300}})
    )

    visits, seed = presence(), np.array([10.0, 0, 0, 0, 0])
    state, on, since, expected = np.array([PEOPLE - seed, seed]), [False, False], [0, 0], []
    for today in range(251):
        for region, beds in enumerate((500, 300)):
            sick, people = state[1][region == REGION].sum(), PEOPLE[region == REGION].sum()
            if not on[region] and 1e5 * sick / people > 400:
                on[region], since[region] = True, today
            elif on[region] and sick < 0.5 * beds and today - since[region] >= 25:
                on[region] = False
        expected.append((state[1], np.array(on)[REGION]))
        beta = 0.27 * np.where(expected[-1][1], 0.2, 1)

        def change(now, beta=beta):
            new = now[0] * (visits @ (visits.T @ (beta * now[1]) / (visits.T @ PEOPLE)))
            return [-new, new - 0.1 * now[1]]

        state = solve(change, state, 1)[-1]
    sick, switched = map(np.array, zip(*expected, strict=True))
    assert np.diff(switched[:, 0]).sum() > 4
    assert (switched[:, 0] != switched[:, 4]).any()
    np.testing.assert_array_equal(result.in_force(measure), switched)
    np.testing.assert_allclose(result.series["I"][..., 0], sick, rtol=2e-4, atol=1e-3)


def test_a_lag_delays_both_switches():
    result, (on, off) = under(start="I > 1000", until="I < 500", lag=3)
    sick = result.series["I"][:, 0, 0]
    assert on == first(sick > 1000) + 3
    assert off == on + first(sick[on:] < 500) + 3


def test_means_totals_and_days_since_the_peak():
    rule = {
        "start": "mean(infections, 7) > 200 and total(infections) > 0",
        "until": "days_since_peak(I) >= 10",
    }
    result, (on, off) = under(factor=0.6, days=300, **rule)
    new, sick = (result.series[name][:, 0, 0] for name in ("infections", "I"))
    assert on == first(np.convolve(new, np.ones(7))[:301] / 7 > 200)
    assert off == np.argmax(sick[:off]) + 10


def test_the_reproduction_number_in_a_condition():
    result, (_, off) = under(factor=0.6, days=300, start=day(5), until="Rt < 1")
    assert off == first(0.6 * 2.7 * result.series["S"][:, 0, 0] / 1e6 < 1)


def test_no_events_are_known_on_the_first_row():
    _, (on,) = under(start="infections < 1000")
    assert on == 1


@pytest.mark.parametrize("until", ["days_in_force >= 5", "I < 1e9", None])
def test_a_measure_whose_condition_still_holds_never_blinks_off(until):
    result, edges = under(factor=0.9, start="I > 1000", until=until, repeat=True)
    above = np.flatnonzero(result.series["I"][:, 0, 0] > 1000)
    assert list(edges) == [above[0], above[-1] + 1]


def test_each_round_of_stop_and_go_has_its_own_peak():
    rule = {
        "start": "I > 20000 and days_in_force < 1",
        "until": "I < 0.5 * peak(I)",
        "repeat": True,
        "earliest": day(55),
    }
    result, edges = under(days=300, **rule)
    sick = result.series["I"][:, 0, 0]
    assert edges[0] == 55
    assert len(edges) >= 4
    for on, off in zip(edges[::2], edges[1::2], strict=False):
        assert off == on + first(sick[on:] < 0.5 * np.maximum.accumulate(sick[on:]))


def test_a_rule_ramps_from_the_day_that_it_fires_and_ends_on_its_date():
    result, (on, off) = under(start="I > 100", until=day(40), ramp=4)
    assert off == 40
    np.testing.assert_allclose(
        result.values()["transmission"][on : on + 6, 0, 0], [1, 0.8, 0.6, 0.4, 0.2, 0.2]
    )


def test_a_rule_that_never_fires_is_reported_as_such():
    result, _ = under(start="I > 2e6")
    assert switches(result)[["measure", "switch"]].values.tolist() == [["lockdown", "never"]]


def test_a_parameter_that_differs_within_a_group_is_not_silently_averaged():
    measure = q.Measure("lockdown", start="severe * I > 10", scale={"transmission": 0.5})
    with pytest.raises(q.InputError, match="differs among those who are judged together"):
        simulation(measures=[measure], parameters={"severe": {"north": 0.1, "south": 0.2}})


def test_a_measure_that_brings_rt_below_one_does_not_talk_itself_off():
    result, edges = under(factor=0.5, days=600, start="Rt > 1.6", repeat=True)
    unchecked = 2.7 * result.series["S"][:, 0, 0] / 1e6
    assert list(edges) == [0, first(unchecked <= 1.6)]
