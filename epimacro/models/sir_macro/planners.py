"""Planners who choose consumption and hours directly, in place of a tax."""

from functools import cache
from typing import Any, ClassVar

from epimacro import Exogenous, Model, Namespace, Unknown, Variable
from epimacro.models.notation import NON_NEGATIVE, POSITIVE, Named, Scalar

#: The least that a planner gives the infected, as a share of normal consumption.
CONSUMPTION_FLOOR = 0.01
PANELS = ("I", "S", "D", "C_gap", "N_gap", "Rt", "eps")
#: A planner's real base is chosen by `_combined`. This one lets `super()` pass the type checker.
_AnySirMacro: Any = object


def _hours(who: str, default: float = 1.0, lowest: float = 0.01) -> Exogenous:
    return Exogenous(f"Hours ordered, {who}", "normal", NON_NEGATIVE, default, (lowest, 2.0))


class Planner(_AnySirMacro):
    """Households still choose their caution, and nothing else.

    A planner is laid over `SirMacro` or a subclass of it, and keeps all that the subclass changes.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, type(self).__bases__, vars(self)

    def unknowns(self) -> dict[str, Unknown]:
        return {"eps": super().unknowns()["eps"]}

    def exogenous(self) -> dict[str, Exogenous]:
        return {name: path for name, path in super().exogenous().items() if name != "mu"}

    def prepare(self, paths: Namespace) -> Named:
        return super().prepare(Namespace(vars(paths), {"mu": 0.0}))

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        return {}


class CommandContainment(Planner):
    """Everyone works the same hours and consumes the same, whatever their health."""

    panels: ClassVar[tuple[str, ...]] = (*PANELS, "wedge", "externality")

    def exogenous(self) -> dict[str, Exogenous]:
        return {**super().exogenous(), "hours": _hours("everyone")}

    def allocation(self, own: Namespace, now: Namespace) -> Namespace:
        hours = now.hours * self.normal_hours
        output = self.A * hours * (now.S + self.phi_i * now.I + now.R)
        each = output / (now.S + now.I + now.R)
        return Namespace(
            dict.fromkeys(("ns", "ni", "nr"), hours), dict.fromkeys(("cs", "ci", "cr"), each)
        )

    def report(self, now: Namespace, later: Namespace) -> Named:
        paths = super().report(now, later)
        # Li's (27) over (28), less 1: the tax at which the infected would choose this allocation.
        wedge = self.A * self.phi_i / (self.theta * paths["ci"] * paths["ni"]) - 1
        # The same for a person of average productivity, which leaves the part due to contagion.
        return {**paths, "wedge": wedge, "externality": now.hours**-2 - 1}

    def variables(self) -> dict[str, Variable]:
        return {
            **super().variables(),
            "wedge": Variable("Wedge on the infected", "fraction"),
            "externality": Variable("Wedge from contagion alone", "fraction"),
        }


class SmartContainment(Planner):
    """Orders differ by health. The susceptible keep the infected; the recovered keep themselves.

    The recovered's value also stands for everyone cured or vaccinated, who are not on the path
    whose resources are counted. A planner free to move goods to them would feed them for nothing.
    """

    panels: ClassVar[tuple[str, ...]] = ("I", "S", "D", "C_gap", "N_gap", "cs", "ci", "ni")

    def exogenous(self) -> dict[str, Exogenous]:
        return {
            **super().exogenous(),
            "hours_s": _hours("susceptible"),
            "hours_i": _hours("infected", default=0.0, lowest=0.0),
            "hours_r": _hours("recovered"),
            "consumption_i": Exogenous(
                "Consumption given, infected", "normal", POSITIVE, 1.0, (CONSUMPTION_FLOOR, 2.0)
            ),
        }

    def allocation(self, own: Namespace, now: Namespace) -> Namespace:
        ns, ni, nr = (self.normal_hours * now[f"hours_{kind}"] for kind in "sir")
        ci = now.consumption_i * self.normal_consumption
        levy = now.I * (ci - self.A * self.phi_i * ni) / now.S
        bought = {"cs": self.A * ns - levy, "ci": ci, "cr": self.A * nr}
        return Namespace({"ns": ns, "ni": ni, "nr": nr}, bought)


class SmartContainmentWithDelivery(SmartContainment):
    """Goods are brought to the infected, so their consumption infects nobody."""

    def shopping_by_infected(self, everyone: Namespace) -> Scalar:
        return 0 * everyone.ci


_PLANNERS = {
    "command": CommandContainment,
    "smart": SmartContainment,
    "smart-delivery": SmartContainmentWithDelivery,
}


def planners_of(model: Model) -> dict[str, Model]:
    """The model under each planner, with the same parameters."""
    market = type(model).__bases__[1] if isinstance(model, Planner) else type(model)
    planned = {name: _blank(planner, market) for name, planner in _PLANNERS.items()}
    for version in planned.values():
        vars(version).update(vars(model))
    return planned


def _blank(planner: type, market: type) -> Any:
    return object.__new__(_combined(planner, market))


@cache
def _combined(planner: type, market: Any) -> type:
    names = {"__module__": planner.__module__, "__doc__": planner.__doc__}
    return type(market)(planner.__name__, (planner, market), names)
