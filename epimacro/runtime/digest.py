"""A hash of what a traced program computes: its operations, constants and derivative rules."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

_CUSTOM_RULES = ("custom_jvp_call", "custom_vjp_call")
#: Parameters that name an operation, or serve only to transform it.
_IGNORED = {"name", "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class UnknownValue(Exception):
    """The program closes over a value that an outer transformation is still tracing."""


class Digest:
    """Hashes a program. `complete` turns false at a Python callback, whose code is not seen."""

    def __init__(self) -> None:
        self.complete = True
        self._hashed: dict[int, tuple[Any, str]] = {}
        self._open_rules: list[str] = []

    def of(self, value: Any) -> str:
        return hashlib.sha256(self._text(value).encode()).hexdigest()

    def _text(self, value: Any) -> str:
        if hasattr(value, "eqns"):
            if id(value) not in self._hashed:
                self._hashed[id(value)] = value, self.of(self._program(value))
            return self._hashed[id(value)][1]
        if isinstance(value, tuple | list):
            return f"[{','.join(map(self._text, value))}]"
        if isinstance(value, Mapping):
            return self._text(list(value.items()))
        if isinstance(value, set | frozenset):
            return self._text(sorted(map(self._text, value)))
        if isinstance(value, jax.core.Tracer):
            raise UnknownValue
        if hasattr(value, "__array__") and not isinstance(value, type):
            return _array_text(value)
        text, addresses = _ADDRESS.subn("", repr(value))
        self.complete &= not addresses
        return text

    def _program(self, closed: Any) -> str:
        jaxpr, numbers = getattr(closed, "jaxpr", closed), dict[Any, int]()

        def name(atom: Any) -> str:
            if isinstance(atom, Literal):
                return f"{self._text(np.asarray(atom.val))}:{atom.aval}"
            return str(numbers[atom])

        def declare(variables: Any) -> str:
            numbers.update({variable: len(numbers) + k for k, variable in enumerate(variables)})
            return ",".join(str(variable.aval) for variable in variables)

        lines = [
            self._text(getattr(closed, "consts", ())),
            declare(jaxpr.constvars),
            declare(jaxpr.invars),
        ]
        for equation in jaxpr.eqns:
            operation = equation.primitive.name
            settings = sorted(item for item in equation.params.items() if item[0] not in _IGNORED)
            rule = self._rule(equation) if operation in _CUSTOM_RULES else ""
            inputs = ",".join(map(name, equation.invars))
            call = f"{operation}{self._text(settings)}({inputs}){rule}"
            lines.append(f"{declare(equation.outvars)}={call}")
        return "\n".join([*lines, *map(name, jaxpr.outvars)])

    def _rule(self, equation: Any) -> str:
        """A custom derivative is Python that has not run yet, so trace it as well."""
        body = equation.params["call_jaxpr"]
        source = str(body.jaxpr.debug_info.func_src_info)
        if source in self._open_rules:
            return ""
        skipped = equation.params["num_consts"]
        inputs = [(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
        moving = [k for k in range(skipped, len(inputs)) if inputs[k][1] == np.float64]
        call = equation.replace(invars=body.jaxpr.invars)
        alone = body.jaxpr.replace(constvars=[], eqns=[call], outvars=call.outvars)

        def derivative(*values: Any) -> Any:
            def function(*moved: Any) -> Any:
                given = dict(enumerate(values)) | dict(zip(moving, moved, strict=True))
                return jax.core.eval_jaxpr(alone, [], *given.values())

            point = [values[k] for k in moving]
            if equation.primitive.name == "custom_jvp_call":
                return jax.jvp(function, point, [jnp.zeros_like(x) for x in point])
            outputs, pull = jax.vjp(function, *point)
            return pull([jnp.zeros_like(x) for x in outputs])

        self._open_rules.append(source)
        try:
            traced = jax.make_jaxpr(derivative)(*(jax.ShapeDtypeStruct(*x) for x in inputs))
        except Exception as error:  # It matters only if it is used, and then it is raised again.
            self.complete = False
            return type(error).__name__
        else:
            return self._text(traced)
        finally:
            self._open_rules.pop()


def _array_text(value: Any) -> str:
    if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
