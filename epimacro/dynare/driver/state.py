"""Dynare's global variables `M_`, `oo_` and `options_`, as a file reads and changes them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from epimacro.dynare.driver.preprocessing import Preprocessed
from epimacro.dynare.driver.splitting import Split
from epimacro.dynare.folders import Folders
from epimacro.dynare.harmless import HARMLESS_FIELDS, HARMLESS_IN_SIMUL, HARMLESS_SETTINGS
from epimacro.dynare.matlab.indexing import joined, written
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library import LIBRARY
from epimacro.dynare.matlab.library.containers import PARTIAL
from epimacro.dynare.matlab.operators import along
from epimacro.dynare.matlab.values import (
    EMPTY,
    Array,
    Deferred,
    Unknown,
    fields_of,
    known,
    matrix,
    numbers,
    scalar,
    string,
    struct,
    texts,
)
from epimacro.dynare.source import NotUnderstood, Place
from epimacro.dynare.sparse.steady import STEADY_TOLERANCE
from epimacro.errors import InputError

#: The fields that a file may change, because the commands here read them.
_FOLLOWED = {
    "M_": {"params", "endo_histval", "exo_histval", "det_shocks", "learnt_shocks", "learnt_endval"},
    "oo_": {
        "steady_state",
        "exo_steady_state",
        "endo_simul",
        "exo_simul",
        "initval_series",
        "pfwee",
    },
    "options_": {
        "periods",
        "lmmcp",
        "solve_algo",
        "stack_solve_algo",
        "linear_approximation",
        "simul",
        "solve_tolf",
        "steadystate",
        "homotopy_mode",
        "homotopy_steps",
        "homotopy_values",
        "pfwee",
    },
}
_FOLLOWED_WITHIN = {
    "simul": HARMLESS_IN_SIMUL | {"endval_steady", "robust_lin_solve"},
    "steadystate": {"nocheck"},
    "pfwee": {"constant_simulation_length"},
}


def _partial(**fields: Any) -> Array:
    values = {n: scalar(x) if isinstance(x, int | float) else x for n, x in fields.items()}
    return struct({PARTIAL: EMPTY, **values})


def with_field(record: Any, path: str, value: Any) -> Array:
    name, _, rest = path.partition(".")
    fields = fields_of(record)
    return struct({**fields, name: with_field(fields[name], rest, value) if rest else value})


def field(record: Any, path: str) -> Any:
    """`record.a.b`, which may still be deferred."""
    for name in path.split("."):
        if (record := fields_of(record).get(name)) is None:
            raise NotUnderstood(f"The field {path} of Dynare's own struct is missing.")
    return record


class State(Interpreter):
    def __init__(
        self,
        split: Split,
        model: Preprocessed,
        folders: Folders,
        name: str,
        overrides: Mapping[str, Any],
    ) -> None:
        """`overrides` gives some parameters a value, in place of their nth assignment."""
        super().__init__(split.program, folders, LIBRARY)
        self.model, self.name, self.overrides, self._mixed = model, name, overrides, split.mixed
        self._assignments: Counter[str] = Counter()
        self.position = {name: k for k, name in enumerate(model.system.parameters)}
        #: Matlab variables that were given a parameter's name after the parameter was last set.
        self.namesakes: dict[str, Place] = {}
        #: Each steady state that was checked: where, its variables and parameters, and how closely.
        self.claims: list[tuple[str, Array, float]] = []
        #: Whether shocks were declared since the last setup, and news that no solver has read.
        self.shocks_pending = self.news_pending = False
        #: Where `dsample` cut the paths that become Matlab variables, if it did.
        self.sampled: Place | None = None
        #: The calls of the solver so far.
        self.solves: list[Any] = []
        self._defaults = {
            "M_": self._description(),
            "oo_": self._results(),
            "options_": self._options(),
        }
        self.globals |= {**self._defaults, "ys0_": EMPTY, "ex0_": EMPTY}
        self.base.shared |= self.globals.keys()

    def _description(self) -> Array:
        model, system = self.model, self.model.system
        groups = {"endo": list(model.row), "exo": system.exogenous, "param": system.parameters}
        fields: dict[str, Any] = {}
        for kind, names in groups.items():
            long_names = texts(model.symbols.long_names.get(name) or name for name in names)
            fields |= {
                f"{kind}_names": texts(names),
                f"{kind}_names_long": long_names,
                f"{kind}_nbr": len(names),
            }
        return _partial(
            **fields,
            **dict.fromkeys(("fname", "dname"), string(self.name)),
            **dict.fromkeys(
                ("endo_histval", "exo_histval", "det_shocks", "learnt_shocks", "learnt_endval"),
                EMPTY,
            ),
            **dict.fromkeys(("maximum_lag", "maximum_endo_lag"), model.lag),
            **dict.fromkeys(("maximum_lead", "maximum_endo_lead"), model.lead),
            **dict.fromkeys(("maximum_exo_lag", "maximum_exo_lead", "exo_det_nbr"), 0),
            orig_endo_nbr=len(model.declared),
            orig_maximum_lag=model.longest_lag,
            orig_maximum_lead=model.longest_lead,
            params=matrix(np.full((len(system.parameters), 1), np.nan)),
        )

    def _results(self) -> Array:
        return _partial(
            steady_state=matrix(np.zeros((len(self.model.rows), 1))),
            exo_steady_state=matrix(np.zeros((len(self.model.system.exogenous), 1))),
            **dict.fromkeys(("endo_simul", "exo_simul", "initval_series", "pfwee"), EMPTY),
        )

    def _options(self) -> Array:
        return _partial(
            **dict.fromkeys(
                ("periods", "stack_solve_algo", "homotopy_mode", "noprint", "nograph", "debug"), 0
            ),
            solve_algo=4,
            solve_tolf=STEADY_TOLERANCE,
            linear_approximation=False,
            homotopy_steps=10,
            homotopy_values=EMPTY,
            dynatol=_partial(f=1e-5, x=1e-5),
            lmmcp=_partial(status=False),
            simul=_partial(maxit=50, endval_steady=False, robust_lin_solve=False),
            steadystate=_partial(nocheck=False),
            pfwee=_partial(constant_simulation_length=False),
        )

    # Reading and writing

    def read(self, path: str) -> Array:
        """The numbers in a field, such as "oo_.steady_state"."""
        name, _, rest = path.partition(".")
        value = known(self.globals[name], name)
        return numbers(known(field(value, rest) if rest else value, path))

    def write(self, path: str, value: Any) -> None:
        name, _, rest = path.partition(".")
        self.globals[name] = (
            with_field(known(self.globals[name], name), rest, value) if rest else value
        )

    def setting(self, path: str, options: Any = None) -> float:
        value = known(field(options or known(self.globals["options_"]), path), f"options_.{path}")
        if numbers(value).size != 1:
            raise InputError(f"options_.{path} must be one number.")
        return float(self.recorder.plain(value).item())

    def column(self, value: Any, name: str, length: int) -> Array:
        if (found := numbers(known(value, name))).size != length:
            raise InputError(f"{name} has {found.size} entries, but the model needs {length}.")
        return found.column()

    def put(self, name: str, value: Any) -> None:
        if name in _FOLLOWED and name in self.scope.shared and not isinstance(value, Unknown):
            self.require_followed(name, value)
            if name == "M_" and isinstance(params := field(value, "params"), Array | Deferred):
                value = with_field(value, "params", self.as_parameters(params))
        elif name in self.position and self.scope is self.base:
            if self.is_unset(name) and self.recorder.place in self._mixed:
                self.set_parameter(name, value)
                return
            self.namesakes[name] = self.recorder.place
        super().put(name, value)

    def require_followed(self, name: str, record: Any) -> None:
        """Refuse a change to any field that is neither followed nor known to be harmless."""
        defaults = fields_of(self._defaults[name])
        allowed = _FOLLOWED[name] | HARMLESS_FIELDS.get(name, HARMLESS_SETTINGS)
        for key, value in fields_of(record).items():
            inner = _FOLLOWED_WITHIN.get(key) if name == "options_" else None
            strange = (
                [f"{key}.{x}" for x in fields_of(value).keys() - inner - {PARTIAL}] if inner else []
            )
            if strange or (key not in allowed and value is not defaults.get(key)):
                raise InputError(
                    f"A change to {name}.{min(strange, default=key)} could change the "
                    "result, and is not supported."
                )

    # Parameters

    def is_unset(self, name: str) -> bool:
        return bool(np.isnan(self.read("M_.params").data[self.position[name], 0]))

    def as_parameters(self, value: Any, again: bool = False) -> Array:
        """Mark each new entry as an assignment of its parameter, which a user can replace.

        A steady-state file runs `again` and again, but the same formula counts once.
        """
        recorder, names = self.recorder, self.model.system.parameters
        column = self.column(value, "M_.params", len(names))
        nodes, graph = column.all_nodes()[:, 0].copy(), recorder.graph.nodes
        data = column.data[:, 0].copy()
        old = self.read("M_.params").all_nodes()[:, 0] if again else 0 * nodes
        recorder.spend(len(names) / 8)
        for k, name in enumerate(names):
            own = (
                nodes[k] > 0 and graph[nodes[k]][0] == "settable" and graph[nodes[k]][2][0] == name
            )
            if own or (np.isnan(data[k]) and not nodes[k]):
                continue
            (source,) = recorder.nodes_of(column.entry(k))
            if old[k] and graph[old[k]][1] == (source,):
                nodes[k] = old[k]
            else:
                self._assignments[name] += 1
                count, chosen = self.overrides.get(name, (0, 0.0))
                number = chosen if count == self._assignments[name] else data[k]
                nodes[k] = recorder.add(
                    "settable", source, constant=(name, self._assignments[name]), value=number
                )
            data[k] = recorder.values[nodes[k]]
            self.namesakes.pop(name, None)
        return Array(data[:, None], nodes=nodes[:, None])

    def set_parameter(self, name: str, value: Any, again: bool = False) -> None:
        """Set it in `M_.params`, and unless `again`, as a Matlab variable too."""
        self.model.symbols.require(name, "parameter")
        place = np.array([[self.position[name]]])
        changed = written(self.read("M_.params"), [place], self.column(value, name, 1))
        self.write("M_.params", parameters := self.as_parameters(changed, again))
        if not again:
            self.base.variables[name] = parameters.entry(self.position[name])

    # Levels of the variables

    def level(self, name: str) -> Array:
        if name in self.model.row:
            return self.endogenous_levels().entry(self.model.row[name])
        return self.exogenous_levels().entry(self.model.system.exogenous.index(name))

    def set_level(self, name: str, value: Any) -> None:
        inner = name in self.model.row
        path = "oo_.steady_state" if inner else "oo_.exo_steady_state"
        position = self.model.row[name] if inner else self.model.system.exogenous.index(name)
        self.write(
            path, written(self.read(path), [np.array([[position]])], self.column(value, name, 1))
        )

    def endogenous_levels(self) -> Array:
        return self.column(self.read("oo_.steady_state"), "oo_.steady_state", len(self.model.rows))

    def exogenous_levels(self, results: Any = None) -> Array:
        levels = field(results or known(self.globals["oo_"], "oo_"), "exo_steady_state")
        return self.column(levels, "oo_.exo_steady_state", len(self.model.system.exogenous))

    def variables(self, rows: Any, exogenous: Array) -> Array:
        """The endogenous variables among Dynare's rows, and then the exogenous ones."""
        model = self.model
        own = along(
            self.column(rows, "oo_.steady_state", len(model.rows)),
            0,
            [model.row[n] for n in model.system.endogenous],
        )
        return joined([own, exogenous], 0)

    def as_rows(self, variables: Array) -> Array:
        """Dynare's rows, for variables that are at rest."""
        row = self.model.system.row
        places = [-1 if each.change else row[each.variable] for each in self.model.rows]
        return along(joined([variables, scalar(0)], 0), 0, places)

    def fill_added_rows(self) -> None:
        levels = self.variables(self.read("oo_.steady_state"), self.exogenous_levels())
        self.write("oo_.steady_state", self.as_rows(levels))
