"""The product of a graded calendar's effects, which is worked out once for each spell."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import quaranta as q
from quaranta.policy.effects import combine, overlaid

KEY = ("scale", "transmission")
MEASURES = [q.Measure(name, scale={"transmission": 0.5}) for name in "abc"]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    arrays(float, (3, 9, 4), elements=st.sampled_from([0.0, 0.25, 1.0])),
    st.sampled_from([(1, 1, 1), (1, 4, 1), (1, 1, 2), (9, 4, 2)]),
)
def test_it_is_the_product_of_each_days_own_factors(extents, shape):
    factors = np.random.default_rng(0).uniform(0, 2, (3, *shape))
    full = {measure: {KEY: table} for measure, table in zip(MEASURES, factors, strict=True)}
    overlays = [[pair] for pair in zip(MEASURES, extents, strict=True)]
    expected = np.prod(1 + extents[..., None] * (factors - 1), axis=0)
    np.testing.assert_allclose(combine(overlaid(overlays, full.__getitem__))[KEY], expected)
