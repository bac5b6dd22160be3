"""Variables, and calls of the functions and scripts beside a model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from epimacro.dynare.folders import Folders, Outside
from epimacro.dynare.harmless import HARMLESS_CALLS
from epimacro.dynare.matlab.effects import REFUSED, Effects, names_in
from epimacro.dynare.matlab.recording import Recorder
from epimacro.dynare.matlab.syntax import Function, Program, Statement, parse_lines
from epimacro.dynare.matlab.tokens import NAME
from epimacro.dynare.matlab.values import Array, Handle, array, boxed, rows_of
from epimacro.dynare.source import DynareError, Line, MatlabError, NotUnderstood, Place
from epimacro.errors import InputError

MAX_DEPTH = 40
#: It takes the interpreter and the arguments, and returns one value, a tuple of them, or None.
Builtin = Callable[..., Any]
#: What NumPy and Python raise when a built-in function gets arguments that it was not written for.
_ARGUMENT_ERRORS = TypeError, ValueError, LookupError, ArithmeticError, AttributeError


class Jump(Exception):
    """`break`, `continue`, `return` or `exit`."""

    def __init__(self, word: str) -> None:
        self.word = word


@dataclass
class Scope:
    program: Program
    variables: dict[str, Any] = field(default_factory=dict)
    shared: set[str] = field(default_factory=set)
    caller: "Scope | None" = None
    #: Matlab's `nargin` and `nargout`.
    counts: tuple[int, int] = (0, 0)


class Workspace:
    def __init__(self, program: Program, folders: Folders, library: Mapping[str, Builtin]) -> None:
        self.recorder, self.folders, self.library = Recorder(), folders, library
        self.base = self.scope = Scope(program)
        self.globals: dict[str, Any] = {}
        #: Functions with side effects that no file can replace.
        self.commands: dict[str, Builtin] = {}
        #: Variables from the user, and those of them that the file has read.
        self.given: dict[str, Array] = {}
        self.used: set[str] = set()
        self.path: list[Path] = []
        #: What `save` would have written, for `load` to find.
        self.saved: dict[Path | None, Any] = {}
        #: The names, without suffix, of files that a skipped line may have written, and where.
        self.rewritten: dict[str, Place] = {}
        self.skipped: set[Place] = set()
        self.notes: list[str] = []
        #: How many values the built-in function that is running is asked for.
        self.wanted = 1
        self.effects = Effects(self.definition)
        self._files: dict[str, Program | None] = {}
        self._depth = 0

    def run(self, block: Sequence[Statement]) -> None:
        raise NotImplementedError

    # Variables

    def get(self, name: str) -> Any:
        """A variable's value, or None."""
        scope = self.scope
        if name in scope.shared:
            return self.globals[name]
        if name not in scope.variables and name in self.given and scope is self.base:
            self.used.add(name)
            return self.given[name]
        return scope.variables.get(name)

    def put(self, name: str, value: Any) -> None:
        (self.globals if name in self.scope.shared else self.scope.variables)[name] = value

    def text(self, value: Any) -> str:
        if (characters := array(value)).kind == "cell" and characters.size == 1:
            characters = characters.data.item()
        characters = array(characters, "char")
        self.recorder.plain(characters)
        if len(rows := rows_of(characters)) != 1:
            raise NotUnderstood("One line of text is needed here.")
        return rows[0]

    @contextmanager
    def within(self, scope: Scope) -> Iterator[None]:
        if self._depth >= MAX_DEPTH:
            raise DynareError(self.recorder.place, f"Calls may be nested at most {MAX_DEPTH} deep.")
        outer = self.scope, self._depth, self.recorder.place
        self.scope, self._depth = scope, self._depth + 1
        try:
            yield
        finally:
            self.scope, self._depth, self.recorder.place = outer

    # Functions

    def add_to_path(self, folder: Path) -> None:
        self.path.append(folder)
        self._files = {name: found for name, found in self._files.items() if found}
        self.effects.forget()

    def require_as_on_disk(self, name: str) -> None:
        if place := self.rewritten.get(Path(name).stem):
            raise InputError(
                f"{name} may have been written at {place}, but nothing is written here."
            )

    def find_file(self, name: str) -> Path | None:
        self.require_as_on_disk(name)
        return self.folders.find(name, self.path)

    def program_in(self, path: Path) -> Program:
        rows = self.folders.text(path).split("\n")
        self.recorder.spend(sum(map(len, rows)) / 4)
        return parse_lines([Line(text, Place(path.name, k)) for k, text in enumerate(rows, 1)])

    def definition(self, name: str) -> tuple[Any, Program] | None:
        """The user's function or the statements of a script, and the file that holds it."""
        if name in self.scope.program.functions:
            return self.scope.program.functions[name], self.scope.program
        if name in self.commands or not NAME.fullmatch(name):
            return None
        if name not in self._files:
            try:
                path = self.folders.find(f"{name}.m", self.path)
                self._files[name] = self.program_in(path) if path else None
            except Outside as error:
                raise DynareError(self.recorder.place, str(error)) from None
        if (program := self._files[name]) is None:
            return None
        return program.body or [*program.functions.values(), program.body][0], program

    def is_known(self, name: str) -> bool:
        scope = self.scope
        tables = (
            scope.variables,
            scope.shared,
            self.given,
            self.library,
            self.commands,
            HARMLESS_CALLS,
        )
        return any(name in table for table in tables) or self.definition(name) is not None

    def handle_of(self, name: str) -> Handle:
        home = Scope(self.scope.program)

        def call(arguments: list[Any], wanted: int) -> list[Any]:
            if name not in home.program.functions:
                return self.call(name, arguments, wanted)
            return self.call_function(home.program.functions[name], home.program, arguments, wanted)

        return Handle(call)

    def call(self, name: str, arguments: list[Any], wanted: int) -> list[Any]:
        if found := self.definition(name):
            self.require_as_on_disk(f"{name}.m")
            if isinstance(found[0], Function):
                return self.call_function(*found, arguments, wanted)
            if arguments or wanted:
                raise NotUnderstood(f"{name} is a script, so it takes and gives no values.")
            self.run_script(found[1])
            return []
        if builtin := self.commands.get(name) or self.library.get(name):
            return self._call_builtin(name, builtin, arguments, wanted)
        if name in REFUSED:
            raise InputError(f"{name} is never run: a model may not reach outside its own folder.")
        if name in HARMLESS_CALLS and not wanted:
            self.skipped.add(self.recorder.place)
            return []
        if name in HARMLESS_CALLS:
            raise NotUnderstood(f"What {name} returns is not known.")
        self.recorder.spend(len(self.scope.variables))
        near = get_close_matches(name, self.scope.variables, 1, 0.75)
        raise NotUnderstood(
            f"Unknown name {name!r}. "
            + (f"Did you mean {near[0]!r}? " if near else "")
            + "Not all of Matlab's functions are supported. "
            "If it is a file of your own, name its folder with --include."
        )

    def _call_builtin(self, name: str, builtin: Builtin, arguments: Any, wanted: int) -> list[Any]:
        self.recorder.spend(4)
        self.wanted = wanted
        try:
            result = builtin(self, *arguments)
        except _ARGUMENT_ERRORS as error:
            if isinstance(error, InputError):
                raise
            raise NotUnderstood(f"{name} is not supported with these arguments.") from None
        results = [] if result is None else [*result] if type(result) is tuple else [result]
        return [
            self.recorder.admit(x) if type(x) is Array else x for x in results[: max(wanted, 1)]
        ]

    def run_script(self, program: Program) -> None:
        scope = self.scope
        own = Program(program.body, {**scope.program.functions, **program.functions})
        outer, scope.program = scope.program, own
        try:
            self._run_body(scope, program.body)
        finally:
            scope.program = outer

    def _run_body(self, scope: Scope, body: list[Statement]) -> None:
        with self.within(scope):
            try:
                self.run(body)
            except Jump as jump:
                if jump.word == "exit":
                    raise
                if jump.word != "return":
                    raise DynareError(
                        self.recorder.place, f"This {jump.word} is in no loop."
                    ) from None

    def call_function(
        self, function: Function, program: Program, arguments: list[Any], wanted: int
    ) -> list[Any]:
        variables = bound_inputs(function.name, function.inputs, arguments)
        scope = Scope(program, variables, caller=self.scope, counts=(len(arguments), wanted))
        if function.nested:
            parent = scope, {*names_in(function.body), *function.inputs, *function.outputs}
            inner = {each.name: each._replace(parent=parent) for each in function.nested}
            scope.program = Program(program.body, program.functions | inner)
        outer, names = function.parent or (scope, set[str]())
        common = names - {*function.inputs, *function.outputs}
        variables |= {name: outer.variables[name] for name in common & outer.variables.keys()}
        self._run_body(scope, function.body)
        outer.variables |= {name: variables[name] for name in common & variables.keys()}
        results = []
        for name in function.outputs[: max(wanted, 1)]:
            value = self.globals[name] if name in scope.shared else variables.get(name)
            if value is None and wanted:
                raise NotUnderstood(f"{function.name} does not set its output {name}.")
            if value is not None:
                results += list(array(value, "cell").entries()) if name == "varargout" else [value]
        return results[: max(wanted, 1)]


def bound_inputs(name: str, inputs: tuple[str, ...], arguments: list[Any]) -> dict[str, Any]:
    if inputs[-1:] == ("varargin",):
        named = dict(zip(inputs[:-1], arguments, strict=False))
        return {**named, "varargin": boxed(arguments[len(inputs) - 1 :])}
    if len(arguments) > len(inputs):
        raise MatlabError(f"{name} takes {len(inputs)} arguments, not {len(arguments)}.")
    return dict(zip(inputs, arguments, strict=False))
