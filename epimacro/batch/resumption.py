"""Whether the saved chunks of a sweep belong to the sweep now asked for."""

import hashlib
import re
from typing import Any

import jax
import numpy as np
import pandas as pd

from epimacro.batch.chunks import PATH, Job, run_chunk
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.scenario import Scenario
from epimacro.policy.instruments import no_policy
from epimacro.policy.ramsey import with_objective
from epimacro.policy.variants import planner_scenario
from epimacro.results.solve import solve
from epimacro.runtime.program import functions_in
from epimacro.runtime.store import environment
from epimacro.solver.probe import model_identity

#: Saved rows that are solved again, where the identities of the two models cannot be compared.
SAMPLE = 8
#: Parameters that built-in models have gained since version 1 of the folder's format. They change
#: nothing at 0, so a sweep that was saved without them may still resume.
ZERO_IN_VERSION_1 = ("M_extra",)


def signature(job: Job, rows: pd.DataFrame) -> dict[str, str]:
    """Hashes of the numbers, of the model's code, and of what that code's trace depends on."""
    scenario: Any = job.scenario
    options = {name: x for name, x in (job.policy or {}).items() if name != "progress"}
    variants = [scenario]
    if job.policy is not None:
        market = with_objective(scenario, options.get("objective", "welfare"))[0]
        planner = options.get("planner")
        variants = [market, planner_scenario(market, planner) if planner else market]
    identities = [model_identity(variant.economy) for variant in variants[:-1]]
    identities.append(model_identity(variants[-1].economy, *functions_in(options)))
    numbers = jax.tree.map(
        lambda leaf: "function" if callable(leaf) else np.asarray(leaf).tolist(),
        (jax.tree.leaves(scenario.economy._replace(census=None, parallel_mark=None)), options),
        is_leaf=callable,
    )
    asked = numbers, list(rows), job.policy is None, job.path
    return {
        "inputs": _hash(asked, rows.to_numpy()),
        "model": _hash([x.digest for x in identities] + [_untraced(x) for x in variants]),
        "traced_by": "" if any(x.nonce for x in identities) else _hash(environment()),
    }


def _untraced(scenario: Scenario) -> Any:
    """What a model declares that reaches the results without passing through a trace."""
    model = scenario.model
    ranges = {name: variable.valid for name, variable in model.parameter_variables().items()}
    bounds = {name: (path.valid, path.bounds) for name, path in model.exogenous().items()}
    declared = (
        ranges,
        bounds,
        dict(model.policy_limits()),
        model.stationary_terminal,
        scenario.derived_paths,
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), declared)


def _hash(described: Any, *arrays: Any) -> str:
    digest = hashlib.sha256(repr(described).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array, float).tobytes())
    return digest.hexdigest()


def fits_version_1(inputs: Any, job: Job, rows: pd.DataFrame, done: list[pd.DataFrame]) -> bool:
    """Whether a version 1 folder has these inputs. It knows a model by its name alone."""
    scenario: Any = job.scenario
    if isinstance(scenario.model, OwnSolver):
        return _same_rows(job, rows, done)
    kind = type(scenario.model)
    module = re.sub(r"^(user_model_[0-9a-f]{16})_\d+$", r"\1", kind.__module__)
    model = module, kind.__name__, "''"
    values = {**scenario.model.settings(), **scenario.paths}
    older = {n: x for n, x in values.items() if n not in ZERO_IN_VERSION_1 or np.any(x)}
    asked = model, list(rows), sorted((job.policy or {}).items()), job.policy is None, job.path
    numbers = (
        jax.tree.leaves((x, scenario.initial, scenario.first_period)) for x in (values, older)
    )
    return inputs in (_hash(asked, *leaves, rows.to_numpy()) for leaves in numbers)


def _same_rows(job: Job, rows: pd.DataFrame, done: list[pd.DataFrame]) -> bool:
    """Version 1 hashed its own reading of a Dynare file, so the saved rows are compared instead."""
    if not done:
        return True
    saved = pd.concat(done)
    if ("gain" in saved) != (job.policy is not None) or not {*rows} <= {*saved}:
        return False
    if not saved[list(rows)].equals(rows.reindex(saved.index)):
        return False
    first = saved[saved["status"] == "converged"][:1]
    if job.policy is None or first.empty:
        return True
    return np.allclose(run_chunk(job, first[list(rows)])["gain"], first["gain"], rtol=1e-4)


def reproduces(job: Job, varied: list[str], done: list[pd.DataFrame]) -> bool:
    """Whether a sample of the saved rows comes out the same today."""
    saved = pd.concat(done) if done else pd.DataFrame({"status": []})
    saved = saved[saved["status"] == "converged"]
    if saved.empty:
        return True
    saved = saved.iloc[np.unique(np.linspace(0, len(saved) - 1, min(SAMPLE, job.size)).astype(int))]
    if job.policy is not None:
        return _same_baselines(job, varied, saved)
    again = run_chunk(job, saved[varied])
    figures = saved.columns.difference([*varied, "status", "reason", "residual", "fell_back", PATH])
    return set(again) ^ set(saved) <= {"fell_back"} and _close(again[figures], saved[figures])


def _same_baselines(job: Job, varied: list[str], saved: pd.DataFrame) -> bool:
    """Another release may find a better optimum, so compare the welfare without policy."""
    scenario, options = job.scenario, job.policy or {}
    has_functions = functions_in([options.get("objective"), options.get("limits")])
    if has_functions or not isinstance(scenario, Scenario):
        return False
    market, names = with_objective(scenario, options.get("objective", "welfare"))[0], None
    if instrument := options.get("instrument"):
        names = [instrument] if isinstance(instrument, str) else list(instrument)
    if planner := options.get("planner"):
        names = list(market.paths.keys() - planner_scenario(market, planner).paths.keys())
    cases = (no_policy(market.replace(**row), names) for row in saved[varied].to_dict("records"))
    again = [solve(case, throw=False).welfare for case in cases]
    return _close(again, saved["welfare"] - saved["gain"])


def _close(first: Any, second: Any) -> bool:
    return np.allclose(first, second, rtol=1e-7, atol=1e-8, equal_nan=True)
