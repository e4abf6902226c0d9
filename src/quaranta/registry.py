"""The list of features. To add a feature, add the line that imports its `Feature` record.

The order of the lines is the order of the commands in `--help`, of the checks, and of those
chapters of a report that share a rank.
"""

# ruff: noqa: F401, I001
from quaranta.framework.feature import Feature

from quaranta.features.running.feature import RUNNING
from quaranta.features.outlook.feature import OUTLOOK
from quaranta.features.isolation.feature import ISOLATION
from quaranta.features.effects.feature import EFFECTS
from quaranta.features.links.feature import LINKS
from quaranta.features.fitting.feature import FITTING, PRIOR_CHECK
from quaranta.features.cost_effectiveness.feature import COST_EFFECTIVENESS
from quaranta.features.scenarios.feature import SCENARIOS
from quaranta.features.arrival.feature import ARRIVAL
from quaranta.features.scenario_hub.feature import SCENARIO_HUB
from quaranta.features.every_draw.feature import EVERY_DRAW
from quaranta.features.sweeps.feature import SWEEPS
from quaranta.features.trips.feature import TRIPS
from quaranta.features.tracking.feature import TRACKING
from quaranta.features.forecasting.feature import FORECASTING
from quaranta.features.hindcasts.feature import HINDCASTS
from quaranta.features.planning.feature import PLANNING
from quaranta.features.dosing.feature import DOSING
from quaranta.features.serving.feature import SERVING

FEATURES = tuple(each for each in list(globals().values()) if isinstance(each, Feature))
