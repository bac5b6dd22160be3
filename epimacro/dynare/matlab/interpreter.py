"""Statements: what is run, what is skipped, and what becomes of a line that is not understood."""

from collections.abc import Container, Sequence
from pathlib import PurePath
from typing import Any

from epimacro.dynare.harmless import HARMLESS_CALLS, WRITERS
from epimacro.dynare.matlab.calls import Jump
from epimacro.dynare.matlab.effects import (
    REFUSED,
    STATEFUL,
    assigned_in,
    head_of,
    jumps_out,
    names_in,
    parts_of,
    texts_in,
)
from epimacro.dynare.matlab.evaluator import Evaluator
from epimacro.dynare.matlab.operators import binary, is_true
from epimacro.dynare.matlab.syntax import Expression, Statement
from epimacro.dynare.matlab.values import Array, Handle, Unknown, array, known, string, struct
from epimacro.dynare.source import DynareError, MatlabError, NotUnderstood
from epimacro.errors import InputError

STOPS = "The file stops itself: "
#: What a statement costs, in steps, beside its expressions.
STATEMENT_STEPS = 4


class Interpreter(Evaluator):
    """A line that is not understood is passed over only if all that it could do is assign.

    What it assigns is then unknown, which is an error wherever the model needs it.
    A statement of the kind `x` is run by the method `_x`.
    """

    #: How many `try` blocks are open. A line within one that is not understood cannot be skipped,
    #: since an error in it would have sent the run to the `catch`.
    _open_tries = 0
    #: Set while a test that can only print or stop is evaluated, which is not worth a solve.
    only_checking = False
    #: Set if some function handle has side effects, so that any call might.
    impure_handles = False

    def run(self, block: Sequence[Statement]) -> None:
        for statement in block:
            place = self.recorder.place = statement.places[0]
            self.recorder.spend(STATEMENT_STEPS)
            try:
                try:
                    getattr(self, f"_{statement.kind}")(statement, *statement.parts)
                except NotUnderstood as error:
                    error.place = error.place or place
                    self._give_up(statement, error)
            except (MatlabError, NotUnderstood) as error:
                error.place = error.place or place
                raise
            except DynareError:
                raise
            except InputError as error:
                raise DynareError(place, str(error)) from None

    def run_dynare(self, statement: Any) -> None:
        raise NotImplementedError

    def only_assigns(self, statement: Statement, but: Container[str] = ()) -> bool:
        """Whether a statement can do nothing but assign with `=`, print and draw."""
        reach = self.effects.reach(statement)
        own = {path[0] for path in reach.assigned}
        return not (
            reach.scripts
            or self.impure_handles
            or any(self.changes_state(name) for name in reach.names if name not in but)
            or not all(name in own or self.is_known(name) for name in reach.commands - {""})
        )

    def changes_state(self, name: str) -> bool:
        # `Effects` names Dynare's own statements with a space, as in "dynare steady".
        variable = name in self.scope.variables
        return not variable and (
            name in STATEFUL or name in REFUSED or name in self.commands or " " in name
        )

    def skip(self, statement: Statement) -> None:
        inner = (part for part in parts_of(statement) if isinstance(part, Statement))
        self.skipped.update(place for part in inner for place in part.places)
        if self.effects.reach(statement).names & WRITERS:
            held = (self.get(name) for name in names_in(statement))
            texts = texts_in([statement, *(("value", value) for value in held)])
            self.rewritten |= {PurePath(text[:300]).stem: statement.places[0] for text in texts}

    def _give_up(self, statement: Statement, error: NotUnderstood) -> None:
        if self._open_tries or jumps_out(statement) or not self.only_assigns(statement, WRITERS):
            raise error
        unknown = error.origin or Unknown(str(error), error.place)
        self.recorder.place = statement.places[0]
        for name, *fields in sorted(assigned_in(statement) - {("~",)}):
            path = tuple((".", field) for field in fields)
            try:
                self.assign(("chain", ("name", name), path), unknown)
            except NotUnderstood:
                self.put(name, unknown)
        self.skip(statement)

    def _dynare(self, _: Statement, statement: Any) -> None:
        self.run_dynare(statement)

    def _show(self, statement: Statement, shown: Expression) -> None:
        head = head_of(shown)
        may_stop = head == "error" or (self._open_tries and head not in HARMLESS_CALLS)
        if not may_stop and self.only_assigns(statement):
            if head not in HARMLESS_CALLS and head not in self.scope.variables:
                self.scope.variables["ans"] = Unknown("It was only displayed.", statement.places[0])
            self.skip(statement)
            return
        try:
            if values := self.values(shown, 0):
                self.scope.variables["ans"] = values[0]
        except NotUnderstood as error:
            if error.place or error.origin:
                raise
            raise NotUnderstood(
                f"This line could change the model, and is not understood. {error}"
            ) from None

    def _assign(self, _: Statement, targets: Sequence[Expression], source: Expression) -> None:
        values = self.values(source, len(targets))
        if len(values) < len(targets):
            raise NotUnderstood(f"This gives {len(values)} values, not {len(targets)}.")
        deletes = source == ("matrix", ((),))  # Only a literal [] deletes, as in x(2) = [].
        for target, value in zip(targets, values, strict=False):
            if target != ("name", "~"):
                self.assign(target, value, deletes)

    def _jump(self, _: Statement, word: str) -> None:
        raise Jump(word)

    def _branch(self, statement: Statement, cases: Any, otherwise: list[Statement]) -> None:
        if self._open_tries or not self._only_checks(statement):
            self._first_that_holds(cases, otherwise)
            return
        before, self.only_checking = self.only_checking, True
        try:
            with self.recorder.unguarded():
                self._first_that_holds(cases, otherwise)
        finally:
            self.only_checking = before

    def _only_checks(self, statement: Statement) -> bool:
        plain = self.only_assigns(statement) and not self.effects.reach(statement).assigned
        return plain and not jumps_out(statement)

    def _first_that_holds(self, cases: Any, otherwise: list[Statement]) -> None:
        chosen = (body for test, body in cases if self._holds(test))
        self.run(next(chosen, otherwise))

    def _holds(self, test: Expression) -> bool:
        return is_true(self.recorder, self.value(test))

    def _iteration(self, statement: Statement, body: list[Statement]) -> bool:
        """Run a loop's body once. Returns whether the loop goes on."""
        try:
            self.run(body)
        except Jump as jump:
            if jump.word not in ("break", "continue"):
                raise
            return jump.word == "continue"
        finally:
            self.recorder.place = statement.places[0]
        return True

    def _loop(self, statement: Statement, name: str, over: Expression, body: Any) -> None:
        source = array(self.value(over))
        if self.only_assigns(statement) and self.effects.reach(statement).assigned == {(name,)}:
            # It is listed as skipped, but still runs, so that its variable ends as in Matlab.
            self.skip(statement)
        columns = (
            source.moved(lambda x: x.reshape(len(x), -1, order="F")) if source.size else source
        )
        for k in range(columns.shape[1] if source.size else 0):
            self.recorder.spend(STATEMENT_STEPS)
            self.put(name, columns.moved(lambda x, k=k: x[:, k : k + 1]))  # type: ignore[misc]
            if not self._iteration(statement, body):
                break

    def _repeat(self, statement: Statement, test: Expression, body: Any) -> None:
        while self._holds(test) and self._iteration(statement, body):
            self.recorder.spend(STATEMENT_STEPS)

    def _switch(self, _: Statement, subject: Expression, cases: Any, otherwise: Any) -> None:
        value = array(self.value(subject))

        def matches(case: Array) -> bool:
            if case.kind == "cell":
                return any(matches(array(each)) for each in case.entries())
            if "char" in (case.kind, value.kind):
                return case.kind == value.kind and self.text(case) == self.text(value)
            return is_true(self.recorder, binary(self.recorder, "==", value, case))

        chosen = (body for test, body in cases if matches(array(self.value(test))))
        self.run(next(chosen, otherwise))

    def _attempt(self, _: Statement, body: Any, name: str | None, handler: Any) -> None:
        self._open_tries += 1
        try:
            self.run(body)
            return
        except MatlabError as error:
            message = str(error).removeprefix(STOPS)
        finally:
            self._open_tries -= 1
        if name:
            unknown = Unknown("Only the message of an error is known.", self.recorder.place)
            self.put(name, struct({"message": string(message), "identifier": unknown}))
        self.run(handler)

    def _function(self, *_: Any) -> None:
        raise InputError("A function cannot be defined inside a block.")

    def function_of(self, value: Any) -> Handle:
        """A handle, or the function that a text names."""
        value = known(value)
        return value if isinstance(value, Handle) else self.handle_of(self.text(value).lstrip("@"))

    def count(self, value: Any) -> int:
        whole = self.recorder.whole(value)
        if whole.size != 1:
            raise NotUnderstood("One whole number is needed here.")
        return int(whole.item())
