"""Matlab's tokens. What a space, a quote or `end` means depends on what stands around it."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from epimacro.dynare.source import DynareError, Line, Place, parse_number


class Word(NamedTuple):
    """A token, as the grammar names it, with its place in the text."""

    type: str
    value: Any
    position: int


_ENDS = "end endif endfor endwhile endswitch endfunction end_try_catch"
_KEYWORDS = {
    **{word: word.upper() for word in ("if", "for", "while", "switch", "try", "catch", "function")},
    **dict.fromkeys(_ENDS.split(), "_END"),
    **dict.fromkeys(("break", "continue", "return"), "JUMP"),
    **{"parfor": "FOR", "else": "_ELSE", "otherwise": "_ELSE"},
    **{"elseif": "_ELSEIF", "case": "_CASE"},
}
_SYMBOLS = {
    **dict.fromkeys(("==", "~=", "!=", "<=", ">=", "<", ">"), "COMPARE"),
    **dict.fromkeys(("*", "/", "\\", ".*", "./", ".\\"), "FACTOR"),
    **dict.fromkeys(("+=", "-=", "*=", "/="), "UPDATE"),
    **{"^": "POWER", ".^": "POWER", "'": "TRANSPOSE", ".'": "TRANSPOSE", "~": "NOT", "!": "NOT"},
    **{"+": "SIGN", "-": "SIGN", "||": "LAZY_OR", "&&": "LAZY_AND", "|": "OR", "&": "AND"},
    **{"=": "_ASSIGN", "@": "_AT", ":": "_COLON", ",": "_COMMA", ".": "_DOT", ";": "_ROW"},
    **{"(": "_LPAR", ")": "_RPAR", "[": "_LSQUARE", "]": "_RSQUARE", "{": "_LBRACE"},
    **{"}": "_RBRACE", "\n": "_ROW"},
}
_VALUE_ENDS = {
    "NAME",
    "NUMBER",
    "STRING",
    "QUOTED",
    "TRANSPOSE",
    "_RPAR",
    "_RSQUARE",
    "_RBRACE",
    "_LAST",
}
NAME = re.compile(r"[A-Za-z_]\w*", re.A)
_NUMBER = re.compile(r"(\d+(\.(?![*/\\^']|\.\.)\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.A)
#: Dynare's dates, and imaginary numbers. They pass as names that nothing defines.
_NOT_A_DOUBLE = re.compile(r"\d+([YAya]|[QMWHSqmwhs]\d\d?|(\.\d*)?[ij])\b", re.A)
_STRING = re.compile(r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\"")
_SYMBOL = re.compile("|".join(map(re.escape, sorted(_SYMBOLS, key=len, reverse=True))))
_STARTS_VALUE = re.compile(r"[\w'\"(\[{@]|\.\d|[-+](?![\s=])|[~!](?!=)", re.A)
_COMMAND = re.compile(r"[ \t]+(?=[\w'\"]|-[A-Za-z]|\.\.?[/\\]\w|\.\.(?!\.)|[/~][\w/]\S*/)", re.A)
_COMMAND_WORD = re.compile(r"[ \t]*(?:('[^'\n]*'|\"[^\"\n]*\")|((?:(?!//)[^\s;,%'])+))")
_CAUGHT = re.compile(r"[ \t]+([A-Za-z]\w*)[ \t]*(?=[;,\n%]|\Z)", re.A)
#: Dynare strips its own kinds of comment before Matlab sees a line of a .mod file.
_MOD_GAP = re.compile(r"(?:[^\S\n]|\.\.\.[^\n]*\n|(?://|%)[^\n]*|/\*.*?\*/)*", re.S)
_M_GAP = re.compile(
    r"(?:^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)|[^\S\n]|\.\.\.[^\n]*\n|[%#][^\n]*)*",
    re.S | re.M,
)


class Scanner:
    """Cuts text into tokens, one statement at a time."""

    def __init__(self, lines: Sequence[Line], in_mod_file: bool = False) -> None:
        self.lines, self.text = lines, "\n".join(line.text for line in lines) + "\n"
        self._starts = [0, *accumulate(len(line.text) + 1 for line in lines[:-1])]
        self._gap = _MOD_GAP if in_mod_file else _M_GAP

    def line_at(self, position: int) -> int:
        return bisect_right(self._starts, position) - 1

    def places(self, start: int, stop: int) -> list[Place]:
        return [line.place for line in self.lines[self.line_at(start) : self.line_at(stop) + 1]]

    def mistake(self, position: int, what: str) -> DynareError:
        line = self.lines[self.line_at(position)]
        hint = " A macro directive starts with @#." * line.text.lstrip().startswith("#")
        return DynareError(line.place, f"{what} in: {' '.join(line.text.split())[:80]}{hint}")

    def _past_gap(self, position: int) -> int:
        position = self._gap.match(self.text, position).end()  # type: ignore[union-attr]
        if self._gap is _MOD_GAP and self.text.startswith("/*", position):
            raise self.mistake(position, "This comment is never closed,")
        return position

    def next_statement(self, position: int) -> int | None:
        """Where the next statement starts, if there is one."""
        while (position := self._past_gap(position)) < len(self.text):
            if self.text[position] not in ";,\n":
                return position
            position += 1
        return None

    def everything(self) -> Iterator[Word]:
        position = 0
        while (start := self.next_statement(position)) is not None:
            words, position = self.statement(start)
            yield from words

    def statement(self, start: int) -> tuple[list[Word], int]:
        """The tokens of a simple statement or of a block's first line, and where they stop."""
        name = NAME.match(self.text, start)
        keyword, words, position = _KEYWORDS.get(name[0] if name else ""), [], start
        if self.text[start] == "!":
            raise self.mistake(start, "No shell command is run, as")
        if name and keyword == "CATCH":
            caught = _CAUGHT.match(self.text, name.end())
            return [Word(keyword, caught and caught[1], start)], (caught or name).end()
        if name and keyword:
            words, position = [Word(keyword, name[0], start)], name.end()
            if keyword in ("_END", "_ELSE", "TRY"):
                return words, position
        if name and not keyword and _COMMAND.match(self.text, name.end()):
            words, position = self._command(name)
        else:
            position = self._expression(words, position, opens_block=bool(keyword))
        return [*words, Word("DONE", self.places(start, position), position)], position

    def _command(self, name: re.Match[str]) -> tuple[list[Word], int]:
        """`load data x` is `load('data', 'x')`."""
        start, position = name.start(), name.end()
        words = [Word("NAME", name[0], start), Word("_LPAR", "(", start)]
        while found := _COMMAND_WORD.match(self.text, position):
            words += [Word("STRING", found[2] or found[1][1:-1], start), Word("_COMMA", ",", start)]
            position = found.end()
        if len(words) == 2:
            raise self.mistake(position, "This text has no closing quote,")
        return [*words[:-1], Word("_RPAR", ")", start)], position

    def _expression(self, words: list[Word], position: int, opens_block: bool) -> int:
        """Add tokens up to a semicolon, comma or line end outside all brackets."""
        text, brackets, first, body_start = self.text, list[str](), position, 0
        while (here := self._past_gap(position)) < len(text):
            after_value = len(words) not in (0, body_start) and words[-1].type in _VALUE_ENDS
            listing = bool(brackets) and brackets[-1] in "[{"
            if not brackets and text[here] in ";,\n":
                return here
            name = NAME.match(text, here) if after_value and not brackets else None
            if name and (opens_block or _KEYWORDS.get(name[0]) in ("_END", "_ELSE")):
                return position
            if after_value and listing and here > position and _STARTS_VALUE.match(text, here):
                words.append(Word("_COMMA", ",", here))
                after_value = False
            word, position = self._token(here, after_value, brackets)
            previous = words[-1].type if words else ""
            if word.type == "_LAST" and previous == "_DOT":
                word = word._replace(type="NAME")
            if (
                word.type == "_ASSIGN"
                and brackets
                and previous == "NAME"
                and words[0].type != "FOR"
            ):
                # `f(name=value)` is `f('name', value)`.
                words[-1], word = words[-1]._replace(type="STRING"), word._replace(type="_COMMA")
            if word.value == "(" and word.type == "_LPAR":
                brackets.append("@" if previous == "_AT" else "(")
            elif word.type in ("_LSQUARE", "_LBRACE"):
                # Spaces separate nothing in an index, as in `names{k +1}`.
                brackets.append("(" if after_value else word.value)
            elif word.type in ("_RPAR", "_RSQUARE", "_RBRACE") and brackets:
                # The arguments of an anonymous function are no value: its body follows.
                body_start = len(words) + 1 if brackets.pop() == "@" else body_start
            if word.value != "\n" or word.type != "_ROW" or listing:
                words.append(word)
        if brackets:
            raise self.mistake(first, "A bracket is never closed")
        return len(text) - 1

    def _token(self, here: int, after_value: bool, brackets: list[str]) -> tuple[Word, int]:
        text = self.text
        if found := NAME.match(text, here):
            kind = "_LAST" if found[0] == "end" and brackets else "NAME"
            return Word(kind, found[0], here), found.end()
        if found := _NOT_A_DOUBLE.match(text, here):
            return Word("NAME", found[0], here), found.end()
        if found := _NUMBER.match(text, here):
            return Word("NUMBER", parse_number(found[0]), here), found.end()
        if text[here] == '"' or (text[here] == "'" and not after_value):
            if not (found := _STRING.match(text, here)):
                raise self.mistake(here, "This text has no closing quote,")
            quote = text[here]
            content = found[0][1:-1].replace(2 * quote, quote)
            return Word("STRING" if quote == "'" else "QUOTED", content, here), found.end()
        if not (found := _SYMBOL.match(text, here)):
            raise self.mistake(here, f"Unexpected {text[here]!r}")
        if found[0] == "~" and text.startswith((",", "]", ")"), self._past_gap(found.end())):
            return Word("NAME", "~", here), found.end()
        return Word(_SYMBOLS[found[0]], found[0], here), found.end()
