"""Expressions and assignments."""

from collections.abc import Callable, Sequence
from typing import Any

from epimacro.dynare.matlab import indexing, operators
from epimacro.dynare.matlab.calls import Scope, Workspace, bound_inputs
from epimacro.dynare.matlab.effects import names_in
from epimacro.dynare.matlab.syntax import Expression
from epimacro.dynare.matlab.values import (
    EMPTY,
    Array,
    Handle,
    Unknown,
    array,
    boxed,
    fields_of,
    known,
    scalar,
    struct,
)
from epimacro.dynare.source import MatlabError, NotUnderstood


class Evaluator(Workspace):
    """An expression of the kind `x` is worked out by the method `_x`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        #: What `end` stands for in each index that is open.
        self._lengths: list[Callable[[], int]] = []

    def value(self, expression: Expression) -> Any:
        kind = expression[0]
        if kind == "value":
            return expression[1]
        self.recorder.steps += 1
        if kind not in ("name", "chain"):
            return getattr(self, f"_{kind}")(*expression[1:])
        if len(values := self.values(expression, 1)) != 1:
            raise NotUnderstood(f"This gives {len(values)} values where one is needed.")
        return values[0]

    def values(self, expression: Expression, wanted: int = 1) -> list[Any]:
        """Any number of values, as from `c{:}` or a function with several outputs."""
        if expression[0] not in ("name", "chain"):
            return [self.value(expression)]
        base, accessors = expression[1:] if expression[0] == "chain" else (expression, ())
        name = base[1] if base[0] == "name" else "A value"
        if (first := self.get(name) if base[0] == "name" else self.value(base)) is not None:
            values = [first]
        else:
            called = bool(accessors) and accessors[0][0] == "("
            arguments = self._all(accessors[0][1]) if called else []
            accessors = accessors[called:]
            values = self.call(name, arguments, 1 if accessors else wanted)
        for position, (bracket, inside) in enumerate(accessors, 1):
            if len(values) != 1:
                raise NotUnderstood(f"This gives {len(values)} values where one is needed.")
            count = wanted if position == len(accessors) else 1
            values = self._accessed(known(values[0], name), bracket, inside, count)
        return values

    def _all(self, expressions: Sequence[Expression]) -> list[Any]:
        return [value for expression in expressions for value in self.values(expression)]

    def _accessed(self, source: Any, bracket: str, inside: Any, wanted: int) -> list[Any]:
        if isinstance(source, Handle) and bracket == "(":
            return source.call(self._all(inside), wanted)
        if bracket == ".":
            name, records = self._field_name(inside), array(source, "struct").entries()
            if any(name not in fields for fields in records):
                raise NotUnderstood(f"The field {name} is not known.")
            return [fields[name] for fields in records]
        source = array(source, "cell") if bracket == "{" else array(source)
        part = self.recorder.admit(indexing.read(source, self._subscripts(source, inside)))
        return list(part.entries()) if bracket == "{" else [part]

    def _field_name(self, name: Any) -> str:
        return name if isinstance(name, str) else self.text(self.value(name))

    def _subscripts(self, source: Array, inside: Sequence[Expression]) -> list[indexing.Subscript]:
        values: list[Any] = []
        self._lengths.append(lambda: indexing.extents(source.shape, len(inside))[len(values)])
        try:
            for expression in inside:
                values += self.values(expression) if len(inside) == 1 else [self.value(expression)]
        finally:
            self._lengths.pop()
        self.recorder.steps += 4
        return [indexing.subscript(self.recorder, value) for value in values]

    def _last(self) -> Array:
        if not self._lengths:
            raise NotUnderstood("Here end stands in no index.")
        return scalar(self._lengths[-1]())

    def _operand(self, expression: Expression) -> Any:
        return known(
            self.value(expression), expression[1] if expression[0] == "name" else "A value"
        )

    def _binary(self, sign: str, left: Expression, right: Expression) -> Array:
        # A long sum leans to the left, and may be deeper than Python lets calls go.
        chain = [(sign, right)]
        while left[0] == "binary":
            chain.append((left[1], left[3]))
            left = left[2]
        result = self._operand(left)
        for sign, operand in reversed(chain):
            self.recorder.steps += 2
            other = self._operand(operand)
            if sign in ("==", "~=", "!=") and "cell" in (array(result).kind, array(other).kind):
                same = self.library["strcmp"](self, result, other)
                result = same if sign == "==" else operators.prefix(self.recorder, "~", same)
            else:
                result = operators.binary(self.recorder, sign, result, other)
        return result

    def _quoted(self, text: Array) -> Array:
        return text

    def _appended(self, *operands: Expression) -> Array:
        """`"a" + x`, with a string in double quotes."""
        parts = [array(self._operand(operand)) for operand in operands]
        texts = (self.library["char" if x.kind == "cell" else "num2str"](self, x) for x in parts)
        return self.recorder.admit(indexing.joined(list(texts), 1))

    def _prefix(self, sign: str, operand: Expression) -> Array:
        return operators.prefix(self.recorder, sign, self._operand(operand))

    def _lazy(self, sign: str, left: Expression, right: Expression) -> Array:
        first = operators.is_true(self.recorder, self._operand(left))
        settled = first == (sign == "||")
        return scalar(first if settled else operators.is_true(self.recorder, self._operand(right)))

    def _span(self, *ends: Expression) -> Array:
        return operators.span(self.recorder, *map(self._operand, ends))

    def _grouped(self, inner: Expression) -> Any:
        return self.value(inner)

    def _matrix(self, rows: Any, box: Callable[[Any], Any] = lambda value: value) -> Array:
        lines = [indexing.joined([box(value) for value in self._all(row)], 1) for row in rows]
        return self.recorder.admit(indexing.joined([self.recorder.admit(x) for x in lines], 0))

    def _cells(self, rows: Any) -> Array:
        cells = self._matrix(rows, lambda value: boxed([value]))
        return cells if cells.size else boxed([])

    def _handle(self, name: str) -> Handle:
        return self.handle_of(name)

    def _anonymous(self, inputs: tuple[str, ...], body: Expression) -> Handle:
        seen = {name: self.get(name) for name in names_in(body) - set(inputs)}
        kept, program = {n: x for n, x in seen.items() if x is not None}, self.scope.program

        def call(arguments: list[Any], wanted: int) -> list[Any]:
            self.recorder.spend(4)
            with self.within(
                Scope(program, kept | bound_inputs("This function", inputs, arguments))
            ):
                return self.values(body, wanted)

        return Handle(call)

    # Assignment

    def assign(self, target: Expression, value: Any, deletes: bool = False) -> None:
        name, accessors = (target[1][1], target[2]) if target[0] == "chain" else (target[1], ())
        old = self.get(name) if accessors else None
        self.put(name, self._changed(old, accessors, value, deletes))

    def _changed(self, old: Any, accessors: Any, value: Any, deletes: bool) -> Any:
        if not accessors:
            return value
        if isinstance(old, Unknown):
            return old
        (bracket, inside), rest = accessors[0], accessors[1:]
        target = EMPTY if old is None else array(old)
        if bracket == ".":
            fields, name = fields_of(target) if target.size else {}, self._field_name(inside)
            self.recorder.spend(len(fields) / 64)
            return struct({**fields, name: self._changed(fields.get(name), rest, value, deletes)})
        subscripts = self._subscripts(target, inside)
        if bracket == "(" and not rest and deletes:
            return self.recorder.admit(indexing.deleted(target, subscripts))
        if rest:
            value = self._changed(_existing(target, subscripts, bracket), rest, value, deletes)
        if bracket == "{" or (target.kind == "cell" and array(value).kind != "cell"):
            value = boxed([value])
        self.recorder.steps += 4
        return self.recorder.admit(indexing.written(target, subscripts, array(value)))


def _existing(target: Array, subscripts: Any, bracket: str) -> Any:
    try:
        part = indexing.read(target, subscripts)
    except MatlabError:
        return None
    if part.size != 1:
        raise NotUnderstood("One entry is needed to the left of =.")
    return array(part, "cell").data.flat[0] if bracket == "{" else part
