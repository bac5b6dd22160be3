"""Running a file's statements in order, as Dynare's driver does."""

from typing import Any

import numpy as np

from epimacro.dynare.driver import boundaries, expectations, shocks, steady_states
from epimacro.dynare.driver.equations import options_of, place_of
from epimacro.dynare.driver.expressions import value_of
from epimacro.dynare.driver.functions import Functions
from epimacro.dynare.driver.preprocessing import tree_of
from epimacro.dynare.driver.rewriting import DISCOUNT
from epimacro.dynare.driver.splitting import (
    DECLARATIONS,
    DEFINITIONS,
    STOCHASTIC,
    WITH_ERRORS,
    Command,
)
from epimacro.dynare.harmless import REPORT_BLOCKS, REPORTS
from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.values import matrix, scalar
from epimacro.dynare.source import Place, at
from epimacro.errors import InputError

#: Options that only set a field of `options_`.
_SETTINGS = {
    "periods": "periods",
    "stack_solve_algo": "stack_solve_algo",
    "solve_algo": "solve_algo",
    "linear_approximation": "linear_approximation",
    "homotopy_mode": "homotopy_mode",
    "homotopy_steps": "homotopy_steps",
    "lmmcp": "lmmcp.status",
    "tolf": "solve_tolf",
    "nocheck": "steadystate.nocheck",
    "endval_steady": "simul.endval_steady",
    "robust_lin_solve": "simul.robust_lin_solve",
    "constant_simulation_length": "pfwee.constant_simulation_length",
}
_SOLVER_OPTIONS = "periods stack_solve_algo solve_algo linear_approximation lmmcp"
_SOLVER_OPTIONS += " endval_steady robust_lin_solve constant_simulation_length"
_SERIES_OPTIONS = "filename datafile series first_obs first_simulation_period last_obs nobs"


class Session(Functions):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._trees: dict[int, Any] = {}

    def run_dynare(self, command: Command) -> None:
        word = command.word
        if word in REPORTS or word in REPORT_BLOCKS:
            self.skipped.update(command.places)
        elif STOCHASTIC.fullmatch(word):
            raise InputError(
                f"{word} is not supported: epimacro solves perfect-foresight "
                "models, not stochastic ones."
            )
        elif word == "ramsey_model" or word not in DECLARATIONS | DEFINITIONS:
            if id(command) not in self._trees:
                self._trees[id(command)] = tree_of(command)
            self.recorder.spend(len(command.text) / 4)
            self._run_tree(word, self._trees[id(command)], command.places)

    def _run_tree(self, word: str, tree: Any, places: list[Place]) -> None:
        parts = tree.children
        if tree.data == "assignment" and word == "=":
            self.model.symbols.require(parts[0], "parameter")
            self.set_parameter(str(parts[0]), value_of(self, parts[1]))
        elif tree.data == "assignment":
            self.write("options_.periods", periods := value_of(self, parts[1]))
            self.put("periods", periods)
        elif tree.data == "values":
            boundaries.set_values(self, word, parts[1], parts[2:], places)
        elif tree.data == "history":
            boundaries.set_history(self, parts[0], parts[1:], places)
        elif tree.data == "shocks":
            shocks.declare_shocks(self, word, parts[1], parts[2:], places)
        elif tree.data == "loading":
            boundaries.load_levels(self, boundaries.file_name(parts[0]))
        elif tree.data == "homotopy":
            self._declare_homotopy(parts[0], parts[1:], places)
        elif word == "dsample":
            self.sampled = self.recorder.place
        elif word == "periods" and parts[2:] and parts[-1].isdecimal():
            self.write("options_.periods", scalar(float(parts[-1])))
        elif parts[2:] or word in ("periods", "="):
            raise InputError(f"What follows {parts[0]} is not understood.")
        else:
            self._run_command(word, parts[1])

    def _run_command(self, word: str, bracket: Any) -> None:
        if word in ("initval_file", "histval_file"):
            boundaries.read_series(self, word, options_of(bracket, word, _SERIES_OPTIONS))
        elif word == "ramsey_model":
            discount = options_of(bracket, word, "planner_discount").get("planner_discount")
            if discount is not None:
                self.set_parameter(DISCOUNT, value_of(self, discount))
            elif self.is_unset(DISCOUNT):
                self.set_parameter(DISCOUNT, scalar(1))
        elif word == "resid":
            self._resid()
        elif word == "steady":
            self._set(
                options_of(bracket, word, "nocheck tolf solve_algo homotopy_mode homotopy_steps")
            )
            steady_states.steady(self)
        else:
            followed = _SOLVER_OPTIONS + " datafile" * ("solver" not in word)
            options = options_of(bracket, word, followed, "solver")
            data = {"datafile": options.pop("datafile")} if "datafile" in options else {}
            self._set(options)
            if word == f"{WITH_ERRORS}_setup":
                expectations.set_up(self, boundaries.file_name(data["datafile"]) if data else None)
                return
            if data:
                boundaries.read_series(self, word, data)
            self.commands[word](self)

    def _set(self, options: dict[str, Any]) -> None:
        for name, tree in options.items():
            value = scalar(True) if tree is None else value_of(self, tree)
            self.write(f"options_.{_SETTINGS[name]}", value)

    def _declare_homotopy(self, options: Any, entries: list[Any], places: list[Place]) -> None:
        options_of(options, "homotopy_setup")
        rows, system = [], self.model.system
        for entry in entries:
            with at(place_of(entry, places)):
                name, *ends = entry.children
                self.model.symbols.require(name, "parameter", "exogenous")
                kind, names = (
                    (steady_states.PARAMETER, system.parameters)
                    if name in self.position
                    else (steady_states.EXOGENOUS, system.exogenous)
                )
                values = [
                    self.column(value_of(self, end), name, 1) for end in ends if end is not None
                ]
                # Without a first value, the homotopy starts from the one in force.
                first, last = [scalar(np.nan), *values][-2:]
                rows.append(joined([matrix([kind, names.index(name) + 1]), first, last], 1))
        self.write("options_.homotopy_values", joined(rows, 0))
