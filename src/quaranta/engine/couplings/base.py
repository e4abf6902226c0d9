"""What a coupling must say, and the simplest one: places that never meet."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from quaranta.arrays import Array
from quaranta.geography.geography import Geography

if TYPE_CHECKING:
    from quaranta.engine.sampling import Sampler


class ResidenceMatrix(Protocol):
    """Where people spend the day: a matrix from people to places whose rows sum to one."""

    def gather(self, people: Array) -> Array:
        """How many are present in each place."""

    def average(self, by_place: Array) -> Array:
        """What each person meets over the day."""


Whereabouts = ResidenceMatrix  # its released name


class AtHome:
    def gather(self, people: Array) -> Array:
        return people

    def average(self, by_place: Array) -> Array:
        return by_place


class Coupling:
    """How places meet on one day. As it stands they do not: subclasses override what differs.

    Arrays are [place, age], unless a coupling keeps people in finer cells than their home; it
    then overrides the methods that convert between the two.
    """

    name: ClassVar[str] = "none"
    meaning: ClassVar[str] = "Places are independent: nobody is infected from another place."
    parameters: ClassVar[Mapping[str, float]] = {}
    needs_flows: ClassVar[bool] = False
    tracks_presence: ClassVar[bool] = False

    spreading: ResidenceMatrix = AtHome()  # where travellers count as present, and infect
    catching: ResidenceMatrix = AtHome()  # where travellers can be infected
    homebound: ResidenceMatrix = AtHome()

    @classmethod
    def network(cls, geography: Geography) -> Any:
        """The arrays that stay the same on every day."""
        return None

    def __init__(self, network: Any, values: Mapping[str, Array]) -> None:
        """`values` are the parameters and the mobility in force."""

    def share_away(self) -> Array:
        """The share of their day that residents spend elsewhere, which cannot pass one."""
        return 0.0

    def travel_rate(self) -> Array:
        """The highest daily rate at which people change cells."""
        return 0.0

    def by_home(self, by_place: Array) -> Array:
        """A place's value for each cell of its residents."""
        return by_place

    def by_presence(self, by_place: Array) -> Array:
        """A place's transmission rate for each cell that it governs."""
        return by_place

    def residents(self, people: Array) -> Array:
        """Cells summed by home."""
        return people

    def at_home(self, residents: Array) -> Array:
        """Residents as cells, with nobody away."""
        return residents

    def settled(self, residents: Array) -> Array:
        """Travellers as cells, once their coming and going has balanced."""
        return residents

    def travel(self, people: Array, *, may_leave: bool) -> Array:
        """The daily change in each cell as people leave and return."""
        return 0.0

    def wander(self, people: Array, may_leave: Array, length: Array, sampler: "Sampler") -> Array:
        """[compartment, cell, age]: whole people, after travelling by chance for `length` days."""
        return people
