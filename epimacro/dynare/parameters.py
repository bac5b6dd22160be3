"""The numbers of a Dynare model: its parameters, and the boundary values and shocks that follow."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.declarations import Exogenous, Variable
from epimacro.definition.model import Model
from epimacro.definition.module import with_fields
from epimacro.dynare.blueprint import Blueprint
from epimacro.dynare.sparse.steady import require_steady
from epimacro.dynare.system import System
from epimacro.errors import InputError
from epimacro.runtime.flow import has_values


class Calibrated(Model):
    parametric_paths: ClassVar = True

    blueprint: Blueprint = eqx.field(static=True)
    #: Parameters that the user has set. NaN leaves one to the file.
    overrides: dict[str, Any]
    #: A number for each slot of the calibration.
    _levels: Any
    #: The parameters once more, apart, so that a derivative in one is exactly zero in the others.
    _parameters: dict[str, Any]

    @classmethod
    def of(cls, blueprint: Blueprint) -> Self:
        calibration, levels = blueprint.calibration, blueprint.levels
        own = {
            name: levels[calibration.slots[node]] for name, node in calibration.parameters.items()
        }
        return cls(blueprint, dict.fromkeys(own, np.float64(np.nan)), levels, own)

    @property
    def system(self) -> System:
        return self.blueprint.system

    def parameter_variables(self) -> dict[str, Variable]:
        long_names = self.blueprint.long_names
        return {name: Variable(long_names[name]) for name in self.blueprint.calibration.parameters}

    def parameters(self) -> dict[str, Any]:
        return {name: self._parameters[name] for name in self.blueprint.calibration.parameters}

    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.overrides.items() if not np.isnan(value)}

    def parameter_shape(self, name: str) -> tuple[int, ...]:
        return ()

    def with_parameters(self, **values: Any) -> Self:
        calibration, overrides = self.blueprint.calibration, {**self.overrides, **values}
        if not has_values():
            calibration.require_traceable(values)
            changed, held = calibration.update(jnp.asarray(self._levels), overrides, values, jnp)
            if held is not None:
                # The file would take another branch, which only running it again can follow.
                changed = {slot: x * jnp.where(held, 1.0, jnp.nan) for slot, x in changed.items()}
            places = np.full(len(calibration.outputs), -1)
            places[list(changed)] = np.arange(len(changed))
            moved = jnp.array([*changed.values(), 0.0], float)[places]
            levels: Any = jnp.where(places < 0, self._levels, moved)
        elif calibration.needs_rerun(values):
            return self._run_again(overrides)
        else:
            levels = np.array(self._levels)
            overrides = {name: np.float64(value) for name, value in overrides.items()}
            changed = calibration.update(levels, overrides, values, np)[0]
            levels[list(changed)] = list(changed.values())
        own = {
            name: changed.get(calibration.slots[node], self._parameters[name])
            for name, node in calibration.parameters.items()
        }
        return with_fields(self, overrides=overrides, _levels=levels, _parameters=own)

    def _run_again(self, overrides: dict[str, Any]) -> Self:
        old, chosen = self.blueprint, {n: float(x) for n, x in overrides.items() if not np.isnan(x)}
        new = old.rerun(chosen, old)
        if (new.system.names, new.slots.horizon) != (old.system.names, old.slots.horizon):
            raise InputError(
                f"With these values of {', '.join(chosen)} the file solves another problem, with "
                "other variables or periods. Set them in the file."
            )
        kept: Any = {
            name: getattr(old, name) for name in ("nonnegative", "objective", "period", "route")
        }
        model = self.of(dataclasses.replace(new, **kept))
        return with_fields(
            model, overrides=model.overrides | {n: np.float64(x) for n, x in chosen.items()}
        )

    def check(self) -> None:
        for name, value in self.parameters().items():
            if np.isnan(value):
                raise InputError(f"The parameter {name} works out as NaN.")
        levels = np.asarray(self._levels)
        for where, slots, tolerance in self.blueprint.claims:
            require_steady(self.blueprint.calibration.system, levels[list(slots)], where, tolerance)

    def ease(self, share: Array) -> Self:
        """The file's own loop, bent so that it ends at the parameters now in force."""
        eased = {}
        for name, values in self.blueprint.easing.items():
            passed = jnp.clip(share * (len(values) - 1) - np.arange(len(values) - 1), 0, 1)
            bend = share * (self._parameters[name] - values[-1])
            eased[name] = values[0] + (passed * np.diff(values)).sum() + bend
        return self.with_parameters(**eased) if eased else self

    def fingerprint(self) -> str:
        return self.blueprint.digest

    def constant(self, operation: str, name: str) -> Any:
        """A parameter, or a variable's steady state."""
        if operation == "parameter":
            return self._parameters[name]
        return self._levels[self.blueprint.slots.steady[self.system.row[name]]]

    def before(self, name: str, lag: int) -> Any:
        return self._levels[self.blueprint.slots.before[self.system.row[name], lag - 1]]

    def after(self, name: str, lead: int = 1) -> Any:
        return self._levels[self.blueprint.slots.after[self.system.row[name], lead - 1]]

    # Paths. Row 0 is Dynare's period 1.

    def standard_horizon(self) -> int:
        return self.blueprint.slots.horizon

    def exogenous(self) -> dict[str, Exogenous]:
        return {name: Exogenous(self.blueprint.long_names[name]) for name in self.system.exogenous}

    def default_paths(self, horizon: int) -> dict[str, Any]:
        slots = self.blueprint.exogenous_slots(horizon)
        return {
            name: self._levels[row] for name, row in zip(self.system.exogenous, slots, strict=True)
        }

    def check_horizon(self, horizon: int) -> None:
        slots = self.blueprint.exogenous_slots(self.standard_horizon() + 1)
        values = np.asarray(self._levels)[slots]
        for name, path in zip(self.system.exogenous, values, strict=True):
            if (last := np.flatnonzero(path != path[-1]).max(initial=-1) + 1) > horizon:
                raise InputError(
                    f"The shock to {name} lasts until period {last}, past the horizon of {horizon}."
                )
