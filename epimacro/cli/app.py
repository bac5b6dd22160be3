"""The `epimacro` command and its subcommands."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from epimacro import __version__
from epimacro.cli import analyses, batches, calibrate, data, listing, optimize, repeat, solve
from epimacro.cli.options import with_groups

COMMANDS: dict[str, Callable[..., None]] = {
    "list": listing.list_presets,
    "describe": listing.describe,
    "solve": solve.solve,
    "optimize": optimize.optimize,
    "repeat": repeat.repeat,
    "compare": analyses.compare,
    "rules": analyses.rules,
    "frontier": analyses.frontier,
    "sensitivity": analyses.sensitivity,
    "equilibria": analyses.equilibria,
    "data": data.data,
    "calibrate": calibrate.calibrate,
    "sweep": batches.sweep,
    "robust": batches.robust,
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)
for _name, _command in COMMANDS.items():
    app.command(_name)(with_groups(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"epimacro {__version__}")
        raise typer.Exit


@app.callback()
def _epimacro(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Equilibria, optimal policy and calibration for economies in an epidemic.

    Exit codes: 0 done, 2 bad input, 3 no convergence.
    """


def main() -> None:
    # Matplotlib and JAX log harmless things, such as an unwritable home, at the level of warnings.
    import logging

    logging.disable(logging.WARNING)
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    app(prog_name="epimacro")
