"""From a .mod file to a scenario."""

import dataclasses
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.dynare.blueprint import Blueprint
from epimacro.dynare.driver.extraction import blueprint_of
from epimacro.dynare.driver.preprocessing import Preprocessed
from epimacro.dynare.driver.running import run_file
from epimacro.dynare.driver.session import Session
from epimacro.dynare.driver.solving import Solution
from epimacro.dynare.driver.splitting import split
from epimacro.dynare.folders import Folders
from epimacro.dynare.large_model import MOST_TRACED, LargeDynareModel
from epimacro.dynare.macro_values import show
from epimacro.dynare.macros import expand
from epimacro.dynare.matlab.tokens import NAME
from epimacro.dynare.matlab.values import Array, matrix, string
from epimacro.dynare.model import DynareModel
from epimacro.dynare.source import Line, Place, at
from epimacro.errors import InputError, unknown_name
from epimacro.notes import note

PERIODS = ("day", "week", "month", "quarter", "year")


class Reading(NamedTuple):
    blueprint: Blueprint
    notes: list[str]


def read_dynare(
    path: Path,
    defines: Mapping[str, Any] | None = None,
    nonnegative: Sequence[str] = (),
    include: Sequence[str | Path] = (),
    variables: Mapping[str, Any] | None = None,
    period: str | None = None,
) -> Scenario:
    nonnegative = [nonnegative] if isinstance(nonnegative, str) else nonnegative
    include = [include] if isinstance(include, str | Path) else include
    if period is not None and period not in PERIODS:
        raise unknown_name("length of a period", str(period), PERIODS)
    blueprint, notes = read_blueprint(path, defines or {}, include, variables)
    endogenous = blueprint.system.endogenous
    with at(path.name):
        for name in (name for name in nonnegative if name not in endogenous):
            raise unknown_name("non-negative variable", name, endogenous)
        blueprint = dataclasses.replace(
            blueprint, nonnegative=tuple(nonnegative), period=period or "period"
        )
        kind = LargeDynareModel if len(endogenous) > MOST_TRACED else DynareModel
        scenario = Scenario(kind.of(blueprint), path.stem)
    for text in notes:
        note(text, stacklevel=4)
    options: dict[str, Any] = {
        "include": tuple(str(Path(folder).resolve()) for folder in include),
        "variables": tuple(
            (name, _frozen(np.asarray(x).tolist())) for name, x in (variables or {}).items()
        ),
        "period": period,
    }
    return scenario.with_origin(
        model=str(path.resolve()),
        defines=tuple((name, show(value)) for name, value in (defines or {}).items()),
        nonnegative=tuple(nonnegative),
        **{name: value for name, value in options.items() if value},
    )


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def read_blueprint(
    path: Path,
    defines: Mapping[str, Any],
    include: Sequence[str | Path] = (),
    variables: Mapping[str, Any] | None = None,
) -> Reading:
    """What the file's last call of the solver solves, and notes on how the file was read."""
    folders = Folders(path.parent, include)
    lines, notes = expand(path, defines, folders)
    given = {name: _matlab_value(name, value) for name, value in (variables or {}).items()}
    reading = Recipe(path.name, lines, folders, given).run({})
    return reading._replace(notes=notes + reading.notes)


def _matlab_value(name: str, value: Any) -> Array:
    if not NAME.fullmatch(name):
        raise InputError(f"{name!r} is not the name of a Matlab variable.")
    if isinstance(value, str):
        return string(value)
    try:
        return matrix(np.asarray(value, float))
    except (TypeError, ValueError):
        raise InputError(
            f"The Matlab variable {name} must be a number, an array or text."
        ) from None


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that it takes to run a file."""

    file: str
    lines: list[Line]
    folders: Folders
    given: dict[str, Array]

    def run(self, overrides: Mapping[str, tuple[int, float]]) -> Reading:
        with at(self.file), np.errstate(all="ignore"):
            parts = split(self.lines)
            model = Preprocessed(parts.commands, self.file)
            session = Session(parts, model, self.folders, Path(self.file).stem, overrides)
            session.given = self.given
            solution = run_file(session, self.file)
            # A block's `end` is no statement, so list it as skipped with the line before it.
            for before, line in pairwise(self.lines):
                if before.place in session.skipped and line.text.strip(" \t;") == "end":
                    session.skipped.add(line.place)
            return Reading(blueprint_of(session, solution, self.again), _notes(session, solution))

    def again(self, values: Mapping[str, float], old: Blueprint) -> Blueprint:
        """With these parameters in place of their last assignments, which a branch may move."""

        def last_assignments(blueprint: Blueprint) -> dict[str, tuple[int, float]]:
            nodes, last = blueprint.calibration.nodes, blueprint.calibration.parameters
            return {
                name: (nodes[last[name]][2][1], x) for name, x in values.items() if name in last
            }

        # The new values may take a branch with other assignments, so run until the two agree.
        for _ in range(3):
            new = self.run(overrides := last_assignments(old)).blueprint
            if last_assignments(old := new) == overrides and len(overrides) == len(values):
                return new
        raise InputError(
            f"{', '.join(values)} cannot be set, because the value decides which assignment in "
            f"{self.file} is the last. Set it in the file."
        )


def _notes(session: Session, solution: Solution) -> list[str]:
    notes, model, system = list(session.notes), session.model, solution.call.system
    if model.has_bounds and not any(equation.bounded for equation in system.equations):
        notes.append(
            "As in Dynare, the mcp tags are ignored, because the solver is called without lmmcp."
        )
    if session.shocks_pending:
        notes.append("As in Dynare, shocks set after perfect_foresight_setup have no effect.")
    if session.news_pending:
        notes.append(
            "As in Dynare, blocks with learnt_in have no effect on perfect_foresight_solver."
        )
    for name, place in session.namesakes.items():
        own = solution.call.problem.parameters[session.position[name]]
        other = session.base.variables.get(name)
        if (
            isinstance(other, Array)
            and other.size == 1
            and other.data.item() != own
            and name in system.used_parameters
        ):
            notes.append(
                f"As in Dynare, the assignment at {place} sets a Matlab variable {name}, and not "
                "the parameter. To change that, give it a line of its own, or use set_param_value."
            )
    for name in session.given.keys() - session.used:
        notes.append(
            f"The value given for {name} has no effect: the file does not read "
            "it, or sets its own first."
        )
    if session.skipped:
        notes.append(f"Skipped lines that do not change the result: {_listed(session.skipped)}.")
    return list(dict.fromkeys(notes))


def _listed(places: set[Place]) -> str:
    files = []
    for file, group in groupby(sorted(places), lambda place: place.file):
        runs = [
            [line for _, line in run]
            for _, run in groupby(enumerate(p.line for p in group), lambda pair: pair[1] - pair[0])
        ]
        files.append(
            f"{file}, "
            + ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
        )
    return "; ".join(files)
