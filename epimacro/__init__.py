"""Perfect-foresight epidemic economies in JAX. Importing this package turns on 64-bit floats."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# The command line answers --help without the second that JAX takes to load.
if "epimacro_launcher" not in sys.modules:
    import_module("epimacro.engine")

if TYPE_CHECKING:
    from epimacro.batch.designs import grid as grid, sobol as sobol
    from epimacro.batch.robust import (
        RobustPolicy as RobustPolicy,
        optimize_robust as optimize_robust,
    )
    from epimacro.batch.sweeping import Sweep as Sweep
    from epimacro.calibration.estimates import Fit as Fit
    from epimacro.calibration.fitting import fit as fit
    from epimacro.calibration.specification import (
        Driver as Driver,
        Free as Free,
        Observed as Observed,
    )
    from epimacro.calibration.targets import (
        TargetMatch as TargetMatch,
        match_targets as match_targets,
    )
    from epimacro.engine.cache import enable_cache as enable_cache
    from epimacro.engine.checks import check_model as check_model
    from epimacro.engine.declarations import (
        Choice as Choice,
        Discovery as Discovery,
        Exogenous as Exogenous,
        Unknown as Unknown,
        Variable as Variable,
        parameter as parameter,
    )
    from epimacro.engine.gradient import welfare_gradient as welfare_gradient
    from epimacro.engine.model import Model as Model, Namespace as Namespace
    from epimacro.engine.result import Result as Result
    from epimacro.engine.roots import find_root as find_root, stationary_values as stationary_values
    from epimacro.engine.scenario import Scenario as Scenario
    from epimacro.engine.solve import solve as solve
    from epimacro.engine.tables import Table as Table
    from epimacro.errors import (
        ConvergenceError as ConvergenceError,
        EpimacroError as EpimacroError,
        EpimacroWarning as EpimacroWarning,
        HorizonWarning as HorizonWarning,
        InfeasibleError as InfeasibleError,
        InputError as InputError,
        ModelError as ModelError,
    )
    from epimacro.files.data.series import Series as Series, read_series as read_series
    from epimacro.files.fit_file import calibrate as calibrate
    from epimacro.files.loading import load as load, presets as presets
    from epimacro.files.records import load_result as load_result, save_result as save_result
    from epimacro.files.scenario_file import save_scenario as save_scenario
    from epimacro.files.sweeps import sweep as sweep
    from epimacro.files.table_files import save_table as save_table, table_text as table_text
    from epimacro.models.epidemic import EpidemicModel as EpidemicModel
    from epimacro.models.sir_macro.transmission import (
        calibrate_transmission as calibrate_transmission,
    )
    from epimacro.plots.paths import plot_paths as plot_paths
    from epimacro.policy.comparison import Comparison as Comparison, compare as compare
    from epimacro.policy.equilibria import equilibria as equilibria
    from epimacro.policy.frontier import Frontier as Frontier, frontier as frontier
    from epimacro.policy.optimum import Optimum as Optimum
    from epimacro.policy.ramsey import optimize as optimize
    from epimacro.policy.rules import best_lockdown as best_lockdown, compare_rules as compare_rules
    from epimacro.policy.sensitivity import (
        Sensitivities as Sensitivities,
        sensitivities as sensitivities,
    )
    from epimacro.policy.surprises import (
        History as History,
        deaths_by_arrival as deaths_by_arrival,
        expected_deaths as expected_deaths,
        resume as resume,
        surprise as surprise,
    )
    from epimacro.policy.variants import best_response as best_response, mechanical as mechanical

# Each name loads its module on first use, so that a solve waits for neither pandas nor Matplotlib.
_HOMES = {
    "batch.designs": "grid sobol",
    "batch.robust": "RobustPolicy optimize_robust",
    "batch.sweeping": "Sweep",
    "files.sweeps": "sweep",
    "calibration.estimates": "Fit",
    "calibration.fitting": "fit",
    "calibration.specification": "Driver Free Observed",
    "calibration.targets": "TargetMatch match_targets",
    "engine.cache": "enable_cache",
    "engine.checks": "check_model",
    "engine.declarations": "Choice Discovery Exogenous Unknown Variable parameter",
    "engine.gradient": "welfare_gradient",
    "engine.model": "Model Namespace",
    "engine.result": "Result",
    "engine.roots": "find_root stationary_values",
    "engine.scenario": "Scenario",
    "engine.solve": "solve",
    "engine.tables": "Table",
    "errors": "ConvergenceError EpimacroError EpimacroWarning HorizonWarning "
    "InfeasibleError InputError ModelError",
    "files.data.series": "Series read_series",
    "files.fit_file": "calibrate",
    "files.loading": "load presets",
    "files.records": "load_result save_result",
    "files.scenario_file": "save_scenario",
    "files.table_files": "save_table table_text",
    "models.epidemic": "EpidemicModel",
    "models.sir_macro.transmission": "calibrate_transmission",
    "plots.paths": "plot_paths",
    "policy.comparison": "Comparison compare",
    "policy.equilibria": "equilibria",
    "policy.frontier": "Frontier frontier",
    "policy.optimum": "Optimum",
    "policy.ramsey": "optimize",
    "policy.rules": "best_lockdown compare_rules",
    "policy.sensitivity": "Sensitivities sensitivities",
    "policy.surprises": "History deaths_by_arrival expected_deaths resume surprise",
    "policy.variants": "best_response mechanical",
}
_MODULES = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'epimacro' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"epimacro.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
