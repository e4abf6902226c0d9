"""The ways in which places meet, one file each."""

from quaranta.engine.couplings.base import Coupling
from quaranta.engine.couplings.commuting import Commuting
from quaranta.engine.couplings.exposure import Exposure
from quaranta.engine.couplings.residence import Residence

COUPLINGS = {kind.name: kind for kind in (Coupling, Exposure, Commuting, Residence)}
