"""For any draws, the first table's rounded figures agree with each other and with its sentence."""

import re
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quaranta.features.scenarios.differences import differences
from quaranta.features.scenarios.report.choice import Column, cell, sentence
from quaranta.features.scenarios.report.rounding import rounded_together
from quaranta.features.scenarios.result import METRIC, ScenarioResult
from quaranta.geography.geography import ALL
from quaranta.metrics import units
from quaranta.metrics.metric import Metric

AMOUNT = r"€?([\d,.]*\d)(?: (million|billion|trillion))?"
SIZES = {None: 1, "million": 10**6, "billion": 10**9, "trillion": 10**12}
DEATHS = Metric(name="deaths", label="deaths", unit=units.PEOPLE, function=len)
LOSS = Metric(name="loss", label="loss", unit=units.money("EUR"), function=len)


class OnePlace(ScenarioResult):
    """A result that holds nothing but the draws of one metric."""

    geography = type("Geography", (), {"areas": [ALL]})


def result_of(own, usual, is_mean):
    return OnePlace(
        *[None] * 4,
        quantiles={(METRIC, "x"): np.quantile(own, [0.025, 0.25, 0.5, 0.75, 0.975])[:, None]},
        draws=len(own),
        differences=differences({"x": own[:, None]}, {"x": usual[:, None]}),
        means={"x": np.array([[own.mean()]])},
        samples={"x": own},
        skewed=frozenset("x" if is_mean else ""),
    )


@st.composite
def paired_draws(draw):
    """Three scenarios whose effects run from none to a thousandfold, and from exact to vague."""
    random, count = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 30))
    spreads = st.sampled_from([0, 1e-4, 0.01, 0.3, 2])
    usual = 10 ** draw(st.floats(-2, 11)) * random.lognormal(0, draw(spreads), count)
    effects = st.sampled_from([0, 1e-4, -2e-3, 0.03, -0.2, 1, -7]) | st.floats(-3, 3)
    others = [usual * random.lognormal(draw(effects), draw(spreads), count) for _ in range(2)]
    return [usual, *(np.where(random.random(count) < draw(spreads), usual, o) for o in others)]


def column_of(metric, draws, is_mean):
    results = [result_of(own, draws[0], is_mean) for own in draws]
    gaps = [None, *(each.gap("x") for each in results[1:])]
    entries = rounded_together([each.leading("x") for each in results], gaps, metric.unit)
    return Column(metric, metric.label, entries)


def read(text):
    number, size = re.match(AMOUNT, text).groups()
    return Decimal(number.replace(",", "")) * SIZES[size]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(paired_draws(), paired_draws(), st.booleans())
def test_the_figures_add_up_and_the_sentence_repeats_them(deaths, losses, is_mean):
    columns = [column_of(DEATHS, deaths, is_mean), column_of(LOSS, losses, is_mean)]
    clauses = sentence(["A", "B", "C"], columns).split("; ")
    verbs = [{"fewer": "averts", "more": "adds"}, {"less": "saves", "more": "costs"}]
    for column, draws, verb in zip(columns, [deaths, losses], verbs, strict=True):
        true = [np.mean(own) if is_mean else np.median(own) for own in draws]
        usual = read(cell(column, 0))
        for row, clause in enumerate(clauses, start=1):
            figure, change = cell(column, row).split("\n")
            slack = column.metric.unit.least + 1e-5 * max(true)
            assert abs(float(read(figure)) - true[row]) <= 0.06 * true[row] + slack
            gaps = np.quantile(draws[row] - draws[0], [0.025, 0.975]) / np.max(draws)
            if found := re.match(rf"({AMOUNT}) (more|less|fewer)", change):
                sign = 1 if found[4] == "more" else -1
                assert usual + sign * read(change) == read(figure) != usual
                assert min(sign * gaps) >= -1e-9
                assert re.search(rf"{verb[found[4]]} {re.escape(found[1])}\b", clause)
            else:
                assert read(figure) == usual or change.startswith("could go either way")
                assert not any(word in clause for word in verb.values())
        if column is columns[0]:
            ranges = (re.search(r"\n.*\((.*)\)", cell(column, row)) for row in (1, 2))
            for found, clause in zip(ranges, clauses, strict=True):
                assert f"{found[1]})" in clause if found else "(" not in clause


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([28_742, 28_638, 9_361], ["28,700", "28,600\n100 fewer", "9,400\n19,300 fewer"]),
        ([28_751, 28_649], ["28,800", "28,700\n100 fewer"]),  # 28,600 would double the change
        ([28_742, 28_701], ["28,740", "28,700\n40 fewer"]),
    ],
)
def test_a_small_change_adds_no_digit_that_it_can_do_without(values, shown):
    column = column_of(DEATHS, np.array(values, float)[:, None], is_mean=False)
    assert [cell(column, row) for row in range(len(values))] == shown


def test_a_mean_that_a_few_draws_make_says_so():
    usual = np.full(100, 50.0)
    column = column_of(DEATHS, [usual, usual + 4_000 * (np.arange(100) == 0)], is_mean=True)
    assert cell(column, 1) == "90\n40 more (nearly always none)"
    assert sentence("AB", [column]).endswith("B adds 40 deaths (nearly always none).")


def test_a_sum_that_separate_rounding_would_break():
    usual = np.array([3_800, 5_460, 8_700.0])
    draws = [usual, usual + np.array([750, 5_240, 49_000])]
    column = column_of(DEATHS, draws, is_mean=False)
    assert [cell(column, row).split()[0] for row in (0, 1)] == ["5,500", "10,700"]
    assert "\n5,200 more (" in cell(column, 1)
