"""What people remember of recent counts, and the caution that it gives them each day.

The memory is a row of exponential averages, so its weights by age have an Erlang shape. The same
averages of a constant give the weight of the days seen so far, by which the first days are scaled
up. A run that starts in mid-epidemic is thus cautious from its second day on.
"""

from typing import NamedTuple

from quaranta.arrays import Array, ByPlace, ByPlaceAge, safe_divide
from quaranta.engine.compiling import jnp
from quaranta.engine.inputs import CautionNumbers
from quaranta.policy.caution import PER, caution_factor

# People learn of an infection only when it is reported, so the last few days must weigh next to
# nothing. With a mean age of 16 days, this gives the first five a weight of 2 %.
STAGES = 8


class Memory(NamedTuple):
    """Each stage is [2, place]: the average of the series, and the weight of the days in it."""

    stages: Array  # [stage, 2, place]

    @classmethod
    def empty(cls, places: int) -> "Memory":
        return cls(jnp.zeros((STAGES, 2, places)))

    def after(self, numbers: CautionNumbers, counts: ByPlaceAge) -> "Memory":
        """Takes in one more day of the series."""
        rate = jnp.minimum(STAGES / (numbers.days - 1 + STAGES), 1.0)
        own = safe_divide(counts.sum(axis=-1), numbers.residents)
        level = PER * (own + numbers.national * (counts.sum() / numbers.residents.sum() - own))
        row = [jnp.stack([level, jnp.ones_like(level)])]
        for stage in self.stages:
            row.append(stage + rate * (row[-1] - stage))
        return Memory(jnp.stack(row[1:]))

    def factor(self, numbers: CautionNumbers) -> ByPlace:
        """Returns the factor on each place's transmission."""
        recent = safe_divide(*self.stages[-1])
        return caution_factor(recent, numbers.strength, numbers.saturation, numbers.steepness)
