"""What Dynare's commands do to parameters, steady states and shocks, recorded symbolically."""

from typing import Any, NamedTuple

import numpy as np

from epimacro.dynare.blueprint import Shock
from epimacro.dynare.equations import Equations, options_of, place_of
from epimacro.dynare.graph import Graph, evaluate, needed, shift_of
from epimacro.dynare.source import Place, at, parse
from epimacro.errors import InputError, unknown_name

Nodes = dict[str, int]


class Setup(NamedTuple):
    """What `perfect_foresight_setup` fixes. Later changes do not reach it, as in Dynare."""

    before: Nodes
    history: dict[tuple[str, int], int] | None
    terminal: Nodes
    shocks: tuple[Shock, ...]
    periods: int | None


class Workspace:
    def __init__(self) -> None:
        self.graph = Graph()
        self.model = Equations(self.graph)
        self.parameters: Nodes = {}
        #: Matlab's own variables: a node, a list of nodes, or the place of a line not understood.
        self.helpers: dict[str, int | list[int] | Place] = {}
        #: Dynare's current steady state, of endogenous and exogenous variables alike.
        self.levels: Nodes = {}
        self.before: Nodes | None = None
        self.history: dict[tuple[str, int], int] | None = None
        self.steady_model: tuple[list[Any], list[Place]] | None = None
        self.claims: list[tuple[str, Nodes]] = []
        self.shocks: list[Shock] = []
        self.periods: int | None = None
        self.setup: Setup | None = None
        #: The parameters at each call of the solver, and whether the last call obeys mcp tags.
        self.solves: list[Nodes] = []
        self.complementarity = True
        self.checks_steady_state = True

    # Expressions outside the model block

    def node(self, tree: Any, own: Nodes | None = None, item: int | None = None) -> int:
        """The node of an expression in current values. `item` picks from any Matlab vector."""

        def lookup(name: str, _: int) -> int:
            kind, helper = self.model.kinds.get(name), self.helpers.get(name)
            if name in (own or {}):
                return own[name]  # type: ignore[index]
            if kind == "parameter":
                if name not in self.parameters:
                    raise InputError(f"The parameter {name} is used before it has a value.")
                return self.parameters[name]
            if kind:
                return self.level(name)
            if isinstance(helper, Place):
                raise InputError(
                    f"{name} comes from Matlab code that is not understood ({helper})."
                )
            if isinstance(helper, list):
                if item is None or item >= len(helper):
                    raise InputError(
                        f"{name} is a vector of {len(helper)} values, which does not fit here."
                    )
                return helper[item]
            if helper is None and name.lower() not in ("pi", "inf", "nan"):
                raise unknown_name("name", name, [*self.model.kinds, *self.helpers])
            return self.graph.number(getattr(np, name.lower())) if helper is None else helper

        def special(name: str, arguments: list[Any]) -> int | None:
            if name in ("length", "numel") and isinstance(
                vector := self.helpers.get(arguments[0].children[0]), list
            ):
                return self.graph.number(len(vector))
            if name not in self.helpers:
                return None
            vector = self.helpers[name]
            if not isinstance(vector, list):
                return lookup(name, 0) if isinstance(vector, Place) else None
            index = self.constant(self.node(arguments[0], own))
            if len(arguments) != 1 or index not in range(1, len(vector) + 1):
                raise InputError(
                    f"The index of {name} must be a whole number from 1 to {len(vector)}."
                )
            return vector[int(index) - 1]

        return self.graph.build(tree, lookup, special)

    def level(self, name: str) -> int:
        return self.levels.get(name, self.graph.number(0))

    def constant(self, node: int) -> float:
        """A node's value under the file's own parameters."""

        def leaf(operation: str, _: Any, *arguments: Any) -> Any:
            if operation != "settable":
                raise InputError("This may not depend on a steady state that is found numerically.")
            return arguments[0]

        return float(evaluate(self.graph.nodes, [node], leaf)[0])

    def assign(self, name: str, node: int) -> None:
        self.model.require(name, "parameter")
        # Each assignment is its own node. The last one of each parameter is what the user can set.
        self.parameters[name] = self.graph.add(
            "settable", node, constant=(name, len(self.graph.nodes))
        )

    # Statements

    def run(self, text: str, places: list[Place]) -> None:
        if text.startswith(("shocks", "mshocks")) and _is_stochastic(text):
            raise InputError(
                "Stochastic shocks are not supported. Give each shock periods and values."
            )
        tree = parse("statements", "statement", text, places)
        first, *rest = tree.children
        if tree.data == "declaration":
            self.model.declare(first, *rest)
        elif tree.data == "model":
            self.model.read_block(rest, places)
        elif tree.data == "values":
            self._values(first, rest[1:], places)
        elif tree.data == "history":
            self._histval(rest, places)
        elif tree.data == "shocks":
            self._shocks(first == "mshocks", options_of(rest[0]), rest[1:], places)
        else:
            self._command(first, options_of(rest[0]), rest[1:], places[0])

    def _values(self, block: str, assignments: list[Any], places: list[Place]) -> None:
        if block == "steady_state_model":
            self.steady_model = assignments, places
            return
        if block == "endval":
            self.before = self.all_levels()
        for assignment in assignments:
            with at(place_of(assignment, places)):
                name, tree = assignment.children
                self.model.require(name, "endogenous", "exogenous")
                self.levels[str(name)] = self.node(tree)

    def all_levels(self) -> Nodes:
        return {n: self.level(n) for n, kind in self.model.kinds.items() if kind != "parameter"}

    def _histval(self, entries: list[Any], places: list[Place]) -> None:
        self.history = {}
        for entry in entries:
            with at(place_of(entry, places)):
                name, date, tree = entry.children
                self.model.require(name, "endogenous", "exogenous")
                if (period := shift_of(name, [date])) > 0:
                    raise InputError(f"histval takes periods up to 0, not {name}({period}).")
                self.history[str(name), 1 - period] = self.node(tree)

    def _shocks(
        self, multiplies: bool, options: dict[str, Any], shocks: list[Any], places: list[Place]
    ) -> None:
        if options.keys() - {"overwrite"}:
            raise InputError(f"These options of shocks are not supported: {', '.join(options)}.")
        self.shocks = [] if options else self.shocks
        for shock in shocks:
            with at(place_of(shock, places)):
                name, *parts = shock.children
                self.model.require(name, "exogenous")
                spans = [part.children for part in parts if part.data == "dates"]
                if 2 * len(spans) != len(parts):
                    raise InputError(
                        f"{name} has {len(spans)} periods or ranges, "
                        f"but {len(parts) - len(spans)} values."
                    )
                for (first, last), tree in zip(spans, parts[len(spans) :], strict=True):
                    if not (
                        (first + (last or "")).isdecimal() and int(first) <= int(last or first)
                    ):
                        raise InputError(
                            f"The periods of {name} must be whole numbers that run forward."
                        )
                    self._shock(str(name), int(first), int(last or first), tree, multiplies)

    def _shock(self, name: str, first: int, last: int, tree: Any, multiplies: bool) -> None:
        vectors = [self.helpers.get(n.children[0]) for n in tree.find_data("name")]
        sizes = {len(vector) for vector in vectors if isinstance(vector, list)}
        if sizes - {last - first + 1}:
            raise InputError(
                f"{name} has {last - first + 1} periods, but a vector of {sizes.pop()} values."
            )
        spans = (
            [(period, period) for period in range(first, last + 1)] if sizes else [(first, last)]
        )
        self.shocks += [
            Shock(name, *span, self.node(tree, item=k), multiplies) for k, span in enumerate(spans)
        ]

    def _command(self, word: str, options: dict[str, Any], words: list[str], place: Place) -> None:
        if word == "steady":
            self.checks_steady_state &= "nocheck" not in options
            self._steady(place)
            return
        if refused := options.keys() & {
            "linear_approximation",
            "datafile",
            "endogenous_terminal_period",
            "endval_steady",
        }:
            raise InputError(f"The option {refused.pop()} is not supported.")
        if word == "periods" and words:
            options = {"periods": parse("statements", "expression", words[-1])}
        if "periods" in options:
            self.set_periods(options["periods"])
        if word in ("perfect_foresight_setup", "simul"):
            self.prepare(place)
        if word in ("perfect_foresight_solver", "simul"):
            if self.setup is None:
                raise InputError(
                    "perfect_foresight_solver needs perfect_foresight_setup before it."
                )
            self.solves.append(dict(self.parameters))
            self.complementarity = bool(options.keys() & {"lmmcp", "solve_algo"}) or (
                self.complementarity and len(self.solves) > 1
            )

    def set_periods(self, tree: Any) -> None:
        count = self.constant(self.node(tree)) if hasattr(tree, "data") else np.nan
        if not count.is_integer():
            raise InputError("The number of periods must be a whole number.")
        self.periods = int(count)

    def prepare(self, place: Place) -> None:
        if self.history is not None and self.before is not None:
            raise InputError("As in Dynare, histval and endval cannot be used together.")
        if self.steady_model:
            self._steady(place)
        levels = self.all_levels()
        self.setup = Setup(
            self.before or levels, self.history, levels, tuple(self.shocks), self.periods
        )

    def _steady(self, place: Place) -> None:
        endogenous = self.model.named("endogenous")
        if self.steady_model:
            own: Nodes = {}
            for assignment in self.steady_model[0]:
                with at(place_of(assignment, self.steady_model[1])):
                    name, tree = assignment.children
                    if self.model.kinds.get(name) == "parameter":
                        self._assign_if_new(str(name), self.node(tree, own))
                    else:
                        own[str(name)] = self.node(tree, own)
            self.levels |= {name: own[name] for name in endogenous if name in own}
        else:
            inputs = self.all_levels() | self.parameters
            root = self.graph.add("root", *inputs.values(), constant=tuple(inputs))
            self.levels |= {
                name: self.graph.add("entry", root, constant=k) for k, name in enumerate(endogenous)
            }
        if self.checks_steady_state:
            self.claims.append((str(place), self.all_levels() | self.parameters))

    def _assign_if_new(self, name: str, node: int) -> None:
        """The steady-state block runs more than once, but its same formula is one assignment."""
        if name not in self.parameters or self.graph.nodes[self.parameters[name]][1] != (node,):
            self.assign(name, node)

    def used_parameters(self) -> list[str]:
        sides = [
            side for equation in (*self.model.dynamic, *self.model.static) for side in equation[:2]
        ]
        nodes: Any = self.graph.nodes
        return [nodes[k][2] for k in needed(nodes, sides) if nodes[k][0] == "parameter"]  # type: ignore[arg-type]


def _is_stochastic(block: str) -> bool:
    entries = [entry.split() for entry in block.split(";")]
    return any(
        words[:1] in (["stderr"], ["corr"]) or (words[:1] == ["var"] and "=" in "".join(words))
        for words in entries
    )
