"""How observed counts scatter about the model's. A new likelihood is a file and a line here."""

from quaranta.inference.likelihoods.base import Likelihood
from quaranta.inference.likelihoods.least_squares import OnCounts, OnLogs, OnRoots
from quaranta.inference.likelihoods.nb1 import NB1
from quaranta.inference.likelihoods.nb2 import NB2
from quaranta.inference.likelihoods.poisson import Poisson

LIKELIHOODS: dict[str, Likelihood] = {
    "nb1": NB1(),
    "nb2": NB2(),
    "poisson": Poisson(),
    "squares": OnCounts(),
    "sqrt": OnRoots(),
    "log": OnLogs(),
}
