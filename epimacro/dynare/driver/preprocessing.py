"""What Dynare's preprocessor settles before anything runs: the symbols and the equations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from epimacro.dynare.algebra.graph import Graph
from epimacro.dynare.driver import rewriting
from epimacro.dynare.driver.equations import Equations, names_of, options_of
from epimacro.dynare.driver.splitting import DECLARATIONS, DEFINITIONS, Command
from epimacro.dynare.source import DynareError, Place, at, parse
from epimacro.dynare.system import System
from epimacro.errors import InputError


def tree_of(command: Command) -> Any:
    return parse("statements", "statement", command.text, command.places)


class Preprocessed:
    def __init__(self, commands: Sequence[Command], file: str) -> None:
        self.symbols = Equations(Graph())
        #: The assignments of each `steady_state_model` block, and its lines.
        self.steady_model: list[tuple[list[Any], list[Place]]] = []
        self.linear = self.decomposed = False
        #: Where `ramsey_model` stands, if it does.
        self.planner: Place | None = None
        self._objective: int | None = None
        self._limits: list[Any] = []
        self._differentiated: list[str] | None = None
        for words in (DECLARATIONS, DEFINITIONS):
            for command in (command for command in commands if command.word in words):
                with at(command.places[0]):
                    self._read(command, tree_of(command).children)
        with at(self.planner or file):
            self._add_planner()
        with at(file):
            self.symbols.require_square(file)
            #: The variables that the file declares, without those that Dynare adds.
            self.declared = [
                n for n in self.symbols.named("endogenous") if n not in self._multipliers
            ]
            written = self._system()
            self.longest_lag = max(written.lags.values(), default=0)
            self.longest_lead = max(written.leads.values(), default=0)
            self.rows = rewriting.rows_of(self.symbols)
            if self._differentiated is not None:
                self.rows = rewriting.differentiate_forward(
                    self.symbols, self.rows, self._differentiated
                )
            self.system = written if self._differentiated is None else self._system()
        #: Dynare's `maximum_lag` and `maximum_lead`, which its added variables keep at 0 or 1.
        self.lag, self.lead = int(bool(self.system.lags)), int(bool(self.system.leads))
        self.row = {row.name: position for position, row in enumerate(self.rows)}
        self._variants: dict[tuple[bool, ...], System] = {}

    def _read(self, command: Command, parts: list[Any]) -> None:
        symbols, word = self.symbols, command.word
        if word == "change_type":
            kind, *more = options_of(parts[1], word, "var varexo varexo_det parameters") or ["var"]
            if more:
                raise InputError("change_type takes one type, as in change_type(var).")
            symbols.change_type(kind, list(map(str, parts[2:])))
        elif word in DECLARATIONS:
            symbols.declare(*parts)
        elif word in ("model", "model_options"):
            self._model_options(parts[word != "model"])
            symbols.read_block(parts[1:] if word == "model" else [], command.places)
        elif word == "steady_state_model":
            options_of(parts[1], word)
            self.steady_model.append((parts[2:], command.places))
        elif word == "planner_objective":
            self._objective = symbols.node(parts[0])
        elif word == "ramsey_constraints":
            self._limits += map(symbols.bound, parts)
        else:
            self.planner = command.places[0]

    def _model_options(self, tree: Any) -> None:
        options = options_of(tree, "model", "linear block bytecode differentiate_forward_vars")
        self.linear |= "linear" in options
        self.decomposed |= bool(options.keys() & {"block", "bytecode"})
        if "differentiate_forward_vars" in options:
            chosen = options["differentiate_forward_vars"]
            self._differentiated = [] if chosen is None else names_of(chosen)
            for name in self._differentiated:
                self.symbols.require(name, "endogenous")

    def _add_planner(self) -> None:
        symbols, before = self.symbols, set(self.symbols.kinds)
        if self.planner is None and self._limits:
            raise InputError("ramsey_constraints needs ramsey_model.")
        if self.planner is not None:
            if self._objective is None:
                raise DynareError(self.planner, "ramsey_model needs a planner_objective.")
            symbols.kinds.setdefault(rewriting.DISCOUNT, "parameter")
            symbols.long_names.setdefault(rewriting.DISCOUNT, "The planner's discount factor")
            rewriting.add_planner(symbols, self._objective, self._limits, str(self.planner))
        self._multipliers = symbols.kinds.keys() - before

    def _system(self) -> System:
        symbols = self.symbols
        names = [symbols.named(kind) for kind in ("endogenous", "exogenous", "parameter")]
        return System.of(symbols.graph, names, symbols.dynamic, symbols.static)

    @cached_property
    def has_bounds(self) -> bool:
        return any(equation.bounded for equation in self.system.equations)

    def variant(self, bounded: bool, linear: bool, singular: bool = False) -> System:
        """The equations as one call of the solver sees them."""
        if (key := (bounded or not self.has_bounds, linear, singular)) not in self._variants:
            system, symbols = self.system, self.symbols
            if not key[0]:
                free = [equation._replace(bounded=None) for equation in symbols.dynamic]
                system = System.of(symbols.graph, system.names, free, symbols.static)
            system = rewriting.linearised(system) if linear else system
            self._variants[key] = replace(system, may_be_singular=True) if singular else system
        return self._variants[key]
