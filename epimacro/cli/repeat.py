"""`epimacro repeat`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from epimacro.cli.console import command
from epimacro.cli.options import Output
from epimacro.errors import InputError


def repeat(
    saved: Annotated[
        Path, Argument(metavar="RESULT", help="A folder that --out wrote, or its result.json.")
    ],
    output: Output,
) -> None:
    """Run again the command that made a saved result."""
    with command(output, "Repeating") as console:
        from epimacro.cli.runs import execute
        from epimacro.files.records import read_record
        from epimacro.files.scenario_file import from_document

        record, path = read_record(saved)
        run = record.get("run")
        if not isinstance(run, dict) or "command" not in run:
            raise InputError(
                f"{path} was not saved by a command. To solve its scenario: epimacro solve {path}"
            )
        execute(
            console,
            lambda: from_document(run.get("scenario"), path).with_method(run.get("method")),
            run,
        )
