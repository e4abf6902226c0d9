"""What closing or reopening places does to hospitals and incomes, place by place."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from quaranta.version import __version__ as __version__

# Each public name is imported on first use, so that `quaranta --help` stays quick.
_HOMES = {
    "Drift": "inference.priors",
    "Economy": "economy.economy",
    "Fitter": "inference.fit",
    "Geography": "geography.geography",
    "Import": "policy.transfers",
    "InputError": "errors",
    "Measure": "policy.measure",
    "Model": "models.model",
    "Move": "policy.transfers",
    "Observations": "observations.data",
    "PlanningProblem": "features.planning.problem",
    "Posterior": "inference.posterior",
    "Simulation": "engine.simulation",
    "TableSource": "tables.source",
    "Transition": "models.model",
    "Unknown": "inference.priors",
    "Workers": "jobs.workers",
    "backtest": "features.forecasting.task",
    "builtin_model": "models.builtin",
    "chart": "report.notebook",
    "final_size": "analysis.final_size",
    "fit": "inference.fit",
    "load_dataset": "datasets.catalogue",
    "load_study": "pipeline",
    "losses": "economy.losses",
    "optimize": "features.planning.search",
    "read_geography": "geography.read",
    "read_series": "geography.series",
    "recording": "tables.provenance",
    "reproduction": "analysis.reproduction",
    "simulate": "engine.batch",
    "sweep": "pipeline",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from quaranta.analysis.final_size import final_size as final_size
    from quaranta.analysis.reproduction import reproduction as reproduction
    from quaranta.datasets.catalogue import load_dataset as load_dataset
    from quaranta.economy.economy import Economy as Economy
    from quaranta.economy.losses import losses as losses
    from quaranta.engine.batch import simulate as simulate
    from quaranta.engine.simulation import Simulation as Simulation
    from quaranta.errors import InputError as InputError
    from quaranta.features.forecasting.task import backtest as backtest
    from quaranta.features.planning.problem import PlanningProblem as PlanningProblem
    from quaranta.features.planning.search import optimize as optimize
    from quaranta.geography.geography import Geography as Geography
    from quaranta.geography.read import read_geography as read_geography
    from quaranta.geography.series import read_series as read_series
    from quaranta.inference.fit import Fitter as Fitter
    from quaranta.inference.fit import fit as fit
    from quaranta.inference.posterior import Posterior as Posterior
    from quaranta.inference.priors import Drift as Drift
    from quaranta.inference.priors import Unknown as Unknown
    from quaranta.jobs.workers import Workers as Workers
    from quaranta.models.builtin import builtin_model as builtin_model
    from quaranta.models.model import Model as Model
    from quaranta.models.model import Transition as Transition
    from quaranta.observations.data import Observations as Observations
    from quaranta.pipeline import load_study as load_study
    from quaranta.pipeline import sweep as sweep
    from quaranta.policy.measure import Measure as Measure
    from quaranta.policy.transfers import Import as Import
    from quaranta.policy.transfers import Move as Move
    from quaranta.report.notebook import chart as chart
    from quaranta.tables.provenance import recording as recording
    from quaranta.tables.source import TableSource as TableSource


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'quaranta' has no attribute {name!r}")
    return getattr(import_module(f"quaranta.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
