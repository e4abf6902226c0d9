# The public names. `__init__.py` reads this list, and imports each on first use.
from .analysis.final_size import final_size as final_size
from .analysis.reproduction import reproduction as reproduction
from .datasets.catalogue import load_dataset as load_dataset
from .economy.economy import Economy as Economy
from .economy.losses import losses as losses
from .engine.batch import simulate as simulate
from .engine.simulation import Simulation as Simulation
from .errors import InputError as InputError
from .features.forecasting.task import backtest as backtest
from .features.planning.problem import PlanningProblem as PlanningProblem
from .features.planning.search import optimize as optimize
from .geography.geography import Geography as Geography
from .geography.read import read_geography as read_geography
from .geography.series import read_series as read_series
from .inference.fit import Fitter as Fitter
from .inference.fit import fit as fit
from .inference.posterior import Posterior as Posterior
from .inference.priors import Drift as Drift
from .inference.priors import Unknown as Unknown
from .jobs.workers import Workers as Workers
from .models.builtin import builtin_model as builtin_model
from .models.model import Model as Model
from .models.model import Transition as Transition
from .models.strata import Strata as Strata
from .observations.data import Observations as Observations
from .pipeline import load_study as load_study
from .pipeline import sweep as sweep
from .policy.measure import Measure as Measure
from .policy.review import Review as Review
from .policy.transfers import Import as Import
from .policy.transfers import Move as Move
from .report.notebook import chart as chart
from .tables.provenance import recording as recording
from .tables.source import TableSource as TableSource

__version__: str
