"""The guide's example, against a calculation that uses SciPy and nothing of Quaranta's."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp, trapezoid
from studies import quaranta, read_output

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples/measles/study.toml"
OPTIONS = {
    "baseline": (),
    "quarantine": ("tracing",),
    "exclusion": ("exclusion",),
    "vaccination": ("campaign",),
    "combined": ("tracing", "campaign"),
}
ENDS = {"exclusion": 35, "campaign": 42, "tracing": 730}  # each begins on day 14
MEAN_PRIORS = {
    'beta = { value = 1.75, prior = "uniform(1.5, 2)" }': "beta = 1.75",
    '{ prior = "gamma(25, 0.1)" }': "250",
    '{ prior = "gamma(9, 0.06)" }': "150",
    '{ prior = "beta(6, 14)" }': "0.3",
}


def outbreak(measures, beta):
    """The cost, the QALYs lost, the cases and the deaths, all discounted as they accrue."""
    life, impaired = (quad(lambda year: 1.03**-year, 0, years)[0] for years in (70, 60))

    def slopes(t, state, on):
        s, x, m, e, q, i, j, dead = state[:8]
        tracing, uptake = 0.1 * ("tracing" in on), 0.025 * ("campaign" in on)
        sent_home = 0.3 * s if "exclusion" in on else -x
        force = beta * i / (3000 - dead)
        cases, deaths = force * (s + 0.4 * x), 0.001 * (i + j) / 8
        cost = 250 * cases + 45 * uptake * (s + m) + 150 * ("tracing" in on) + 100 * q
        qalys = 0.3 * (i + j) / 365 + deaths * life + 0.001 * 0.999 * (i + j) / 8 * 0.4 * impaired
        return [
            -force * s - sent_home - uptake * s,
            sent_home - 0.4 * force * x,
            -uptake * m,
            cases - e / 10 - tracing * e,
            tracing * e - q / 10,
            e / 10 - i / 8,
            q / 10 - j / 8,
            deaths,
            *(1.03 ** (-t / 365) * np.array([cost, qalys, cases, deaths])),
        ]

    state = [445, 0, 2550, 0, 0, 5, 0, 0, 0, 0, 0, 0]
    for span in pairwise([0, 14, *ENDS.values()]):
        on = [name for name in measures if 14 <= span[0] < ENDS[name]]
        days = np.arange(span[0], span[1] + 1)
        path = solve_ivp(slopes, span, state, "LSODA", days, args=(on,), rtol=1e-8, atol=1e-9).y
        state = path[:, -1]
        # Pupils return within a day or two, so it matters that a day is the mean of its two ends.
        state[8] += 25 * trapezoid(path[1] * 1.03 ** (-days / 365))
    state[8] += 60_000 * 1.03 ** (-14 / 365) * ("campaign" in measures)
    return state[8:]


def compare(folder, expected, tolerance):
    found = read_output(folder, "cost_effectiveness.csv").set_index("scenario")
    for name, (cost, *health) in expected.items():
        assert found.loc[name, "cost"] == pytest.approx(cost, rel=tolerance)
        assert found.loc[name, "health_lost"] == pytest.approx(health[0], rel=tolerance)
        if name != "baseline":
            ratios = (cost - expected["baseline"][0]) / (expected["baseline"][1:] - health)
            columns = ["health_gained", "case_averted", "death_averted"]
            own = found.loc[name, [f"cost_per_{each}" for each in columns]]
            assert list(own) == pytest.approx(ratios, rel=tolerance)
    # An option is efficient if it has the highest net benefit at some threshold.
    best = (
        min(expected, key=lambda name: expected[name][0] + threshold * expected[name][1])
        for threshold in np.geomspace(1, 1e9, 500)
    )
    frontier = list(dict.fromkeys(best))
    assert list(found.query("status == 'efficient'").index) == frontier
    assert len(frontier) >= 3
    for before, name in pairwise(frontier):
        cost, qalys = (expected[name] - expected[before])[:2]
        assert found.loc[name, "icer"] == pytest.approx(cost / -qalys, rel=tolerance)
        assert found.loc[name, "comparator"] == before
    return found


@pytest.mark.slow
def test_the_icers_at_the_priors_means(tmp_path):
    text = EXAMPLE.read_text("utf-8")
    for prior, mean in MEAN_PRIORS.items():
        text = text.replace(prior, mean)
    (tmp_path / "study.toml").write_text(text, "utf-8")
    told = quaranta("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    found = compare(tmp_path / "out", {n: outbreak(m, 1.75) for n, m in OPTIONS.items()}, 1e-3)
    assert found["chance_best"].isna().all()
    assert "postponed" not in told
    early = ["--set", "end=2026-06-01", "--out", tmp_path / "early"]
    assert "postponed" in quaranta("run", tmp_path / "study.toml", *early)


@pytest.mark.slow
def test_the_icers_over_the_priors_are_ratios_of_expectations(tmp_path):
    """Prices are independent of beta, so only beta needs integrating. The draws are 200."""
    told = " ".join(quaranta("run", EXAMPLE, "--workers", 1, "--out", tmp_path).split())
    nodes, weights = np.polynomial.legendre.leggauss(5)
    expected = {
        name: weights / 2 @ [outbreak(measures, 1.75 + node / 4) for node in nodes]
        for name, measures in OPTIONS.items()
    }
    compare(tmp_path, expected, 0.02)
    guide = (ROOT / "docs/guides/cost-effectiveness.md").read_text("utf-8")
    quoted = re.findall(r"^> (.*)", guide, re.M) + re.findall(
        r"^\| ([\w ]+ \| €.*) \|", guide, re.M
    )
    assert len(quoted) == len(OPTIONS)
    assert [line for line in quoted if line.replace(" | ", " ") not in told] == []
