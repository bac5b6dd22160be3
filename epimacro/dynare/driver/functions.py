"""Dynare's own Matlab functions, which files call beside its statements."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from epimacro.definition.model import Model
from epimacro.dynare.driver import boundaries, expectations, solving, steady_states
from epimacro.dynare.driver.splitting import WITH_ERRORS
from epimacro.dynare.driver.state import State, field, with_field
from epimacro.dynare.folders import is_file
from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.library.text import listed
from epimacro.dynare.matlab.operators import along
from epimacro.dynare.matlab.values import Array, Unknown, array, known, matrix, scalar, struct
from epimacro.dynare.source import DynareError, Place
from epimacro.errors import InputError

#: Dynare's own solvers, which take and give the paths, and heed neither bounds nor linearisation.
PATH_SOLVERS = {
    "sim1",
    "sim1_lbj",
    "sim1_purely_backward",
    "sim1_purely_forward",
    "sim1_purely_static",
}
SOLVER_FUNCTIONS = PATH_SOLVERS | {
    "perfect_foresight_solver",
    "perfect_foresight_solver_core",
    "simul",
    f"{WITH_ERRORS}_solver",
}


class Functions(State):
    """Version 6 passes `M_`, `options_` and `oo_` to them, where earlier ones use the globals."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.commands = {
            **dict.fromkeys(PATH_SOLVERS, Functions._solve_paths),
            "perfect_foresight_setup": Functions._set_up,
            "perfect_foresight_solver": Functions._solve,
            "perfect_foresight_solver_core": Functions._solve_core,
            "simul": Functions._simul,
            f"{WITH_ERRORS}_setup": partial(expectations.set_up, datafile=None),
            f"{WITH_ERRORS}_solver": Functions._solve_with_errors,
            "make_ex_": partial(Functions._make, make=solving.make_ex),
            "make_y_": partial(Functions._make, make=solving.make_y),
            "dyn2vec": Functions._dyn2vec,
            "steady": steady_states.steady,
            "evaluate_steady_state": Functions._steady_state_of,
            "resid": Functions._resid,
            "set_param_value": lambda m, name, value: m.set_parameter(m.text(name), value),
        }
        self.library = {
            **self.library,
            "get_param_by_name": Functions._parameter_named,
            "varlist_indices": _varlist_indices,
            "dseries": boundaries.dseries,
        }

    def check_side_files(self) -> None:
        """Refuse what Dynare would run from the model's folder without the file saying so."""
        home = self.folders.roots[0]
        for hook in ("priorprocessing.m", "postprocessing.m"):
            if is_file(home / self.name / "hooks" / hook):
                raise DynareError(
                    Place(f"{self.name}/hooks/{hook}", 1), "Dynare's hooks are not supported."
                )
        for name in sorted({*self.commands, "evaluate_steady_state_file"}):
            if not (path := self.folders.find(f"{name}.m")):
                continue
            if name not in PATH_SOLVERS or not re.search(
                r"perfect_foresight_problem|\.dynamic|_dynamic", self.folders.text(path)
            ):
                raise DynareError(
                    Place(path.name, 1),
                    "This file replaces one of Dynare's own, which is not supported.",
                )
            self.notes.append(
                f"{path.name} replaces Dynare's search for the solution. It is not run: the "
                "same equations are solved here."
            )

    def _structs(self, given: Any) -> list[Any]:
        names = "M_", "options_", "oo_"
        return [
            known(value, name)
            for name, value in zip(names, given[:3] or map(self.globals.get, names), strict=True)
        ]

    def _returned(self, results: Array, given: Any) -> Array | None:
        if given:
            return results
        self.write("oo_", results)
        return None

    def _make(self, *given: Any, make: Callable[..., Array]) -> Array | None:
        if make is solving.make_y and steady_states.is_stated(self):
            self._restate(given)
            given = given and (
                self.globals["M_"],
                given[1],
                with_field(given[2], "steady_state", self.read("oo_.steady_state")),
            )
        return self._returned(make(self, *self._structs(given)), given)

    def _restate(self, given: Any) -> None:
        if given and (
            given[0] is not self.globals["M_"]
            or field(given[2], "exo_steady_state")
            is not field(self.globals["oo_"], "exo_steady_state")
        ):
            raise InputError(
                "A stated steady state can be evaluated only for the global M_ and oo_."
            )
        steady_states.evaluate_stated(self)
        if not self.model.planner:
            steady_states.claim(self, now=False)

    def _set_up(self, *given: Any) -> Array | None:
        if not given and not self.setting("periods"):
            self.notes.append(
                f"The file sets no number of periods, so there are {Model.default_horizon}."
            )
            self.write("options_.periods", scalar(Model.default_horizon))
        results = self._make(*given, make=solving.make_ex)
        return self._make(*([*given[:2], results] if given else []), make=solving.make_y)

    def _solve_core(self, *given: Any) -> Array:
        if self.setting("simul.endval_steady", self._structs(given)[1]) and self.model.lead:
            if given:
                raise InputError(
                    "endval_steady is supported only with the statement perfect_foresight_solver."
                )
            self._end_at_steady_state()
        description, options, results = self._structs(given)
        system = solving.system_for(self, options)
        if self.setting("linear_approximation", options) and not (given or self.model.linear):
            steady_states.claim(self)
        return self._with_solution(
            results, solving.note_call(self, system, description, options, results)
        )

    def _end_at_steady_state(self) -> None:
        steady_states.compute_steady_state(self)
        frame, steady = self.read("oo_.endo_simul"), self.read("oo_.steady_state")
        if frame.size:
            history = along(frame, 1, [0] * self.model.lag)
            later = solving.repeated(steady, frame.shape[1] - self.model.lag)
            self.write("oo_.endo_simul", joined([history, later], 1))

    def _with_solution(self, results: Any, solution: solving.Solution) -> Array:
        results = with_field(results, "endo_simul", solution)
        return with_field(results, "deterministic_simulation", solution.report(self))

    def _solve(self, *given: Any) -> Array | None:
        results = self._solve_core(*given)
        solving.send_to_workspace(self, field(results, "endo_simul"))
        return self._returned(results, given)

    def _simul(self, *_: Any) -> None:
        self._set_up()
        self._solve()

    def _solve_with_errors(self) -> None:
        solution = expectations.solve(self)
        self.write("oo_", self._with_solution(self.globals["oo_"], solution))
        self.write(
            "oo_.exo_simul",
            Unknown("It is not kept after expectation errors.", self.recorder.place),
        )
        solving.send_to_workspace(self, solution)

    def _solve_paths(
        self, paths: Any, exogenous: Any, steady: Any, description: Any, options: Any
    ) -> Any:
        levels = self.exogenous_levels()
        results = struct(
            {
                "endo_simul": paths,
                "exo_simul": exogenous,
                "steady_state": steady,
                "exo_steady_state": levels,
            }
        )
        system = self.model.variant(False, False)
        solution = solving.note_call(self, system, known(description), known(options), results)
        return solution, solution.report(self)

    def _dyn2vec(self, *given: Any) -> None:
        if len(given) not in (0, 3):
            raise TypeError
        solving.send_to_workspace(
            self, field(given[1] if given else self.globals["oo_"], "endo_simul")
        )

    def _resid(self, *_: Any) -> None:
        """It only prints, but a stated steady state that it evaluates may set parameters."""
        self.skipped.add(self.recorder.place)
        if steady_states.is_stated(self):
            before = self.read("oo_.steady_state")
            steady_states.evaluate_stated(self)
            self.write("oo_.steady_state", before)

    def _steady_state_of(self, guess: Any, *given: Any) -> Any:
        """Dynare 5 takes (M_, options_, oo_), and Dynare 6 (exogenous, M_, options_)."""
        kept, older = dict(self.globals), array(given[0]).kind == "struct"
        description, options = map(known, given[:2] if older else given[1:3])
        try:
            self.globals |= {"M_": description, "options_": options}
            self.write("oo_.steady_state", guess)
            self.write(
                "oo_.exo_steady_state", self.exogenous_levels(given[2]) if older else given[0]
            )
            steady_states.compute_steady_state(self)
            return self.read("oo_.steady_state"), self.read("M_.params"), scalar(0)
        finally:
            self.globals |= kept

    def _parameter_named(self, name: Any) -> Array:
        return self.read("M_.params").entry(self.position[self.text(name)])


def _varlist_indices(m: State, sought: Any, among: Any) -> Array:
    names = listed(m, among)
    return matrix([names.index(name) + 1 for name in listed(m, sought)]).column()
