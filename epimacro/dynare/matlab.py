"""The Matlab around a model: what is followed, what is skipped, and what is refused."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from epimacro.dynare.source import DynareError, Place, at, parse
from epimacro.dynare.splitting import REPORTS, SOLVERS, Statement
from epimacro.dynare.workspace import Workspace
from epimacro.errors import InputError

MAX_TURNS = 10_000
_OPENERS = re.compile(r"(for|parfor|while|if|switch|try|verbatim|function)\b")
_CLOSERS = re.compile(r"end(for|while|if|switch|_try_catch|function)?$")
_HARMLESS = re.compile(
    r"(close|clc|clf|clear\w*|format|warning|more|tic|toc|disp|display|fprintf|sprintf|figure|sub(plot|title)|plot3?"
    r"|semilog[xy]|bar|area|scatter|stairs|line|[xy]line|title|sgtitle|suptitle|[xyz]label|[xyz]lim|[xy]ticks|legend|axis|grid|box"
    r"|hold|text|set|print|orient|drawnow|pause|save\w*|export\w*|csvwrite|dlmwrite|xlswrite|write(table|matrix|cell)|fopen"
    r"|fclose|mkdir|addpath|diary|echo|pkg|global|nexttile|tiledlayout|else|elseif|case|otherwise|catch|error|assert)\b"
)
_ASSIGNMENT = re.compile(
    r"(\[[^\]=]*\]|[A-Za-z_]\w*)((?:[^=]|[=<>~]=)*?)(?<![=<>~])=(?!=)\s*(.*)", re.S
)
_SET_PARAMETER = re.compile(
    r"set_param_value\s*\(\s*['\"](\w+)['\"]\s*,(.*)\)$"
    r"|M_\.params\s*\(\s*str(?:match|cmp)\s*\(\s*'(\w+)'\s*,\s*M_\.param_names\s*(?:,\s*'exact'\s*)?\)\s*\)\s*=(.*)",
    re.S,
)
_RISKY = re.compile(
    r"\b(eval\w*|feval|assignin|run|set_param_value|perfect_foresight_\w+|simul|steady_?)\s*\("
)
_DYNARE_STATE = {"M_", "oo_", "options_", "ys0_", "ex0_"}
_SOLVER_OPTION = re.compile(
    r"\.(simul\.|dynatol\.|steady\.|solve_|stack_solve_algo|maxit|slowc|no_homotopy|noprint|nograph|verbosity|debug|TeX|scalv|markowitz)"
)


class Block(NamedTuple):
    """A Matlab loop or branch, with the statements inside it."""

    opener: Statement
    body: list[Any]
    closer: Statement


def nest(statements: Iterator[Statement], opener: Statement | None = None) -> Iterator[Any]:
    for statement in statements:
        if not statement.word and _CLOSERS.match(statement.text):
            if opener is None:
                raise DynareError(statement.place, "This end has nothing to close.")
            yield statement
            return
        if not statement.word and _OPENERS.match(statement.text):
            with at(statement.place):
                *body, closer = nest(statements, statement)
            yield Block(statement, body, closer)
        else:
            yield statement
    if opener is not None:
        raise DynareError(opener.place, "This Matlab block has no end.")


def flatten(items: list[Any]) -> Iterator[Statement]:
    for item in items:
        yield from (
            [item.opener, *flatten(item.body), item.closer] if isinstance(item, Block) else [item]
        )


def calls_solver(item: Any) -> bool:
    return any(statement.word in SOLVERS for statement in flatten([item]))


class Interpreter:
    """Runs statements on a workspace, and lists the places of those that it skips."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.turns = workspace, 0
        self.skipped: list[Place] = []

    def run(self, items: list[Any]) -> None:
        for item in items:
            with at((item.opener if isinstance(item, Block) else item).place):
                if isinstance(item, Block):
                    self._block(item)
                elif not item.word:
                    self._matlab(item)
                elif REPORTS.fullmatch(item.word):
                    self.skipped += item.places
                else:
                    self.workspace.run(item.text, item.places)

    def _changes_model(self, statement: Statement) -> bool:
        if statement.word:
            return not REPORTS.fullmatch(statement.word)
        match = _ASSIGNMENT.match(statement.text)
        return bool(
            _SET_PARAMETER.match(statement.text)
            or (match and match[1] in self.workspace.model.kinds)
        )

    def _block(self, block: Block) -> None:
        head, inside = block.opener.text, list(flatten([block]))
        if head == "verbatim":
            self.run(block.body)
        elif not any(map(self._changes_model, inside)):
            for statement in inside:
                with at(statement.place):
                    self._skip(statement)
        elif loop := re.fullmatch(r"for\b\s*(\()?\s*(\w+)\s*=(.*)(?(1)\))", head, re.S):
            for node in self._vector(loop[3]):
                self.turns += len(inside)
                if self.turns > MAX_TURNS:
                    raise InputError(f"Matlab loops may run at most {MAX_TURNS:,} statements.")
                self._store(loop[2], node)
                self.run(block.body)
        else:
            raise InputError(
                "This Matlab block changes or solves the model, "
                "and only `for` loops that do so are understood."
            )

    def _store(self, name: str, value: Any) -> None:
        if name in self.workspace.model.kinds:
            self.workspace.assign(name, value)
        else:
            self.workspace.helpers[name] = value

    def _matlab(self, statement: Statement) -> None:
        text, workspace = statement.text.rstrip("; "), self.workspace
        assignment = _ASSIGNMENT.match(text)
        target, rest, value = assignment.groups() if assignment else ("", "", "")
        if match := _SET_PARAMETER.match(text):
            workspace.assign(match[1] or match[3], self._scalar(match[2] or match[4] or ""))
        elif target == "M_" and (
            numbered := re.fullmatch(r"\.params\s*\(\s*(\d{1,6})\s*\)\s*", rest)
        ):
            names = dict(enumerate(workspace.model.named("parameter"), 1))
            workspace.assign(
                names.get(int(numbered[1]), f"parameter {numbered[1]}"), self._scalar(value)
            )
        elif (target, rest.strip()) == ("options_", ".periods"):
            workspace.set_periods(parse("statements", "expression", value))
        elif target in workspace.model.kinds and not rest.strip():
            tree = parse("statements", "statement", statement.text, statement.places)
            if tree.data != "assignment":
                raise InputError(f"The value given to {target} is not understood.")
            workspace.assign(target, workspace.node(tree.children[1]))
        elif target.isidentifier() and not rest.strip() and target not in _DYNARE_STATE:
            for reading in (self._scalar, self._vector):
                with suppress(InputError):
                    workspace.helpers[target] = reading(value)
                    return
            self._skip(statement)
        else:
            self._skip(statement)

    def _skip(self, statement: Statement) -> None:
        """Pass over a line that cannot change the model. What it assigns becomes unknown."""
        text, known = statement.text, {*self.workspace.helpers, *self.workspace.model.kinds}
        bare = re.sub(r"(?<![\w)\]}'.])'[^']*'|\"[^\"]*\"", "''", text)
        control = _OPENERS.match(text) or _CLOSERS.match(text)
        assignment = _ASSIGNMENT.match(re.sub(r"^for\b\s*\(?", "", bare))
        targets = set(re.findall(r"[A-Za-z_]\w*", assignment[1])) if assignment else set()
        if assignment and assignment[1] == "options_" and _SOLVER_OPTION.match(assignment[2]):
            safe = True
        elif assignment and not (_HARMLESS.match(text) and assignment[2].strip()):
            safe = not targets & {*_DYNARE_STATE, *self.workspace.model.kinds}
            self.workspace.helpers.update(dict.fromkeys(targets, statement.place))
        else:
            shown = re.match(r"(M_|oo_|options_)\.", text) or text in known
            safe = bool(statement.word or control or shown or _HARMLESS.match(text))
        if not safe or (_RISKY.search(bare) and not statement.word):
            excerpt = " ".join(text.split())[:70]
            hint = " A macro directive starts with @#." if text.startswith("#") else ""
            raise InputError(
                f"This line could change the model, and is not understood: {excerpt}\n"
                f"Write it as Dynare statements, or remove it if it only prints or plots.{hint}"
            )
        self.skipped += statement.places

    def _scalar(self, text: str) -> int:
        return self.workspace.node(parse("statements", "expression", text))

    def _vector(self, text: str) -> list[int]:
        """A list in brackets, a range, `linspace`, or the name of one of these."""
        text, graph = text.strip().removesuffix("'").strip(), self.workspace.graph
        if isinstance(known := self.workspace.helpers.get(text), list):
            return known
        if listed := re.fullmatch(r"\[([^\[\]]*)\]", text, re.S):
            tight = re.sub(r"\s*([*/^:])\s*|\s+([-+])\s+", lambda m: m[1] or m[2], listed[1])
            return [
                node for item in re.split(r"[\s,;]+", tight) if item for node in self._vector(item)
            ]
        row = parse("statements", "row", text).children
        if row[0].data == "call" and row[0].children[0] == "linspace" and len(row[0].children) == 4:
            first, last, total = map(self.workspace.node, row[0].children[1:])
            count = self.workspace.constant(total)
            step = graph.add("/", graph.add("-", last, first), graph.number(max(count - 1, 1)))
        elif len(row) == 1:
            return [self.workspace.node(row[0])]
        else:
            first, *middle, last = map(self.workspace.node, row)
            step = middle[0] if middle else graph.number(1)
            count = (
                self.workspace.constant(graph.add("/", graph.add("-", last, first), step))
                + 1
                + 1e-10
            )
        if not -MAX_TURNS < count <= MAX_TURNS:
            raise InputError(f"A Matlab range may have at most {MAX_TURNS:,} values.")
        return [
            graph.add("+", first, graph.add("*", step, graph.number(k))) for k in range(int(count))
        ]
