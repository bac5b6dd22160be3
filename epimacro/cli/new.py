"""`epimacro new`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from epimacro.cli.console import command
from epimacro.cli.options import Json, Output, flag
from epimacro.errors import InputError


def new(
    file: Annotated[Path, Argument(metavar="NAME.py", help="The file to write.")],
    preset: Annotated[
        str | None, flag("--from", "PRESET", "Start from a copy of a built-in model.")
    ] = None,
    overwrite: Annotated[bool, flag("--overwrite", None, "Replace a file that is there.")] = False,
    as_json: Json = False,
) -> None:
    """Write a model of your own to start from."""
    with command(Output(as_json=as_json)) as console:
        from epimacro.files.templates import preset_text, starter_text
        from epimacro.files.writing import write_file

        if file.suffix != ".py":
            raise InputError(f"A model's file must end in .py, as in {file.stem or 'mine'}.py.")
        write_file(
            file, starter_text(file.name) if preset is None else preset_text(preset), overwrite
        )
        console.record = {"file": str(file)}
        console.notes.append(f"Wrote {file}. Edit it, and run: epimacro solve {file}")
