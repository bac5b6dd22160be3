"""A Dynare model with many variables. They form one array, and its equations come from tables."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from epimacro.definition.declarations import Unknown
from epimacro.definition.namespace import Named, Namespace
from epimacro.dynare.model import DynareModel, dated, lagged
from epimacro.errors import InputError, unknown_name

#: Tracing each equation of a larger model takes longer than a thousand solves would save.
MOST_TRACED = 24
#: Above this, a compiled search with dense blocks takes too long to be tried after a failure.
MOST_DENSE = 60
NOW, AHEAD = "_variables", "_leads"


class LargeDynareModel(DynareModel):
    def _ahead(self) -> dict[tuple[str, int], int]:
        """The place of each variable and lead in this period's variables followed by `later`."""
        keys = [*((name, 0) for name in self.system.endogenous), *self._leads()]
        return {key: place for place, key in enumerate(keys)}

    def terminal(self, last: Namespace) -> Named:
        after, row = self.blueprint.slots.after, self.system.row
        slots = [after[row[name], lead - 1] for name, lead in self._leads()]
        return {AHEAD: self._levels[np.array(slots)]} if slots else {}

    def unknowns(self) -> dict[str, Unknown]:
        guess = self._levels[self.blueprint.slots.after[: len(self.system.endogenous), 0]]
        if not any(equation.bounded for equation in self.system.equations):
            return {NOW: Unknown(guess)}
        lower, upper = (jnp.array(side, float) for side in zip(*self.bounds(), strict=True))
        return {NOW: Unknown(guess, lower=lower, upper=upper)}

    def transition(self, now: Namespace) -> Named:
        row, count = self.system.row, len(self.system.endogenous)
        return {
            lagged(name, lag): now[NOW][row[name]]
            if lag == 1 and row[name] < count
            else now[lagged(name, lag - 1)]
            for name, lag in self._lags()
        }

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        ahead = self._ahead()
        if not (places := [ahead[name, lead - 1] for name, lead in self._leads()]):
            return {}
        return {AHEAD: jnp.concatenate([now[NOW], later[AHEAD]])[np.array(places)]}

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        residuals, ahead = self.system.residuals, self._ahead()
        moving = [read for _, read in residuals.leaves[: residuals.unknown_count]]
        past = [(name, shift) for name, shift in moving if shift < 0]
        ahead |= {key: place for place, key in enumerate(past, len(ahead))}
        states = jnp.array([now[lagged(name, -shift)] for name, shift in past], float)
        known = jnp.concatenate([now[NOW], *vars(later).values(), states])
        given = [
            now[dated(*read)]
            for kind, read in residuals.leaves[len(moving) :]
            if kind == "variable"
        ]
        slots = self.blueprint.slots
        fixed = np.append(slots.parameters, slots.steady)[self.system.leaf_places[2]]
        others = jnp.concatenate([jnp.array(given, float), self._levels[fixed]])
        return {NOW: residuals.traced(known[np.array([ahead[key] for key in moving])], others)}

    def report(self, now: Namespace, later: Namespace) -> Named:
        shown = dict(zip(self.system.endogenous, jnp.unstack(now[NOW]), strict=True))
        firsts = ((k, name) for k, (name, lead) in enumerate(self._leads()) if lead == 1)
        return shown | {f"{name}(+1)": later[AHEAD][k] for k, name in firsts}

    def solver_order(self) -> tuple[str, ...]:
        return ("own", "compiled") if len(self.system.endogenous) <= MOST_DENSE else ("own",)

    def as_unknowns(self, paths: Mapping[str, Any], horizon: int) -> Named:
        for name, path in paths.items():
            if name not in self.system.endogenous:
                raise unknown_name("unknown of the model", name, self.system.endogenous)
            if np.shape(path) not in ((), (horizon,)):
                raise InputError(
                    f"The start for {name} needs the shape {(horizon,)}, not {np.shape(path)}."
                )
        columns = [paths.get(name, np.nan) + np.zeros(horizon) for name in self.system.endogenous]
        return {NOW: jnp.stack(columns, 1)}
