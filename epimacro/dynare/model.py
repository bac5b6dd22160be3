"""A Dynare file as a model: its variables are unknowns, their lags states, their leads values."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from epimacro.definition.declarations import ANY_NUMBER, Exogenous, Unknown, Variable
from epimacro.definition.model import Model
from epimacro.definition.module import with_fields
from epimacro.definition.namespace import Named, Namespace
from epimacro.dynare.blueprint import Blueprint
from epimacro.dynare.graph import evaluate
from epimacro.dynare.objective import objective_value, with_objective
from epimacro.dynare.steady import find_steady_state, size_of, static_residuals
from epimacro.errors import InputError
from epimacro.runtime.program import Program

PANELS = 12
#: The largest miss that Dynare accepts in a steady state.
STEADY_TOLERANCE = np.finfo(float).eps ** (1 / 3)


def _lagged(name: str, lag: int) -> str:
    return f"{name}(-{lag})" if lag else name


def _led(name: str, lead: int) -> str:
    return f"_{name}(+{lead})" if lead else name


class DynareModel(Model):
    period: ClassVar = "period"
    stiff: ClassVar = True
    simulate_first: ClassVar = True
    unscaled: ClassVar = True
    parametric_paths: ClassVar = True

    blueprint: Blueprint = eqx.field(static=True)
    #: Parameters that the user has set. NaN leaves one to the file.
    overrides: dict[str, Any]
    #: After `setup`, the value of every node that holds for all periods.
    _constants: dict[int, Any] | None = None

    @classmethod
    def of(cls, blueprint: Blueprint) -> Self:
        return cls(blueprint, dict.fromkeys(blueprint.parameters, np.float64(np.nan)))

    @property
    def panels(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys(self.blueprint.nonnegative + self.blueprint.endogenous))[:PANELS]

    # Parameters, and all that follows from them

    def _values(self, nodes: Iterable[int]) -> list[Any]:
        blueprint = self.blueprint

        def leaf(operation: str, constant: Any, *arguments: Any) -> Any:
            if operation == "root":
                return find_steady_state(blueprint, dict(zip(constant, arguments, strict=True)))
            if operation == "entry":
                return arguments[0][constant]
            if operation == "parameter":
                return self._values([blueprint.parameters[constant]])[0]
            name, last = constant[0], blueprint.parameters.get(constant[0])
            if last is None or blueprint.nodes[last][2] != constant:
                return arguments[0]
            own = self.overrides[name]
            xp: Any = (
                jnp if isinstance(own, jax.Array) or isinstance(arguments[0], jax.Array) else np
            )
            return xp.where(xp.isnan(own), arguments[0], own)[()]

        return evaluate(blueprint.nodes, nodes, leaf, self._constants)

    def setup(self) -> Self:
        if self._constants is not None:
            return self
        blueprint = self.blueprint
        groups: Any = blueprint.parameters, blueprint.history, blueprint.terminal, blueprint.steady
        nodes = sorted({node for group in groups for node in group.values()})
        return with_fields(
            self, _constants=dict(zip(nodes, map(jnp.asarray, self._values(nodes)), strict=True))
        )

    def _named(self, nodes: dict[Any, int]) -> dict[Any, Any]:
        return dict(zip(nodes, self._values(nodes.values()), strict=True))

    def parameter_variables(self) -> dict[str, Variable]:
        return {
            name: Variable(self.blueprint.long_names[name]) for name in self.blueprint.parameters
        }

    def parameters(self) -> dict[str, Any]:
        return self._named(self.blueprint.parameters)

    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.overrides.items() if not np.isnan(value)}

    def parameter_shape(self, name: str) -> tuple[int, ...]:
        return ()

    def with_parameters(self, **values: Any) -> Self:
        return with_fields(self, overrides={**self.overrides, **values}, _constants=None)

    def check(self) -> None:
        for name, value in self.parameters().items():
            if np.isnan(value):
                raise InputError(f"The parameter {name} works out as NaN.")
        misses = _claim_misses(self) if self.overrides and self.blueprint.claims else _misses(self)
        for (where, _), residuals in zip(self.blueprint.claims, misses, strict=True):
            worst = int(np.argmax(np.abs(residuals)))
            if not abs(residuals[worst]) <= STEADY_TOLERANCE:
                raise InputError(
                    f"The steady state at {where} does not hold: "
                    f"{self.blueprint.static_equations[worst].label} "
                    f"has residual {residuals[worst]:.3g}. Correct steady_state_model, "
                    "or the guesses in initval."
                )

    def ease(self, share: Array) -> Self:
        """The file's own loop, bent so that it ends at the parameters now in force."""
        if not self.blueprint.route:
            return self
        final, eased = self.parameters(), {}
        for name, values in self.blueprint.route.items():
            passed = jnp.clip(share * (len(values) - 1) - np.arange(len(values) - 1), 0, 1)
            eased[name] = (
                values[0] + (passed * np.diff(values)).sum() + share * (final[name] - values[-1])
            )
        return self.with_parameters(**eased)

    # Paths. Row 0 is Dynare's period 1.

    def standard_horizon(self) -> int:
        return self.blueprint.periods

    def exogenous(self) -> dict[str, Exogenous]:
        return {
            name: Exogenous(self.blueprint.long_names[name]) for name in self.blueprint.exogenous
        }

    def default_paths(self, horizon: int) -> dict[str, Any]:
        blueprint, periods = self.blueprint, np.arange(1, horizon + 1)
        levels = self._named({name: blueprint.terminal[name] for name in blueprint.exogenous})
        paths = {name: level + np.zeros(horizon) for name, level in levels.items()}
        for shock, value in zip(
            blueprint.shocks, self._values(s.value for s in blueprint.shocks), strict=True
        ):
            during, path = (periods >= shock.first) & (periods <= shock.last), paths[shock.name]
            paths[shock.name] = path * ~during + during * value * (path if shock.multiplies else 1)
        return paths

    def check_horizon(self, horizon: int) -> None:
        for shock in self.blueprint.shocks:
            if shock.last > horizon:
                raise InputError(
                    f"The shock to {shock.name} lasts until period {shock.last}, "
                    f"past the horizon of {horizon}."
                )

    def prepare(self, paths: Namespace) -> Named:
        return {
            _led(name, lead): self.shifted(paths, name, lead)
            for name in self.blueprint.exogenous
            for lead in range(1, self.blueprint.leads.get(name, 0) + 1)
        }

    def shifted(self, paths: Namespace, name: str, lead: int) -> Array:
        if lead <= 0:
            return paths[_lagged(name, -lead)]
        (end,) = self._values([self.blueprint.terminal[name]])
        return jnp.concatenate([paths[name], jnp.full(lead, end)])[lead:]

    # The equations

    def _leads(self) -> list[tuple[str, int]]:
        endogenous, leads = self.blueprint.endogenous, self.blueprint.leads
        return [(name, lead) for name in endogenous for lead in range(1, leads.get(name, 0) + 1)]

    def initial(self) -> Named:
        return {_lagged(*key): value for key, value in self._named(self.blueprint.history).items()}

    def rest(self) -> Named:
        ends = self._named(self.blueprint.terminal)
        return {_lagged(name, lag): ends[name] for name, lag in self.blueprint.history}

    def terminal(self, last: Namespace) -> Named:
        ends = self._named(self.blueprint.terminal)
        return {_led(name, lead): ends[name] for name, lead in self._leads()}

    def unknowns(self) -> dict[str, Unknown]:
        ends = self._named(self.blueprint.terminal)
        unknowns = {name: Unknown(ends[name]) for name in self.blueprint.endogenous}
        for name, *bounds in (
            equation.bounded for equation in self.blueprint.equations if equation.bounded
        ):
            given = {
                side: node
                for side, node in zip(("lower", "upper"), bounds, strict=True)
                if node is not None
            }
            unknowns[name] = Unknown(ends[name], **self._named(given))  # type: ignore[arg-type]
        return unknowns

    def transition(self, now: Namespace) -> Named:
        return {
            _lagged(name, lag): now[_lagged(name, lag - 1)] for name, lag in self.blueprint.history
        }

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        known = Namespace(vars(now), vars(later))
        return {_led(name, lead): known[_led(name, lead - 1)] for name, lead in self._leads()}

    def _paired(self) -> dict[str, Any]:
        """An equation for each variable. Only a bounded variable's must be the right one."""
        bounded = {e.bounded[0]: e for e in self.blueprint.equations if e.bounded}
        others = (equation for equation in self.blueprint.equations if not equation.bounded)
        return {name: bounded.get(name) or next(others) for name in self.blueprint.endogenous}

    def constant(self, operation: str, name: str) -> Any:
        group = self.blueprint.parameters if operation == "parameter" else self.blueprint.steady
        return self._values([group[name]])[0]

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        known, paired = Namespace(vars(now), vars(later)), self._paired()

        def leaf(operation: str, constant: Any) -> Any:
            if operation != "variable":
                return self.constant(operation, constant)
            name, shift = constant
            return known[_led(name, shift) if shift > 0 else _lagged(name, -shift)]

        sides = evaluate(
            self.blueprint.nodes, (side for e in paired.values() for side in e[:2]), leaf
        )
        pairs = zip(paired, sides[::2], sides[1::2], strict=True)
        return {
            name: (left - right) / lax.stop_gradient(size_of(left, right))
            for name, left, right in pairs
        }

    def condition_names(self) -> list[str]:
        return [equation.label for equation in self._paired().values()]

    # Reports

    def report(self, now: Namespace, later: Namespace) -> Named:
        return {f"{name}(+1)": later[_led(name, 1)] for name, lead in self._leads() if lead == 1}

    def with_objective(self, expression: str) -> Self:
        return dataclasses.replace(
            self, blueprint=with_objective(self.blueprint, expression), _constants=None
        )

    def welfare(self, paths: Namespace) -> Any:
        return np.nan if self.blueprint.objective is None else objective_value(self, paths)

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        figures = {f"final_{name}": paths[name][-1] for name in self.blueprint.endogenous}
        for name in self.panels:
            figures |= {f"peak_{name}": paths[name].max(), f"mean_{name}": paths[name].mean()}
        return figures

    def variables(self) -> dict[str, Variable]:
        blueprint = self.blueprint
        valid = dict.fromkeys(blueprint.nonnegative, "[0, inf)")
        paths = {
            n: Variable(blueprint.long_names[n], "", valid.get(n, ANY_NUMBER))
            for n in blueprint.endogenous
        }
        figures = (
            f"{kind}_{name}" for name in blueprint.endogenous for kind in ("peak", "mean", "final")
        )
        return {**dict.fromkeys(figures, Variable()), **paths}

    def notes(self, paths: Named, summary: Named) -> list[str]:
        jumping = [
            name
            for name in self.blueprint.endogenous
            if _jumps(paths[name])
            or (f"{name}(+1)" in paths and _jumps(np.append(paths[name], paths[f"{name}(+1)"][-1])))
        ]
        if not jumping:
            return []
        return [
            f"The path of {', '.join(jumping[:8])}{' and others' * (len(jumping) > 8)} "
            "jumps in its last period. The terminal values are not where the model is heading: "
            "lengthen the horizon, or correct them."
        ]


def _jumps(path: Any) -> bool:
    steps = np.abs(np.diff(path[-4:]))
    return len(steps) == 3 and steps[2] > max(
        5 * steps[:2].max(), 1e-3 * np.ptp(path), 1e-7 * (1 + abs(path[-1]))
    )


def _misses(model: DynareModel) -> list[Array]:
    ready = model.setup()
    return [
        static_residuals(model.blueprint, ready._named(values))
        for _, values in model.blueprint.claims
    ]


_claim_misses = Program(_misses, draft=True)
