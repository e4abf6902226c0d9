"""A scenario's figures over draws, whether those are compiled or reduced one by one."""

import numpy as np
import pytest
from studies import write_study

import quaranta as q
from quaranta.engine import reductions
from quaranta.features.scenarios import intrinsic
from quaranta.features.scenarios.task import Runner, draws_for
from quaranta.jobs.workers import Workers

SIR = """\
start = 2020-01-01
end = 2020-01-31
draws = 9
geography.places = { town = 100_000, village = 2_000 }
model.name = "sir"
initial.I = 50
parameters = { beta = { value = 0.3, prior = "uniform(0.2, 0.4)" }, gamma = 0.1 }

[scenarios.closed]
measures = [{ name = "closure", start = 2020-01-10, scale = { transmission = 0.5 } }]

[scenarios.brief]
parameters.gamma = 0.15
"""


@pytest.fixture
def study(tmp_path):
    return q.load_study(write_study(tmp_path, SIR))


def test_each_disease_has_its_own_r0_which_is_found_once(study, monkeypatch):
    labels, reduce = [], intrinsic.reduce_draws
    monkeypatch.setattr(
        intrinsic, "reduce_draws", lambda *a, **k: labels.append(k["label"]) or reduce(*a, **k)
    )
    results = Runner(Workers()).study(study).results
    betas = [np.mean(draw["parameters.beta"]) for draw in draws_for(study, study.baseline, None)[1]]
    ends = np.quantile(betas, [0.5, 0.025, 0.975])
    for name, gamma in {"baseline": 0.1, "closed": 0.1, "brief": 0.15}.items():
        assert results[name].estimate("R0") == pytest.approx(ends / gamma)
        assert results[name].estimate("growth_rate") == pytest.approx(ends - gamma)
    assert len(labels) == 2


def test_scenarios_that_only_illustrate_a_search_go_without_the_slow_metrics(study):
    whole, aside = (Runner(Workers(), aside=a).study(study).baseline for a in (False, True))
    left_out = whole.metrics.keys() - aside.metrics.keys()
    assert left_out == {"final_size", "growth_rate", "last_growth_rate"}
    rest = whole.summary[~whole.summary["figure"].isin(left_out)]
    assert aside.summary.to_csv(index=False) == rest.to_csv(index=False)


@pytest.mark.slow
def test_compiled_draws_give_the_same_tables_in_the_same_order(study, monkeypatch):
    plain = Runner(Workers()).study(study).results
    monkeypatch.setattr(reductions, "DRAWS_TO_TRACE", 0)
    monkeypatch.setattr(reductions, "DRAWS_TO_COMPILE", 0)
    for name, result in Runner(Workers()).study(study).results.items():
        assert list(result.quantiles) == list(plain[name].quantiles)
        found = {**result.quantiles, **result.run.series}
        for key, table in {**plain[name].quantiles, **plain[name].run.series}.items():
            np.testing.assert_allclose(found[key], table, rtol=1e-6, atol=1e-9, err_msg=str(key))


def test_scenarios_that_agree_only_at_the_central_values_have_each_their_own_r0(tmp_path):
    text = SIR[: SIR.index("parameters =")] + (
        "parameters.R0 = 2.5\n"
        'parameters.gamma = { value = 0.1, prior = "uniform(0.05, 0.2)", by = "place" }\n'
        "variants.local.r0_for.each_place = true\n"
    )
    results = Runner(Workers()).study(q.load_study(write_study(tmp_path, text))).results
    usual, local = (each.by_area("R0").loc["village"] for each in results.values())
    assert usual["upper"] - usual["lower"] > 0.5
    assert [local["lower"], local["upper"]] == pytest.approx([2.5, 2.5])
