"""The public surface is a promise: change this list only to add to it."""

from pathlib import Path

from examples import simulation

import quaranta as q

PUBLIC = """
Calendar Caution
DoseProblem Drift Economy Fitter Geography Import InputError Measure Model Move Observations
PlanningProblem Posterior Review Simulation Strata System TableSource Transition Underway Unknown
Workers
allocate_doses backtest builtin_model chart effects final_size fit forecast load_dataset load_study
losses optimize particle_filter read_geography read_series recording reproduction simulate sweep
use_device
"""


def test_the_public_names_are_these_and_each_is_documented():
    manual = (Path(__file__).parents[1] / "docs/reference/python.md").read_text(encoding="utf-8")
    assert q.__all__ == PUBLIC.split()
    for name in q.__all__:
        assert getattr(q, name).__doc__
        assert f"`{name}`" in manual


def test_the_main_objects_display_readably():
    run = simulation(
        "seir", measures=[q.Measure("lockdown", start="I > 10", scale={"transmission": 0.5})]
    )
    assert "E → I at sigma" in repr(run.model)
    assert repr(run.geography) == "Geography(5 places, 500,000 people, 2 regions, 15 flows)"
    assert "from 2020-01-01 to 2020-04-10" in repr(run)
    assert (
        repr(run.measures[0]) == "Measure('lockdown', scale={'transmission': 0.5}, start='I > 10')"
    )


def test_a_batch_is_charted_with_bands_by_region():
    batch = q.simulate(simulation(), over={"parameters.beta": [0.2, 0.25, 0.3]})
    chart = q.chart(batch, "infections", by="region")
    assert "vegaEmbed" in chart._repr_mimebundle_()["text/html"]
    specification = str(chart.properties(title="Mine").interactive().to_dict())
    assert all(part in specification for part in ("Infections per day", "north", "upper50"))


def test_the_parts_of_a_chart_can_be_read_and_set_as_attributes():
    result = q.simulate(simulation())
    whole, panels = q.chart(result, "I"), q.chart(result, "I", by="region")
    for line in (whole.layer[0], panels.spec.layer[0]):
        assert line.mark.to_dict()["type"] == "line"
        line.mark.strokeWidth, line.encoding.y.title = 5, "Ill"
    panels.facet["header"].labelPadding = 9
    for drawn in (whole.to_dict()["layer"][0], panels.to_dict()["spec"]["layer"][0]):
        assert (drawn["mark"]["strokeWidth"], drawn["encoding"]["y"]["title"]) == (5, "Ill")
    assert panels.to_dict()["facet"]["header"]["labelPadding"] == 9
