"""Dynare's macro processor: directives and @{...}."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from epimacro.dynare.folders import Folders
from epimacro.dynare.harmless import HARMLESS_FLAGS
from epimacro.dynare.macro_values import MAX_DEPTH, Evaluator, Function, show, truth
from epimacro.dynare.source import DynareError, Line, Place, at, parse
from epimacro.errors import InputError

MAX_LINES = 100_000
MAX_CHARACTERS = 5_000_000
_DIRECTIVE = re.compile(r"\s*@#\s*([a-zA-Z]*)(.*)")
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^}"])*)\}')
_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:([^+]*)\+--")
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}


class _Directive(NamedTuple):
    """A directive, the lines that it governs, and any `elseif` or `else` that follows them."""

    word: str
    argument: str
    place: Place
    body: list[Any]
    otherwise: list["_Directive"]


@lru_cache(4096)
def _parsed(start: str, text: str) -> Any:
    return parse("macro", start, text)


def expand(
    path: Path, defines: Mapping[str, Any], folders: Folders | None = None
) -> tuple[list[Line], list[str]]:
    """The file's lines after all macros, and notes on them."""
    expander = _Expander(folders or Folders(path.parent))
    first_line = expander.folders.text(path).partition("\n")[0]
    with at(Place(path.name, 1)):
        own = expander.first_line_options(first_line)
    defines = {**own, **defines}
    for name, value in defines.items():
        with at(f"-D {name}"):
            expander.define_outside(name, value)
    expander.include(path, 0)
    return expander.lines, list(dict.fromkeys(expander.macros.notes))


def _nest(lines: Iterator[Line], opener: _Directive | None, depth: int) -> list[Any]:
    """Lines and directives up to the end of `opener`'s block."""
    block = current = list[Any]()
    for line in lines:
        if not (match := _DIRECTIVE.match(line.text)):
            current.append(line)
            continue
        argument = match[2].rstrip()
        while argument.endswith("\\\\"):
            argument = argument[:-2] + next(lines, Line("", line.place)).text.rstrip()
        directive = _Directive(match[1].lower(), argument, line.place, [], [])
        if opener and directive.word == _CLOSERS[opener.word]:
            return block
        if directive.word in ("else", "elseif") and opener and opener.word != "for":
            opener.otherwise.append(directive)
            current = directive.body
            continue
        if directive.word in _CLOSERS:
            if depth >= MAX_DEPTH:
                raise DynareError(line.place, f"Macros may be nested at most {MAX_DEPTH} deep.")
            directive.body.extend(_nest(lines, directive, depth + 1))
        elif directive.word in ("else", "elseif", "endif", "endfor"):
            raise DynareError(line.place, f"This @#{directive.word} has nothing to close.")
        current.append(directive)
    if opener:
        raise DynareError(opener.place, f"This @#{opener.word} has no @#{_CLOSERS[opener.word]}.")
    return block


