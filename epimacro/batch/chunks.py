"""The work on one chunk of a sweep, wherever it runs."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from epimacro.definition.economy import Economy, economy_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize
from epimacro.results.result import split_entries
from epimacro.results.solve import TOLERANCE, solve
from epimacro.runtime.program import Program
from epimacro.runtime.rows import in_parallel, over_rows
from epimacro.solver.equilibrium import equilibrium
from epimacro.solver.stacked import Packed

#: The column that holds a sampled row's path, for the fan chart.
PATH = "_path"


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
    parallel: bool,
) -> dict[str, Any]:
    """The cheap attempt on every row. Those that it leaves unsolved are taken up one by one."""

    def one(shared: Any, row: Any) -> dict[str, Any]:
        moved = economy_of(shared[0], row, names, derived_paths)
        return _figures(
            equilibrium(moved, shared[1], TOLERANCE, economy.model.simulate_first), path
        )

    return over_rows(one, (economy, start), rows, parallel)


_solve_rows = Program(solve_rows, "names", "derived_paths", "path", "parallel", one_kernel=True)


def _figures(outcome: Any, path: str) -> dict[str, Any]:
    kept = outcome.paths[path]
    figures = {name: getattr(outcome, name) for name in ("converged", "residual", "welfare")}
    return {**figures, **outcome.summary, PATH: kept.reshape(len(kept), -1).sum(1)}


def run_chunk(job: Job, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, each with its status, a reason for any failure, and its figures."""
    scenario = job.scenario if isinstance(job.scenario, Scenario) else job.scenario()
    cases = [_case(scenario, values) for values in rows.to_dict("records")]
    valid = np.array([isinstance(case, Scenario) for case in cases])
    found = (
        _solved(job, scenario, rows, cases, valid)
        if job.policy is None
        else _optimised(job, cases, rows.index[0])
    )
    table = pd.DataFrame(found, rows.index)
    converged = table.pop("converged").eq(True) if "converged" in table else valid & False
    status = np.where(valid, np.where(converged, "converged", "not converged"), "invalid")
    table = table.drop(columns=rows.columns, errors="ignore")
    paths = table.pop(PATH) if PATH in table else pd.Series(None, rows.index, object)
    table = table.astype(float)
    table.loc[status != "converged", table.columns != "residual"] = np.nan
    table.loc[~valid] = np.nan
    table[PATH] = [
        path if keep else None
        for path, keep in zip(paths, (status == "converged") & job.samples(rows.index), strict=True)
    ]
    reasons = [case if isinstance(case, str) else "" for case in cases]
    return pd.concat([rows.assign(status=status, reason=reasons), table], axis=1)


def _case(scenario: Scenario, values: dict[str, float]) -> Scenario | str:
    try:
        return scenario.replace(**values)
    except InputError as error:
        return str(error)


def _columns(figures: dict[str, Any], leading: int) -> dict[str, Any]:
    paths = figures.pop(PATH)
    return {**split_entries(figures, leading), PATH: list(paths) if leading else paths}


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
        parallel=in_parallel(),
    )
    found = {name: np.array(values[: len(rows)]) for name, values in found.items()}
    for index in np.nonzero(valid & ~found["converged"])[0]:
        for name, value in _figures(solve(cases[index], throw=False), job.path).items():
            found[name][index] = value
    return _columns(found, 1)


def _optimised(job: Job, cases: list[Any], first: int) -> list[dict[str, Any]]:
    devices = jax.local_devices()
    device = devices[first // job.size % len(devices)]
    with jax.default_device(device) if len(devices) > 1 else nullcontext():
        results = [
            None if isinstance(case, str) else optimize(case, throw=False, **(job.policy or {}))
            for case in cases
        ]
    return [
        {} if best is None else _columns(_figures(best, job.path) | _policy_figures(best), 0)
        for best in results
    ]


def _policy_figures(best: Optimum) -> dict[str, Any]:
    figures = {"gain": best.gain, "optimality": best.optimality}
    for name, path in best.policy.items():
        figures |= {
            f"first_{name}": path[0],
            f"highest_{name}": path.max(0),
            f"mean_{name}": path.mean(0),
        }
    return figures
