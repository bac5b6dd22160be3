"""A Dynare file as a model: its variables are unknowns, their lags states, their leads values."""

import dataclasses
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from epimacro.definition.declarations import ANY_NUMBER, Unknown, Variable
from epimacro.definition.economy import Economy
from epimacro.definition.namespace import Named, Namespace
from epimacro.definition.own_solver import OwnSolver
from epimacro.dynare.algebra.graph import evaluate
from epimacro.dynare.algebra.residuals import ROUNDING_SHARE
from epimacro.dynare.endings import ending_notes
from epimacro.dynare.objective import objective_value, with_objective
from epimacro.dynare.parameters import Calibrated
from epimacro.dynare.sparse.diagnosis import diagnose, undetermined
from epimacro.dynare.sparse.route import resized
from epimacro.dynare.system import Problem
from epimacro.runtime.compiler import is_drafting
from epimacro.solver.globalization import NEGLIGIBLE

PANELS = 12


def lagged(name: str, lag: int) -> str:
    return f"{name}(-{lag})" if lag else name


def led(name: str, lead: int) -> str:
    return f"_{name}(+{lead})" if lead else name


def dated(name: str, shift: int) -> str:
    return led(name, shift) if shift > 0 else lagged(name, -shift)


class DynareModel(Calibrated, OwnSolver):
    """A small model, whose every equation is traced. That gives the fastest compiled solve."""

    stiff: ClassVar = True
    simulate_first: ClassVar = True
    unscaled: ClassVar = True

    @property
    def period(self) -> str:  # type: ignore[override]
        return self.blueprint.period

    @property
    def panels(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys(self.blueprint.nonnegative + self.system.endogenous))[:PANELS]

    def prepare(self, paths: Namespace) -> Named:
        return {
            led(name, lead): self.shifted(paths, name, lead)
            for name in self.system.exogenous
            for lead in range(1, self.system.leads.get(name, 0) + 1)
        }

    def shifted(self, paths: Namespace, name: str, lead: int) -> Array:
        if lead <= 0:
            return paths[lagged(name, -lead)]
        slots = self.blueprint.slots.after[self.system.row[name]]
        ends = self._levels[resized(slots, lead)]
        return jnp.concatenate([paths[name], ends])[lead:]

    # The equations

    def _lags(self) -> list[tuple[str, int]]:
        return [(name, lag + 1) for name, depth in self.system.lags.items() for lag in range(depth)]

    def _leads(self) -> list[tuple[str, int]]:
        endogenous, leads = self.system.endogenous, self.system.leads
        return [(name, lead) for name in endogenous for lead in range(1, leads.get(name, 0) + 1)]

    def initial(self) -> Named:
        return {lagged(name, lag): self.before(name, lag) for name, lag in self._lags()}

    def rest(self) -> Named:
        return {lagged(name, lag): self.after(name) for name, lag in self._lags()}

    def terminal(self, last: Namespace) -> Named:
        return {led(name, lead): self.after(name, lead) for name, lead in self._leads()}

    def bounds(self) -> list[tuple[Any, Any]]:
        return self.system.bounds([self._parameters.get(name) for name in self.system.parameters])

    def unknowns(self) -> dict[str, Unknown]:
        pairs = zip(self.system.endogenous, self.bounds(), strict=True)
        return {
            name: Unknown(self.after(name), lower=low, upper=high) for name, (low, high) in pairs
        }

    def transition(self, now: Namespace) -> Named:
        return {lagged(name, lag): now[lagged(name, lag - 1)] for name, lag in self._lags()}

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        known = Namespace(vars(now), vars(later))
        return {led(name, lead): known[led(name, lead - 1)] for name, lead in self._leads()}

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        known, equations = Namespace(vars(now), vars(later)), self.system.equations

        def leaf(operation: str, constant: Any) -> Any:
            if operation != "variable":
                return self.constant(operation, constant)
            return known[dated(*constant)]

        large = sorted(self.blueprint.large_terms)
        nodes: Any = [
            *(side for x in equations for side in x[:2]),
            *(equations[k].magnitude for k in large),
        ]
        values = evaluate(self.system.nodes, nodes, leaf)
        magnitudes, conditions = dict(zip(large, values[2 * len(equations) :], strict=True)), {}
        for k, name in enumerate(self.system.endogenous):
            left, right = values[2 * k : 2 * k + 2]
            size = magnitudes[k] if k in magnitudes else jnp.minimum(jnp.abs(left), jnp.abs(right))
            scale = jnp.maximum(1.0, jnp.nan_to_num(ROUNDING_SHARE * size, posinf=1.0))
            conditions[name] = (left - right) / lax.stop_gradient(scale)
        return conditions

    def condition_names(self) -> list[str]:
        return [equation.label for equation in self.system.equations]

    # The sparse solver

    def problem(self, economy: Economy) -> Problem:
        paths = [economy.paths[name] for name in self.system.exogenous]
        return self._problem(economy.initial, np.reshape(paths, (-1, len(economy.dates))))

    def _problem(self, states: Named, exogenous: np.ndarray) -> Problem:
        levels, slots = np.asarray(self._levels), self.blueprint.slots
        before = levels[slots.before]
        for name, lag in self._lags():
            if not np.isnan(state := np.float64(states[lagged(name, lag)])):
                before[self.system.row[name], lag - 1] = state
        ends = levels[slots.after]
        return Problem(levels[slots.parameters], levels[slots.steady], before, ends, exogenous)

    def solver_order(self) -> tuple[str, ...]:
        # For a single solve, the sparse solver is done before the full search could be compiled.
        return ("cautious", "compiled", "own") if is_drafting() else ("compiled", "own")

    def own_solution(self, economy: Economy, start: np.ndarray) -> tuple[np.ndarray | None, int]:
        return self.blueprint.route.solve(self.system, self.problem(economy), start)

    def is_plausible(self, unknowns: np.ndarray) -> bool:
        """A path that changes sign may be a false root, unless the file's own loop led to it.

        `c^-2` has roots with `c` negative, and an epidemic has some with negative infections.
        """
        ends = np.asarray(self._levels)[self.blueprint.slots.after[: len(unknowns), :1]]
        paths = np.hstack([unknowns, ends])
        two_signed = (paths < -NEGLIGIBLE).any(1) & (paths > NEGLIGIBLE).any(1)
        return bool(self.blueprint.route.problems[1:]) or not two_signed.any()

    def own_start(self, horizon: int) -> np.ndarray | None:
        """Where there are several solutions, a file's own loop decides which one it means."""
        route = self.blueprint.route
        followed = route.problems[1:] or self.solver_order()[0] == "own"
        if followed and route.solution.paths is not None:
            return resized(route.solution.paths, horizon)
        return resized(route.guess, horizon) if (route.guess != route.guess[:, :1]).any() else None

    def diagnosis(self, economy: Economy) -> str:
        return diagnose(self.system, self.problem(economy), int(economy.dates[0]))

    # Reports

    def report(self, now: Namespace, later: Namespace) -> Named:
        return {f"{name}(+1)": later[led(name, 1)] for name, lead in self._leads() if lead == 1}

    def with_objective(self, expression: str) -> Self:
        return dataclasses.replace(self, blueprint=with_objective(self.blueprint, expression))

    def welfare(self, paths: Namespace) -> Any:
        return np.nan if self.blueprint.objective is None else objective_value(self, paths)

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        figures = {f"final_{name}": paths[name][-1] for name in self.system.endogenous}
        for name in self.panels:
            figures |= {f"peak_{name}": paths[name].max(), f"mean_{name}": paths[name].mean()}
        return figures

    def variables(self) -> dict[str, Variable]:
        blueprint, endogenous = self.blueprint, self.system.endogenous
        valid = dict.fromkeys(blueprint.nonnegative, "[0, inf)")
        paths = {
            n: Variable(blueprint.long_names[n], "", valid.get(n, ANY_NUMBER)) for n in endogenous
        }
        figures = (f"{kind}_{name}" for name in endogenous for kind in ("peak", "mean", "final"))
        return {**dict.fromkeys(figures, Variable()), **paths}

    def notes(self, paths: Named, summary: Named) -> list[str]:
        notes, system = ending_notes(self.blueprint, np.asarray(self._levels), paths), self.system
        if not any(equation.bounded for equation in system.equations):
            return notes
        table = np.array([paths[name] for name in system.row])
        states = {lagged(*key): paths[lagged(*key)][0] for key in self._lags()}
        unknowns, exogenous = np.split(table, [len(system.endogenous)])
        return notes + undetermined(system, self._problem(states, exogenous), unknowns)
