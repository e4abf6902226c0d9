"""Closures that overlap, ramp up or apply in some places only, worked by hand."""

import numpy as np
from examples import day, simulation

import quaranta as q


def test_closures_each_take_their_share_of_what_is_still_open_where_they_apply():
    towns = q.read_geography({"a": 1000, "b": 1000})
    economy = q.Economy(towns, workers={"shops": {"a": 10, "b": 10}}, income=3650, cannot_work=[])
    measures = [
        q.Measure("national", close=0.5),
        q.Measure("local", close=0.4, places="b", start=day(1), ramp=2),
    ]
    lost = q.losses(simulation("sir", towns, 4, measures=measures), economy)
    # Each town earns 100 a day. In b, 0.2 and then 0.4 of the remaining 50 go too.
    expected = [[50, 50], [50, 50], [50, 60], [50, 70]]
    np.testing.assert_allclose(lost["loss_closure"].sum("sector"), expected)
    np.testing.assert_allclose(lost["loss"], expected)
