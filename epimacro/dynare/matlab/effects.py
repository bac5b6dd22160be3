"""What a stretch of code could do, judged without running it. In doubt, it could do anything."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from epimacro.dynare.harmless import HARMLESS_CALLS, REPORT_BLOCKS, REPORTS
from epimacro.dynare.matlab.syntax import Expression, Function, Statement
from epimacro.dynare.matlab.values import Array, rows_of
from epimacro.dynare.source import DynareError

#: Functions that run code which is only known when they are called.
INDIRECT = frozenset(["eval", "evalc", "evalin", "feval", "run", "source", "str2func"])
#: Functions that change variables other than through `=`, or leave the interpreter.
STATEFUL = INDIRECT | {"addpath", "assignin", "clear", "clearvars", "global", "load", "save"}
STATEFUL |= {"exit", "quit"}
REFUSED = frozenset(
    """cd chdir dos input java javaMethod keyboard mex movefile perl popen py pyrun pyrunfile python
    shell_cmd system unix urlread urlwrite web webread websave webwrite""".split()  # noqa: SIM905
)
#: Stands for a file that could not be parsed, which like `eval` could do anything.
UNREADABLE = "eval"


class Reach(NamedTuple):
    """What code mentions, together with the scripts and functions that it names."""

    names: set[str]
    #: The names that open a statement of their own, as a call of a script does.
    commands: set[str]
    #: The variables that are assigned, each with any fields that follow its name.
    assigned: set[tuple[str, ...]]
    #: What function handles mention. They can be called from anywhere, under any name.
    handled: set[str]
    scripts: set[str]


def parts_of(item: Any) -> Iterator[Any]:
    """Every statement and expression within `item`."""
    waiting = [item]
    while waiting:
        item = waiting.pop()
        if isinstance(item, Statement):
            yield item
            waiting += () if item.kind == "dynare" else item.parts
        elif isinstance(item, tuple | list):
            if len(item) > 1 and isinstance(item[0], str) and type(item) is tuple:
                yield item
            waiting += item


def names_in(item: Any) -> set[str]:
    return {x[1] for x in parts_of(item) if type(x) is tuple and x[0] in ("name", "handle")}


def texts_in(item: Any) -> set[str]:
    literals = (x[1] for x in parts_of(item) if type(x) is tuple and x[0] in ("value", "quoted"))
    return {rows_of(x)[0] for x in literals if isinstance(x, Array) and x.kind == "char"}


def head_of(expression: Expression) -> str:
    """The name that a call or an indexed variable starts with, if any."""
    base = expression[1] if expression[0] == "chain" else expression
    return base[1] if base[0] == "name" else ""


def assigned_in(item: Any) -> set[tuple[str, ...]]:
    found: set[tuple[str, ...]] = set()
    for statement in (x for x in parts_of(item) if isinstance(x, Statement)):
        if statement.kind == "loop":
            found.add(statement.parts[:1])
        for target in statement.parts[0] if statement.kind == "assign" else ():
            path = [head_of(target)]
            for bracket, name in target[2] if target[0] == "chain" else ():
                if bracket != "." or not isinstance(name, str):
                    break
                path.append(name)
            found.add(tuple(path))
    return found


def jumps_out(item: Any, in_loop: bool = False) -> bool:
    if not isinstance(item, Statement):
        return isinstance(item, tuple | list) and any(jumps_out(x, in_loop) for x in item)
    if item.kind == "jump":
        return item.parts[0] == "return" or not in_loop
    inside = in_loop or item.kind in ("loop", "repeat")
    return item.kind not in ("dynare", "show", "assign") and jumps_out(item.parts, inside)


class Effects:
    """`define(name)` gives the user's function of that name, a script's statements, or None."""

    def __init__(self, define: Callable[[str], tuple[Any, Any] | None]) -> None:
        self._define = define
        self._known: dict[int, tuple[Any, Reach]] = {}

    def forget(self) -> None:
        self._known.clear()

    def reach(self, item: Statement | Sequence[Statement]) -> Reach:
        if id(item) not in self._known:
            self._known[id(item)] = item, self._explore(item)
        return self._known[id(item)][1]

    def _explore(self, item: Any) -> Reach:
        reach, waiting = Reach(set(), set(), set(), set(), set()), [(item, "")]
        while waiting:
            code, owner = waiting.pop()
            names, own = names_in(code), assigned_in(code)
            reach.assigned.update(own)
            for part in parts_of(code):
                if not isinstance(part, Statement):
                    reach.handled.update(
                        names_in(part) if part[0] in ("handle", "anonymous") else ()
                    )
                elif part.kind == "dynare" and part.parts[0].word not in REPORTS | REPORT_BLOCKS:
                    names.add(f"dynare {part.parts[0].word}")
                elif part.kind == "show" and owner not in HARMLESS_CALLS:
                    reach.commands.add(head_of(part.parts[0]))
            fresh = names - reach.names
            reach.names.update(names)
            for name in sorted(fresh):
                waiting += self._code_of(name, reach)
        return reach

    def _code_of(self, name: str, reach: Reach) -> list[tuple[Any, str]]:
        try:
            found = self._define(name)
        except DynareError:
            reach.names.add(UNREADABLE)
            return []
        if found is None:
            return []
        code, program = found
        if not isinstance(code, Function):
            reach.scripts.add(name)
        helpers = (
            program.functions.values()
            if code is not program.functions.get(name) or not program.body
            else ()
        )
        reach.assigned.update((helper.name,) for helper in helpers)
        bodies = [code.body if isinstance(code, Function) else code, *(f.body for f in helpers)]
        if isinstance(code, Function) and code.parent:
            # It shares variables with the function around it.
            reach.scripts.add(name)
        nested = [
            f for outer in (code, *helpers) if isinstance(outer, Function) for f in outer.nested
        ]
        reach.assigned.update((f.name,) for f in nested)
        return [([*bodies, *(f.body for f in nested)], name)]
