"""Residents and visitors mix wherever they meet, third places included (Bertuzzo et al.)."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from quaranta.arrays import Array, safe_divide
from quaranta.engine.couplings.base import Coupling
from quaranta.engine.sparse import Dense, Sparse, fastest_form
from quaranta.geography.geography import Geography
from quaranta.policy.measure import MOBILITY


def commuters_per_resident(geography: Geography) -> csr_array:
    """Return commuters per resident [home, destination], without those who stay in their place."""
    assert geography.flows is not None
    leaving = geography.flows - diags_array(geography.flows.diagonal())
    shares = csr_array(diags_array(safe_divide(1.0, geography.residents)) @ leaving)
    shares.eliminate_zeros()
    shares.sort_indices()
    return shares


class Commutes(NamedTuple):
    """The commuting network holds commuters per resident, and their sum for each home."""

    outward: Dense | Sparse  # [home, destination]
    inward: Dense | Sparse  # its transpose, laid out for its own product
    leaving: Array  # [home, 1]


class Visiting:
    """The matrix C of Bertuzzo et al. is applied but never formed, since only `time` changes."""

    def __init__(self, commutes: Commutes, time: Array) -> None:
        self.commutes = commutes
        self.time = time
        self.staying = 1 - time * commutes.leaving

    def gather(self, people: Array) -> Array:
        return self.staying * people + self.commutes.inward @ (self.time * people)

    def average(self, by_place: Array) -> Array:
        return self.staying * by_place + self.time * (self.commutes.outward @ by_place)


class Commuting(Coupling):
    """Commuters spend `time_away` of their day elsewhere, and both catch and spread there."""

    name = "commuting"
    meaning = "Residents and commuters mix wherever they spend the day."
    parameters: ClassVar[Mapping[str, float]] = {"time_away": 0.5}
    needs_flows = True

    @classmethod
    def network(cls, geography: Geography) -> Commutes:
        shares = commuters_per_resident(geography)
        leaving = np.asarray(shares.sum(axis=1))[:, None]
        return Commutes(fastest_form(shares), fastest_form(csr_array(shares.T)), leaving)

    def __init__(self, network: Commutes, values: Mapping[str, Array]) -> None:
        self.visiting = Visiting(network, values["time_away"] * values[MOBILITY])
        self.spreading = self.catching = self.visiting

    def share_away(self) -> Array:
        return 1 - self.visiting.staying
