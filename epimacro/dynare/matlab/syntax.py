"""From tokens to statements. An expression is a tuple that starts with its kind."""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedInput, v_args
from lark.lexer import Lexer

from epimacro.dynare.matlab.tokens import Scanner, Word
from epimacro.dynare.matlab.values import scalar, string
from epimacro.dynare.source import DynareError, Line, Place

Expression = tuple[Any, ...]
_OPENERS = ("IF", "FOR", "WHILE", "SWITCH", "TRY", "FUNCTION")


class Statement(NamedTuple):
    kind: str
    parts: tuple[Any, ...]
    #: The lines of a simple statement, or those that open a block.
    places: list[Place]


class Function(NamedTuple):
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    body: list[Statement]
    nested: tuple["Function", ...] = ()
    #: For a nested function, the scope of the one around it and the names that it uses.
    parent: Any = None


class Program(NamedTuple):
    """A file: its statements, and the functions that it defines."""

    body: list[Statement]
    functions: dict[str, Function]


class _PassThroughLexer(Lexer):
    """Hands the parser tokens that are already made."""

    def __init__(self, _: Any) -> None:
        pass

    def lex(self, words: Any) -> Iterator[Token]:  # type: ignore[override]
        for word in words:
            token = Token(word.type, "", start_pos=word.position)
            token.value = word.value
            yield token


def _names(items: Iterable[Expression], place: Place) -> tuple[str, ...]:
    if any(item[0] != "name" for item in items):
        raise DynareError(place, "A function's inputs and outputs must be plain names.")
    return tuple(item[1] for item in items)


@v_args(inline=True)
class _Build(Transformer[Token, Any]):
    def block(self, *statements: Statement) -> list[Statement]:
        return list(statements)

    def show(self, shown: Expression, done: Token) -> Statement:
        return Statement("show", (shown,), done.value)

    def assign(self, target: Expression, value: Expression, done: Token) -> Statement:
        targets = target[1][0] if target[0] == "matrix" and len(target[1]) == 1 else (target,)
        for each in targets or (target,):
            if (each[1] if each[0] == "chain" else each)[0] != "name":
                raise DynareError(done.value[0], "This cannot stand to the left of =.")
        return Statement("assign", (targets, value), done.value)

    def update(self, target: Expression, sign: Token, value: Expression, done: Token) -> Statement:
        return self.assign(target, ("binary", sign.value[0], target, value), done)

    def dynare(self, token: Token) -> Statement:
        return Statement("dynare", (token.value,), token.value.places)

    def jump(self, word: Token, done: Token) -> Statement:
        return Statement("jump", (word.value,), done.value)

    def branch(self, _: Token, test: Expression, done: Token, body: Any, *rest: Any) -> Statement:
        return Statement("branch", (((test, body), *rest[:-1]), rest[-1] or []), done.value)

    def case(self, test: Expression, _: Token, body: Any) -> Any:
        return test, body

    def loop(self, _: Token, name: Token, over: Expression, done: Token, body: Any) -> Statement:
        return Statement("loop", (name.value, over, body), done.value)

    def repeat(self, _: Token, test: Expression, done: Token, body: Any) -> Statement:
        return Statement("repeat", (test, body), done.value)

    def switch(self, _: Token, subject: Expression, done: Token, *rest: Any) -> Statement:
        return Statement("switch", (subject, rest[:-1], rest[-1] or []), done.value)

    def attempt(self, word: Token, body: Any, catch: Token | None, handler: Any) -> Statement:
        caught = None if catch is None else catch.value
        return Statement("attempt", (body, caught, handler or []), word.value)

    def function(self, _: Token, first: Any, second: Any, done: Token, body: Any) -> Statement:
        head, place = second or first, done.value[0]
        outputs = () if not second else first[1][0] if first[0] == "matrix" else (first,)
        name, (bracket, inputs), *more = (
            (head[1], *head[2]) if head[0] == "chain" else (head, ("(", ()))
        )
        if more or bracket != "(":
            raise DynareError(place, "Methods are not supported.")
        signature = _names([name], place)[0], _names(inputs, place), _names(outputs, place)
        nested = tuple(inner.parts[0] for inner in body if inner.kind == "function")
        defined = Function(
            *signature, [inner for inner in body if inner.kind != "function"], nested
        )
        return Statement("function", (defined,), done.value)

    def anonymous(self, inputs: Any, body: Expression) -> Expression:
        names = tuple(item[1] if item[0] == "name" else "~" for item in inputs or ())
        return "anonymous", names, body

    def lazy(self, left: Expression, sign: Token, right: Expression) -> Expression:
        return "lazy", sign.value, left, right

    def binary(self, left: Expression, sign: Token, right: Expression) -> Expression:
        if sign.value == "+" and {left[0], right[0]} & {"quoted", "appended"}:
            return "appended", left, right
        return "binary", sign.value, left, right

    def span(self, *ends: Expression) -> Expression:
        return "span", ends[0], ends[1] if ends[2:] else ("value", scalar(1)), ends[-1]

    def prefix(self, sign: Token, operand: Expression) -> Expression:
        return "prefix", sign.value, operand

    def transposed(self, operand: Expression, _: Token) -> Expression:
        return "prefix", "'", operand

    def chain(self, base: Expression, *accessors: Any) -> Expression:
        return "chain", base, accessors

    def round(self, arguments: Any) -> Any:
        return "(", arguments or ()

    def curly(self, arguments: Any) -> Any:
        return "{", arguments or ()

    def field(self, name: Any) -> Any:
        return ".", name.value if isinstance(name, Token) else name

    def arguments(self, *items: Expression) -> Any:
        return items

    row = arguments

    def colon(self) -> Expression:
        return "value", string(":")

    def number(self, token: Token) -> Expression:
        return "value", scalar(token.value)

    def string(self, token: Token) -> Expression:
        return "value", string(token.value)

    def quoted(self, token: Token) -> Expression:
        return "quoted", string(token.value)

    def name(self, token: Token) -> Expression:
        return "name", token.value

    def last(self) -> Expression:
        return ("last",)

    def handle(self, token: Token) -> Expression:
        return "handle", token.value

    def grouped(self, inner: Expression) -> Expression:
        return "grouped", inner

    def matrix(self, *rows: Any) -> Expression:
        # Matlab's arrays of strings behave much as cells do.
        items = [item[0] for row in rows for item in row]
        return "cells" if items[1:] and set(items) == {"quoted"} else "matrix", rows

    def cells(self, *rows: Any) -> Expression:
        return "cells", rows


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("matlab.lark").read_text(encoding="utf-8")
    return Lark(
        grammar, parser="lalr", lexer=_PassThroughLexer, start="block", transformer=_Build()
    )