class _Expander:
    def __init__(self, folders: Folders) -> None:
        self.macros, self.folders = Evaluator(), folders
        self.further: list[Path] = []
        self.lines: list[Line] = []
        self.characters = 0
        self.outside: set[str] = set()

    def first_line_options(self, line: str) -> dict[str, str]:
        """Follow the flags for Dynare in `// --+ options: ... +--`. Returns their definitions."""
        listed, defines = _OPTIONS.match(line), {}
        for option in re.findall(r'(?:[^\s,"\[]|"[^"]*"|\[[^\]]*\])+', listed[1]) if listed else ():
            if option.startswith("-D"):
                name, _, value = option[2:].partition("=")
                defines[name] = value or "true"
            elif option.startswith("-I"):
                self.further.append(self.folders.roots[0] / option[2:])
            elif option.partition("=")[0] not in HARMLESS_FLAGS:
                raise InputError(
                    f"Dynare's flag {option} could change the result, and is not supported."
                )
        return defines

    def define_outside(self, name: str, value: Any) -> None:
        if not re.fullmatch(r"[A-Za-z_]\w*", name):
            raise InputError("This is not the name of a macro variable.")
        # A shell strips the quotes from a string, so a bare word that means nothing else is one.
        text = show(value)
        bare = re.fullmatch(r"[A-Za-z_]\w*", text) and text not in self.macros.variables
        self.macros.variables[name] = text if bare else self._value(text)
        self.outside.add(name)

    def include(self, path: Path, depth: int) -> None:
        texts = self.folders.text(path).split("\n")
        self.macros.spend(len(texts) + 200)
        lines = (Line(text, Place(path.name, number)) for number, text in enumerate(texts, 1))
        self._run(_nest(lines, None, depth), path.parent, depth)

    def _value(self, text: str) -> Any:
        return self.macros.value(_parsed("expression", text))

    def _run(self, block: list[Any], folder: Path, depth: int) -> None:
        for item in block:
            with at(item.place):
                self.macros.spend()
                if isinstance(item, Line):
                    self._emit(item)
                else:
                    self._run_directive(item, folder, depth)

    def _emit(self, line: Line) -> None:
        def substitute(match: re.Match[str]) -> str:
            commented = re.match(r"\s*(//|%)", line.text)
            text = match[0] if commented else show(self._value(match[1]))
            self._count(len(text))
            return text

        self._count(len(line.text))
        self.lines.append(Line(_SUBSTITUTION.sub(substitute, line.text), line.place))

    def _count(self, characters: int) -> None:
        self.characters += characters
        if len(self.lines) >= MAX_LINES or self.characters > MAX_CHARACTERS:
            raise InputError(
                f"The file expands past the limit of {MAX_LINES:,} lines or "
                f"{MAX_CHARACTERS:,} characters."
            )

    def _run_directive(self, directive: _Directive, folder: Path, depth: int) -> None:
        word, argument = directive.word, directive.argument
        if word == "define":
            self._define(argument)
        elif word == "for":
            for _ in self.macros.iterate(_parsed("loop", argument)):
                self._run(directive.body, folder, depth + 1)
        elif word in _CLOSERS:
            chosen = next(filter(self._holds, [directive, *directive.otherwise]), None)
            self._run(chosen.body if chosen else [], folder, depth + 1)
        elif word == "include":
            if depth >= MAX_DEPTH:
                raise InputError(
                    f"Includes may be nested at most {MAX_DEPTH} deep. Does a file include itself?"
                )
            name = show(self._value(argument))
            if not (found := self.folders.find(name, (*self.further, folder))):
                raise InputError(
                    f"There is no file {name[:200]} beside the model. "
                    "Name its folder with --include."
                )
            self.include(found, depth + 1)
        elif word == "includepath":
            self.further.append(folder / show(self._value(argument)))
        elif word == "error":
            raise InputError(f"The file stops itself: {show(self._value(argument))}")
        elif word == "echo":
            self.macros.notes.append(f"{directive.place}: {show(self._value(argument))}")
        elif word not in ("echomacrovars", "line"):
            raise InputError(f"There is no macro directive @#{word}.")

    def _define(self, argument: str) -> None:
        name, arguments, body = _parsed("definition", argument).children
        if arguments is not None and body is not None:
            value: Any = Function(list(map(str, arguments.children)), body)
        else:
            value = True if body is None else self.macros.value(body)
        if name in self.outside and value != self.macros.variables[name]:
            self.macros.notes.append(
                f"As in Dynare, the file's own @#define {name} replaces -D. "
                f"Put it inside @#ifndef {name}."
            )
        self.macros.variables[str(name)] = value

    def _holds(self, branch: _Directive) -> bool:
        with at(branch.place):
            if branch.word in ("ifdef", "ifndef"):
                return self._value(f"defined({branch.argument}\n)") == (branch.word == "ifdef")
            return branch.word == "else" or truth(self._value(branch.argument))
