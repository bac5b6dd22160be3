"""What is in data/interface.json is released. Add to it with: python -m tests.test_interface"""

import inspect
import json

import typer

import epimacro as em
from epimacro.cli.app import app
from tests.conftest import DATA, ROOT, reference


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.name}{'?' * (p.default is not p.empty)}" for p in parameters]


def interface():
    python = {}
    for name in em.__all__:
        value = getattr(em, name)
        if inspect.isclass(value) and not issubclass(value, BaseException):
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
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


if __name__ == "__main__":
    sections = (
        f' "{kind}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in entries.items())
        + "\n }"
        for kind, entries in interface().items()
    )
    (DATA / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
