"""Rules are judged on totals by region, which are summed in two ways, according to size."""

from types import SimpleNamespace

import numpy as np
import pytest

from quaranta.engine.compiling import configure_jax
from quaranta.engine.constants import MOST_MEMBERSHIPS
from quaranta.engine.triggers import summed_by_group

GROUPS = 5


@pytest.mark.parametrize("places", [12, MOST_MEMBERSHIPS])
def test_each_region_has_the_total_of_its_own_places_alone(places):
    configure_jax()
    rng = np.random.default_rng(0)
    group, counts = rng.integers(GROUPS, size=places), rng.random(places)
    counts[0] = np.nan
    numbers = SimpleNamespace(group=group, group_ids=np.arange(GROUPS))
    total = summed_by_group(SimpleNamespace(trigger_level="region"), numbers)
    np.testing.assert_allclose(total(counts), np.bincount(group, counts, GROUPS), rtol=1e-12)
