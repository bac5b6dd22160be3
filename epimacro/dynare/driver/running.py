"""Running a whole file, up to the last statement that could still change its result."""

from collections.abc import Sequence

from epimacro.dynare.driver.functions import SOLVER_FUNCTIONS
from epimacro.dynare.driver.session import Session
from epimacro.dynare.driver.solving import Solution
from epimacro.dynare.driver.splitting import SOLVERS
from epimacro.dynare.driver.state import field
from epimacro.dynare.matlab.calls import Jump
from epimacro.dynare.matlab.effects import INDIRECT
from epimacro.dynare.matlab.syntax import Statement
from epimacro.dynare.matlab.values import Unknown, known
from epimacro.dynare.source import DynareError, at

#: Dynare's other ways to a path. They are not followed, so they must not be passed over either.
_OTHER_SOLVERS = {
    "dynare",
    "det_cond_forecast",
    "extended_path",
    "perfect_foresight_simulation",
    "sim1_linear",
    "solve_stacked_problem",
    "solve_stacked_linear_problem",
    "solve_block_decomposed_problem",
}
_SOLVING = {*SOLVER_FUNCTIONS, *_OTHER_SOLVERS, *INDIRECT, *(f"dynare {word}" for word in SOLVERS)}


def run_file(session: Session, file: str) -> Solution:
    """The call of the solver that gives the file's result."""
    body = session.base.program.body
    with at(file):
        session.check_side_files()
        handled = session.effects.reach(body).handled
        reached = session.effects.reach(
            [Statement("show", (("name", name),), []) for name in sorted(handled)]
        )
        session.impure_handles = any(map(session.changes_state, reached.names))
        done = _run_while_it_matters(session, body, bool(reached.names & _SOLVING))
        for statement in body[done:]:
            session.skip(statement)
        if not session.solves:
            session.recorder.place = body[-1].places[-1]
            if not session.read("oo_.endo_simul").size:
                session.commands["perfect_foresight_setup"](session)
            session.commands["perfect_foresight_solver"](session)
        return _result(session)


def _run_while_it_matters(session: Session, body: Sequence[Statement], throughout: bool) -> int:
    """Returns the number of statements run.

    A new folder on Matlab's path may give a name a script that solves, so the end is then found
    again. With `throughout`, a function handle could solve from anywhere, and all is run.
    """
    end, folders = len(body), -1
    for done, statement in enumerate(body):
        if session.solves and not throughout and folders != len(session.path):
            folders = len(session.path)
            assigned = {x[0] for x in session.effects.reach(body).assigned}
            later = range(len(body), done, -1)
            end = next((k for k in later if _may_solve(session, body[k - 1], assigned)), done)
        if done >= end:
            return done
        try:
            session.run([statement])
        except Jump as jump:
            if jump.word not in ("return", "exit"):
                raise DynareError(
                    session.recorder.place, f"This {jump.word} is in no loop."
                ) from None
            return done + 1
    return len(body)


def _may_solve(session: Session, statement: Statement, assigned: set[str]) -> bool:
    reach = session.effects.reach(statement)
    unknown = [name for name in reach.commands - assigned - {""} if not session.is_known(name)]
    replaces = reach.assigned & {("oo_",), ("oo_", "endo_simul")}
    return bool(reach.names & _SOLVING or unknown or replaces)


def _result(session: Session) -> Solution:
    paths = field(known(session.globals["oo_"], "oo_"), "endo_simul")
    if isinstance(paths, Solution):
        return paths
    if isinstance(paths, Unknown):
        known(paths, "oo_.endo_simul")
    last: Solution = session.solves[-1]
    session.notes.append(
        f"The result is that of the solver's call at {last.call.place}, "
        "although the file ends with something else in oo_.endo_simul."
    )
    return last
