"""Declarations and the model block."""

from collections.abc import Callable
from typing import Any

from epimacro.dynare.algebra.graph import Graph, needed, shift_of
from epimacro.dynare.harmless import HARMLESS_OPTIONS
from epimacro.dynare.source import DynareError, Place, at, parse
from epimacro.dynare.system import Equation, variables_read
from epimacro.errors import InputError, unknown_name

_KINDS = {
    "var": "endogenous",
    "varexo": "exogenous",
    "varexo_det": "exogenous",
    "parameters": "parameter",
}


def options_of(tree: Any, statement: str, followed: str = "", kind: str = "") -> dict[str, Any]:
    """The options that are `followed`. Any other must be known to be harmless for this `kind`."""
    listed = [option.children for option in tree.children if option] if tree else []
    options = {name.lower(): value for name, value in listed}
    for name in options.keys() - followed.split() - HARMLESS_OPTIONS.get(kind or statement, set()):
        raise InputError(
            f"The option {name} of {statement} could change the result, and is not supported."
        )
    return {name: value for name, value in options.items() if name in followed.split()}


def names_of(tree: Any) -> list[str]:
    """The names in an option's value, such as `(a, b)`."""
    if tree.data not in ("name", "names"):
        raise InputError("This option takes names in brackets.")
    return list(map(str, tree.children))


def _tags(trees: Any) -> dict[str, str]:
    return {str(tag.children[0]).lower(): (tag.children[1] or "")[1:-1] for tag in trees if tag}


def place_of(tree: Any, places: list[Place]) -> Place:
    first = min(token.line for token in tree.scan_values(lambda token: token is not None))
    return places[first - 1]


