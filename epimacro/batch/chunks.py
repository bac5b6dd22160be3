"""The work on one chunk of a sweep, wherever it runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimacro.definition.economy import Economy, economy_of
from epimacro.definition.entries import split_entries
from epimacro.definition.methods import FELL_BACK
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize
from epimacro.policy.starts import disagreement
from epimacro.results.routing import rows_that_fit
from epimacro.results.solve import TOLERANCE, solve
from epimacro.runtime.program import Program, functions_in
from epimacro.runtime.rows import each_job, over_rows
from epimacro.runtime.store import environment
from epimacro.solver.equilibrium import equilibrium
from epimacro.solver.globalization import FEW_ATTEMPTS
from epimacro.solver.probe import model_identity, probe_model
from epimacro.solver.stacked import Packed
from epimacro.solver.status import Status

#: The column that holds a sampled row's path, for the fan chart.
PATH = "_path"
_CODES_AND_FIGURES = ("status_code", "method_code", "residual", "welfare")


@dataclass(frozen=True)
class Job:
    """What every chunk shares. `scenario` may be a function that builds it on a remote worker."""

    scenario: Scenario | Callable[[], Scenario]
    #: Options for `optimize`, or None to solve.
    policy: dict[str, Any] | None
    size: int
    path: str
    #: Of every this many rows, one keeps its path.
    stride: int
    #: Where the sweep began, and the identity that its model had there.
    began_with: tuple[str, str] = ("", "")

    def identified(self) -> "Job":
        scenario: Any = self.scenario
        objective = (self.policy or {}).get("objective")
        identity = model_identity(scenario.economy, *functions_in(objective))
        return replace(self, began_with=(environment(), identity.digest))

    def require_same_model(self) -> None:
        """Rows from two versions of a model must never share a table."""
        (place, digest), now = self.began_with, self.identified().began_with
        if place == now[0] and digest != now[1]:
            raise InputError(
                "The model, or something that it reads, is not what it was when the sweep began. "
                "Load the scenario again, and give every worker the same files."
            )

    def samples(self, index: pd.Index) -> np.ndarray:
        """Which rows keep their path. At even gaps, Sobol draws and grids would be one-sided."""
        block, place = np.divmod(index.to_numpy(), self.stride)
        chosen = np.random.default_rng(0).random(block.max() + 1) * self.stride
        return place == chosen.astype(int)[block]


def solve_rows(
    economy: Economy,
    rows: Any,
    start: Packed,
    names: tuple[str, ...],
    derived_paths: tuple[str, ...],
    path: str,
) -> dict[str, Any]:
    """The cheap attempt on every row. Those that it leaves unsolved are taken up one by one."""

    def one(shared: Any, row: Any) -> dict[str, Any]:
        moved = economy_of(shared[0], row, names, derived_paths)
        effort = (False, FEW_ATTEMPTS) if economy.parallel else (economy.model.simulate_first,)
        return _figures(equilibrium(moved, shared[1], TOLERANCE, *effort), path)

    return over_rows(one, (economy, start), rows)


_solve_rows = Program(solve_rows, probe_model)


def _figures(outcome: Any, path: str) -> dict[str, Any]:
    kept = outcome.paths[path]
    figures = {name: getattr(outcome, name) for name in _CODES_AND_FIGURES}
    return {**figures, **outcome.summary, PATH: kept.reshape(len(kept), -1).sum(1)}


def run_chunk(job: Job, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, each with its status, a reason for any failure, and its figures."""
    scenario: Any = job.scenario
    cases = [_case(scenario, values) for values in rows.to_dict("records")]
    valid = np.array([isinstance(case, Scenario) for case in cases])
    if job.policy is None:
        found = _solved(job, scenario, rows, cases, valid)
    else:
        found = _optimised(job, cases)
    job.require_same_model()
    table = pd.DataFrame(found, rows.index)
    missing = np.full(len(rows), np.nan)  # A chunk with no valid row has no columns at all.
    codes = table.pop("status_code").to_numpy() if "status_code" in table else missing
    routes = table.pop("method_code") if "method_code" in table else missing
    converged = codes == Status.CONVERGED
    status = np.where(valid, np.where(converged, "converged", "not converged"), "invalid")
    table = table.drop(columns=rows.columns, errors="ignore")
    paths = table.pop(PATH) if PATH in table else pd.Series(None, rows.index, object)
    table = table.astype(float)
    table.loc[status != "converged", table.columns != "residual"] = np.nan
    table.loc[~valid] = np.nan
    if scenario.economy.parallel:
        table["fell_back"] = np.where(valid, routes == FELL_BACK, np.nan)
    table[PATH] = [
        path if keep else None
        for path, keep in zip(paths, (status == "converged") & job.samples(rows.index), strict=True)
    ]
    reasons = [
        case if isinstance(case, str) else Status(int(code)).advice
        for case, code in zip(cases, codes, strict=True)
    ]
    return pd.concat([rows.assign(status=status, reason=reasons), table], axis=1)


def _case(scenario: Scenario, values: dict[str, float]) -> Scenario | str:
    try:
        return scenario.replace(**values)
    except InputError as error:
        return str(error)


def _columns(model: Any, figures: dict[str, Any], leading: int) -> dict[str, Any]:
    paths = figures.pop(PATH)
    return {**split_entries(model, figures, leading), PATH: list(paths) if leading else paths}


def _solved(
    job: Job, scenario: Scenario, rows: pd.DataFrame, cases: list[Any], valid: np.ndarray
) -> Any:
    if not valid.any():
        return {}
    # Invalid rows and padding repeat a valid row, so that every chunk runs the same program.
    chosen = np.append(
        np.where(valid, np.arange(len(rows)), valid.argmax()),
        [valid.argmax()] * (job.size - len(rows)),
    )
    found = _solve_rows(
        scenario.economy,
        rows.to_numpy()[chosen.astype(int)],
        scenario.cold_start,
        names=tuple(rows),
        derived_paths=scenario.derived_paths,
        path=job.path,
    )
    found = {name: np.array(values[: len(rows)]) for name, values in found.items()}
    for index in np.nonzero(valid & (found["status_code"] != Status.CONVERGED))[0]:
        for name, value in _figures(solve(cases[index], throw=False), job.path).items():
            found[name][index] = value
    return _columns(scenario.model, found, 1)


def _optimised(job: Job, cases: list[Any]) -> list[dict[str, Any]]:
    def one(case: Scenario | str) -> dict[str, Any]:
        if isinstance(case, str):
            return {}
        best = optimize(case, throw=False, **(job.policy or {}))
        return _columns(best.scenario.model, _figures(best, job.path) | _policy_figures(best), 0)

    return list(each_job(one, cases, max(rows_that_fit(job.scenario), 1)))  # type: ignore[arg-type]


def _policy_figures(best: Optimum) -> dict[str, Any]:
    figures = {
        "gain": best.gain,
        "optimality": best.optimality,
        "long_run_gain": best.long_run.lasting_gain,
        "leans_on_horizon": best.long_run.leans,
        "starts_disagree": bool(disagreement(best.starts, best.objective, best.scale)),
    }
    for name, path in best.policy.items():
        figures |= {
            f"first_{name}": path[0],
            f"highest_{name}": path.max(0),
            f"mean_{name}": path.mean(0),
        }
    return figures
