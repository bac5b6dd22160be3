"""What is in data/interface.json is released. Add to it with: python -m tests.test_interface"""

import inspect
import json
import re
from enum import Enum
from functools import cache

import typer

import epimacro as em
from epimacro.cli.app import app
from tests.conftest import DATA, ROOT, reference


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name}{'?' * (p.default is not p.empty)}" for p in parameters]


@cache
def interface():
    python = {}
    for name in em.__all__:
        value = getattr(em, name)
        if inspect.isclass(value) and not issubclass(value, BaseException):
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
            if issubclass(value, Enum):  # What `int` adds depends on the version of Python.
                members = {*value.__members__, *vars(value)} - {*dir(int)}
            python[name] = sorted(member for member in members if not member.startswith("_"))
        else:
            python[name] = [] if inspect.isclass(value) else arguments(value)
    commands = typer.main.get_command(app).commands
    flags = {
        name: [flag for p in command.params for flag in p.opts if flag[0] == "-"]
        for name, command in commands.items()
    }
    presets = {name: sorted([*(s := em.load(name)).parameters, *s.paths]) for name in em.presets()}
    return {"python": python, "commands": flags, "presets": presets}


def test_the_public_interface_is_the_one_recorded():
    assert interface() == reference("interface")


def test_the_reference_pages_name_all_of_it():
    found, docs = interface(), ROOT / "docs"
    api, cli = (docs / "api.md").read_text(), (docs / "cli.md").read_text()
    assert [name for name in found["python"] if f"`{name}" not in api] == []
    pages = "".join(path.read_text(encoding="utf-8") for path in docs.rglob("*.md"))
    assert [name for name in found["commands"] if f"`{name}" not in cli] == []
    assert {
        flag for flags in found["commands"].values() for flag in flags if flag not in pages
    } == set()


def test_released_import_paths_still_work():
    from epimacro.engine.declarations import POSITIVE, parameter
    from epimacro.engine.model import Model, Namespace, with_fields
    from epimacro.engine.solve import solve

    assert (Model, Namespace, parameter, solve) == (em.Model, em.Namespace, em.parameter, em.solve)
    assert POSITIVE == "(0, inf)" and callable(with_fields)


def test_only_the_runtime_knows_of_the_compiler_devices_and_eager_calls():
    words = r"is_eager\b(?!=)|XLA|xla_|\bkernel|jax\.(local_)?devices?\b"
    words += r"|default_backend|default_device|\bcatch_warn"
    sources = [path for path in (ROOT / "epimacro").rglob("*.py") if path.parent.name != "runtime"]
    assert [path.name for path in sources if re.search(words, path.read_text("utf-8"))] == []


if __name__ == "__main__":
    sections = (
        f' "{kind}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        + "\n }"
        for kind, entries in interface().items()
    )
    (DATA / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
