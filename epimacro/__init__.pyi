"""The public names. Each loads its module on first use."""

from .batch.advice import Advice as Advice
from .batch.advising import advise as advise
from .batch.designs import grid as grid, sobol as sobol
from .batch.learning import Learning as Learning
from .batch.robust import (
    RobustPolicy as RobustPolicy,
    optimize_robust as optimize_robust,
)
from .batch.sweeping import Sweep as Sweep
from .calibration.estimates import Fit as Fit
from .calibration.fitting import fit as fit
from .calibration.specification import (
    Driver as Driver,
    Free as Free,
    Observed as Observed,
)
from .calibration.targets import (
    TargetMatch as TargetMatch,
    match_targets as match_targets,
)
from .data.countries import countries as countries, read_country as read_country
from .data.series import Series as Series, read_series as read_series
from .definition.country import Country as Country
from .definition.declarations import (
    Choice as Choice,
    Discovery as Discovery,
    Exogenous as Exogenous,
    Steady as Steady,
    Unchanging as Unchanging,
    Unknown as Unknown,
    Variable as Variable,
    parameter as parameter,
)
from .definition.model import Model as Model
from .definition.namespace import Namespace as Namespace
from .definition.risk import Event as Event
from .definition.scenario import Scenario as Scenario
from .errors import (
    ConvergenceError as ConvergenceError,
    EpimacroError as EpimacroError,
    EpimacroWarning as EpimacroWarning,
    HorizonWarning as HorizonWarning,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    ModelError as ModelError,
)
from .files.fit_file import calibrate as calibrate
from .files.loading import load as load
from .files.records import load_result as load_result, save_result as save_result
from .files.scenario_file import save_scenario as save_scenario
from .files.sources import presets as presets
from .files.sweeps import sweep as sweep
from .files.table_files import save_table as save_table, table_text as table_text
from .models.epidemic import EpidemicModel as EpidemicModel
from .models.sir_macro.transmission import (
    calibrate_transmission as calibrate_transmission,
)
from .plots.paths import plot_paths as plot_paths
from .policy.anticipation import anticipate as anticipate
from .policy.comparison import Comparison as Comparison, compare as compare
from .policy.equilibria import equilibria as equilibria
from .policy.externalities import externalities as externalities
from .policy.frontier import Frontier as Frontier, frontier as frontier
from .policy.limits import Limit as Limit
from .policy.optimum import Optimum as Optimum
from .policy.plans import Plans as Plans, compare_plans as compare_plans
from .policy.preparing import Preparedness as Preparedness, preparedness as preparedness
from .policy.ramsey import optimize as optimize
from .policy.rules import best_lockdown as best_lockdown, compare_rules as compare_rules
from .policy.sensitivity import (
    Sensitivities as Sensitivities,
    sensitivities as sensitivities,
)
from .policy.surprises import (
    History as History,
    deaths_by_arrival as deaths_by_arrival,
    expected_deaths as expected_deaths,
    resume as resume,
    surprise as surprise,
)
from .policy.trigger_rule import Trigger as Trigger
from .policy.trigger_search import best_trigger as best_trigger
from .policy.triggers import Triggered as Triggered, follow_trigger as follow_trigger
from .policy.variants import best_response as best_response, mechanical as mechanical
from .results.gradient import welfare_gradient as welfare_gradient
from .results.result import Result as Result
from .results.solve import solve as solve
from .results.steady import SteadyState as SteadyState, steady_state as steady_state
from .runtime.store import enable_cache as enable_cache
from .solver.checks import check_model as check_model
from .solver.roots import find_root as find_root, stationary_values as stationary_values
from .solver.status import Status as Status
from .table import Table as Table

__version__: str