class Equations:
    """The symbols and equations read so far."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.kinds: dict[str, str] = {}
        self.long_names: dict[str, str] = {}
        self.predetermined: set[str] = set()
        self.locals: dict[str, Any] = {}
        self.dynamic: list[Equation] = []
        self.static: list[Equation] = []
        self._built: dict[tuple[str, int, bool], int] = {}

    def named(self, kind: str) -> tuple[str, ...]:
        return tuple(name for name, its in self.kinds.items() if its == kind)

    def require(self, name: str, *kinds: str) -> None:
        if name not in self.kinds:
            raise unknown_name("name", name, [n for kind in kinds for n in self.named(kind)])
        if self.kinds[name] not in kinds:
            raise InputError(
                f"{name} is declared as {self.kinds[name]}, but must be {' or '.join(kinds)} here."
            )

    def declare(self, word: str, options: Any, *symbols: Any) -> None:
        options_of(options, word)
        for symbol in symbols:
            name, _, *tags = symbol.children
            name = str(name)
            if word == "predetermined_variables":
                self.require(name, "endogenous")
                self.predetermined.add(name)
            elif word in _KINDS:
                if self.kinds.setdefault(name, _KINDS[word]) != _KINDS[word]:
                    raise InputError(f"{name} is already declared as {self.kinds[name]}.")
                if name.startswith("_") or name in ("horizon", "initial", "name", "first_period"):
                    raise InputError(f"The name {name} is reserved. Choose another.")
                self.long_names[name] = _tags(tags).get("long_name", "")

    def change_type(self, word: str, names: list[str]) -> None:
        for name in names:
            self.require(name, *_KINDS.values())
            self.kinds[name] = _KINDS[word]

    def read_block(self, entries: list[Any], places: list[Place]) -> None:
        for entry in entries:
            with at(place := place_of(entry, places)):
                if entry.data == "local":
                    name, tree = entry.children
                    if name in self.kinds or name in self.locals:
                        raise InputError(f"The name {name} is already taken.")
                    self._built[name, 0, False] = self.node(tree)
                    self.locals[str(name)] = tree
                else:
                    self._read_equation(*entry.children, place=place)

    def _read_equation(
        self, tagged: Any, left: Any, right: Any, bound: Any, *, place: Place
    ) -> None:
        tags = _tags(tagged.children if tagged else ())
        if "mcp" in tags:
            bound = parse("statements", "expression", tags["mcp"])
        for tag in tags.keys() & {"bind", "relax"}:
            raise InputError(f"The tag {tag} is for occbin, which is not supported.")
        name = f" '{tags['name']}'" if tags.get("name") else ""
        label = f"equation {len(self.dynamic) + 1}{name} ({place})"
        sides = self.node(left), self.graph.number(0) if right is None else self.node(right)
        equation = Equation(*sides, label, None if bound is None else self.bound(bound))
        if "static" not in tags:
            self.dynamic.append(equation)
        if "dynamic" not in tags:
            self.static.append(equation)

    def bound(self, tree: Any) -> tuple[str, int | None, int | None]:
        """From `r > 0`, `r < 1` or `0 < r < 1`."""
        terms: list[Any] = []
        signs: set[str] = set()
        while tree.data == "compare":
            tree, sign, last = tree.children
            terms, signs = [last, *terms], signs | {sign[0]}
        terms = [tree, *terms] if signs == {"<"} else [tree, *terms][::-1] if signs == {">"} else []
        names = [str(t.children[0]) if t.data == "name" else "" for t in terms]
        index = next(
            (k for k, name in enumerate(names) if self.kinds.get(name) == "endogenous"), -1
        )
        ends = [
            self.node(terms[k]) if 0 <= k < len(terms) else None for k in (index - 1, index + 1)
        ]
        moving = any(
            self.graph.nodes[k][0] in ("variable", "steady")
            for k in needed(self.graph.nodes, (e for e in ends if e is not None))
        )
        if index not in (0, 1) or len(terms) - index > 2 or moving:
            raise InputError(
                "A complementarity condition must bound an endogenous variable by a constant, "
                "as in 'r > 0'."
            )
        return names[index], ends[0], ends[1]

    def node(
        self,
        tree: Any,
        shift: int = 0,
        steady: bool = False,
        extra: Callable[..., int | None] | None = None,
    ) -> int:
        """The node of an expression in the model's variables."""

        def lookup(name: str, lead: int) -> int:
            if name in self.locals:
                key = name, shift + lead, steady
                if key not in self._built:
                    self._built[key] = self.node(self.locals[name], *key[1:])
                return self._built[key]
            if name not in self.kinds:
                if name.lower() in ("inf", "nan"):
                    return self.graph.number(float(name))
                raise unknown_name("name", name, [*self.kinds, *self.locals])
            if self.kinds[name] == "parameter":
                return self.graph.add("parameter", constant=name)
            if steady:
                return self.graph.add("steady", constant=name)
            return self.graph.add(
                "variable", constant=(name, shift + lead - (name in self.predetermined))
            )

        def special(name: str, arguments: list[Any]) -> int | None:
            if name in self.kinds or name in self.locals:
                return lookup(name, shift_of(name, arguments))
            if name.lower() == "steady_state" and len(arguments) == 1:
                return self.node(arguments[0], steady=True)
            if name.lower() == "diff" and len(arguments) == 1:
                return self.graph.add(
                    "-", *(self.node(arguments[0], shift - k, steady) for k in (0, 1))
                )
            return extra(name, arguments) if extra else None

        return self.graph.build(tree, lookup, special)

    def require_square(self, where: Place | str) -> None:
        endogenous = self.named("endogenous")
        for kind, equations in (("", self.dynamic), ("static ", self.static)):
            if len(equations) != len(endogenous) or not endogenous:
                raise DynareError(
                    where,
                    f"The model has {len(equations)} {kind}equations for "
                    f"{len(endogenous)} endogenous variables.",
                )
        read = {name for name, _ in variables_read(self.graph.nodes, self.dynamic)}
        if unused := [name for name in endogenous if name not in read]:
            raise DynareError(where, f"No equation uses {', '.join(unused[:20])}.")
        bounded = [equation.bounded[0] for equation in self.dynamic if equation.bounded]
        if len(set(bounded)) < len(bounded):
            raise DynareError(where, "A variable has more than one complementarity condition.")