def parse_words(words: list[Word], scanner: Scanner) -> Program:
    words = [
        word._replace(value=scanner.places(word.position, word.position))
        if word.type == "TRY"
        else word
        for word in _with_ends(words)
    ]
    _check_blocks(words, scanner)
    try:
        statements: Any = _parser().parse(words)  # type: ignore[arg-type]
    except UnexpectedInput as error:
        token: Any = getattr(error, "token", None)
        seen = (
            "end of the statement"
            if token.type in ("DONE", "$END")
            else repr(str(token.value)[:20])
        )
        raise scanner.mistake(token.start_pos or 0, f"Unexpected {seen}") from None
    functions = [statement.parts[0] for statement in statements if statement.kind == "function"]
    body = [statement for statement in statements if statement.kind != "function"]
    return Program(body, {function.name: function for function in functions})


def parse_lines(lines: list[Line]) -> Program:
    scanner = Scanner(lines)
    return parse_words(list(scanner.everything()), scanner)


def _with_ends(words: list[Word]) -> Iterator[Word]:
    """Functions need no `end`, if none in the file has one."""
    kinds = [word.type for word in words]
    unclosed = sum(map(kinds.count, _OPENERS)) - kinds.count("_END")
    implied, within = unclosed == kinds.count("FUNCTION"), False
    for word in words:
        if word.type == "FUNCTION" and implied:
            yield from [Word("_END", "end", word.position)] * within
            within = True
        yield word
    yield from [Word("_END", "end", 0)] * within


def _check_blocks(words: list[Word], scanner: Scanner) -> None:
    opened = []
    for word in words:
        if word.type in _OPENERS:
            opened.append(word.position)
        elif word.type == "_END" and not opened:
            raise scanner.mistake(word.position, "This end has nothing to close,")
        elif word.type == "_END":
            opened.pop()
    if opened:
        raise scanner.mistake(opened[-1], "This Matlab block has no end,")
