"""The gallery's right values, which come from adaptive solvers and closed forms."""

from functools import cache

import jax
import numpy as np
import pytest
from studies import quaranta

import quaranta as q
from quaranta.engine.batch import run
from quaranta.study.document import gallery

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

# By study and scenario. A peak has its day; "by" is a total up to a day, and "on" a day's value.
RIGHT = {
    "vaccination": {
        "peak I": (10_800, 96), "by 300 infections": 161_596, "by 300 infections 65+": 7_864.9,
        "on 150 V": 673_826, "R0": 1.5,
    },
    "vaccination shared_with_the_recovered": {
        "peak I": (11_098, 97), "by 300 infections": 174_180, "by 300 infections 65+": 8_498.1,
        "on 150 V": 575_572,
    },
    "variants": {
        "by 60 caught_new": 0, "peak ill_with_old": (63_025, 80),
        "peak ill_with_new": (51_119, 140), "by 400 caught_old": 570_270,
        "by 400 caught_new": 491_209, "R0": 2.25,
    },
    "seasons": {"on 100 I": 6_357.1, "on 3285 I": 5_170.7, "by 3650 infections": 2_420_030},
    "measles": {"peak I": (561.39, 835), "by 3650 infections": 122_631, "R0": 9.9644, "N": 1e6},
    "measles growing": {"peak I": (1_883.1, 572), "by 3650 infections": 359_641, "N": 1_284_025},
    "ageing": {
        "R0": 4.11, "peak I": (9_189.9, 89), "on 7300 S 0-19": 86_155, "on 7300 S 65+": 15_460,
        "by 7300 infections": 256_771,
    },
    "malaria": {
        "R0": 3, "on 60 Ih": 703.92, "on 365 Ih": 7_619, "on 365 Iv": 10_666.7,
        "by 365 infections": 49_543,
    },
    "cholera": {
        "R0": 3.5, "peak I": (2_452, 31), "peak W": (68_131, 34), "by 200 infections": 9_650.2,
    },
    "stages": {
        "R0": 2.5, "growth_rate": 0.14467, "peak I": (166_328, 84), "by 250 infections": 892_636,
    },
    "full-hospitals": {"peak H": (6_325, 52), "by 200 deaths": 3_114},
    "full-hospitals only_those_without_a_bed": {"peak H": (5_714.3, 51), "by 200 deaths": 5_010.1},
    "behaviour": {"peak deaths": (111.09, 54), "on 200 deaths": 63.598, "by 365 deaths": 21_582},
    "smooth-fall": {"peak onsets": (11_017, 46), "by 120 onsets": 250_261},
    "fixed-period": {"R0": 2, "peak I": (301_184 * (1 - 0.048), 37), "by 150 infections": 796_806},
    "risk-groups": {
        "R0": 1.5, "growth_rate": 0.1, "peak I": (2_252.6, 64), "by 400 infections": 21_851,
    },
    "variants-and-doses": {
        "peak I1": (49_749, 81), "peak I2": (61_805, 140), "by 365 caught_old": 500_171,
        "by 365 caught_new": 836_578, "on 365 V": 243_776,
    },
    "strata": {"R0": 0.9 / 0.2, "by 60 infections_alpha": 0, "N": 1e6},
}  # fmt: skip
TOLERANCE = {"full-hospitals": 0.005}  # a threshold
PEAK_DAY_MAY_MISS = {"measles", "measles growing", "variants-and-doses"}


@cache
def simulations(name):
    return q.load_study(gallery()[name]).simulations


def measured(simulation, result, figure):
    def curve(name, age=None):
        table = result[name] if age is None else result[name].sel(age=age)
        return table.sum(set(table.dims) - {"date"}).values

    match figure.split():
        case ["peak", name]:
            return curve(name).max(), curve(name).argmax()
        case ["by", day, *series]:
            return curve(*series)[: int(day) + 1].sum()
        case ["on", day, *series]:
            return curve(*series)[int(day)]
        case ["N"]:
            return sum(curve(name)[-1] for name in simulation.model.people)
    return float(q.reproduction(simulation).sel(area="all")[figure])


@pytest.mark.parametrize("case", RIGHT)
def test_a_study_gives_its_right_values(case):
    name, scenario, *_ = *case.split(), "baseline"
    simulation = simulations(name)[scenario]
    result = q.simulate(simulation)
    assert min(float(result[each].min()) for each in simulation.model.compartments) >= 0
    for figure, right in RIGHT[case].items():
        found, value = measured(simulation, result, figure), right
        if isinstance(right, tuple):
            (found, found_day), (value, day) = found, right
            assert abs(found_day - day) <= (case in PEAK_DAY_MAY_MISS), figure
        assert found == pytest.approx(value, rel=TOLERANCE.get(case, 0.001), abs=0), figure


def test_the_derivative_by_the_midpoint_of_a_fall():
    def onsets(midpoint):
        changed = simulations("smooth-fall")["baseline"].with_values(
            {"parameters.midpoint": midpoint}
        )
        return run(changed, ["onsets"]).series["onsets"].sum()

    assert np.float64(jax.grad(onsets)(45.5)) == pytest.approx(29_989, rel=0.001)


def test_every_study_has_right_values_and_can_be_started_from(tmp_path):
    assert set(gallery()) == {case.split()[0] for case in RIGHT}
    for name in gallery():
        quaranta("init", tmp_path / name, "--model", name)
        assert q.load_study(tmp_path / name).scenarios
    assert "Warning" not in quaranta("run", tmp_path / "risk-groups", "--out", tmp_path / "out")
    assert "malaria" in quaranta("init", tmp_path / "x", "--model", "../x", status=2)


@pytest.mark.parametrize("r0", [2.0, 3.0, 5.05])
def test_each_dose_of_the_campaign_is_given_or_unmet_though_the_susceptible_run_out(r0):
    result = q.simulate(simulations("vaccination")["baseline"].with_values({"parameters.R0": r0}))
    given, unmet = (float(result[name].sum()) for name in ("vaccinated", "unmet_vaccinated"))
    assert unmet > 0
    assert given + unmet == pytest.approx(5000 * 140)  # from 11 January to 30 May
