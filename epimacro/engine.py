"""Import paths that earlier releases offered, such as `epimacro.engine.model`."""

import sys
from importlib import import_module
from types import ModuleType

_HOMES = {
    "cache": ["runtime.store"],
    "checks": ["solver.checks"],
    "declarations": ["definition.declarations", "models.notation"],
    "gradient": ["results.gradient"],
    "model": ["definition.model", "definition.module"],
    "result": ["results.result"],
    "roots": ["solver.roots"],
    "scenario": ["definition.scenario"],
    "solve": ["results.solve"],
    "tables": ["results.tables"],
}
# With a `__path__`, Python takes this module for a package, and so looks for modules inside it.
__path__: list[str] = []

for _name, _homes in _HOMES.items():
    _module = globals()[_name] = ModuleType(f"{__name__}.{_name}")
    sys.modules[_module.__name__] = _module
    for _home in _homes:
        _members = vars(import_module(f"epimacro.{_home}"))
        vars(_module).update({key: x for key, x in _members.items() if not key.startswith("_")})
