"""The `epimacro` command and its subcommands."""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from epimacro import __version__
from epimacro.cli import (
    advise,
    analyses,
    batches,
    calibrate,
    console,
    data,
    explore,
    listing,
    new,
    optimize,
    planning,
    repeat,
    solve,
)
from epimacro.cli.options import with_groups
from epimacro.errors import EpimacroWarning

COMMANDS: dict[str, Callable[..., None]] = {
    "list": listing.list_presets,
    "describe": listing.describe,
    "new": new.new,
    "solve": solve.solve,
    "optimize": optimize.optimize,
    "explore": explore.explore,
    "repeat": repeat.repeat,
    "compare": analyses.compare,
    "rules": analyses.rules,
    "trigger": planning.trigger,
    "preparedness": planning.preparedness,
    "frontier": analyses.frontier,
    "sensitivity": analyses.sensitivity,
    "equilibria": analyses.equilibria,
    "steady": analyses.steady,
    "data": data.data,
    "calibrate": calibrate.calibrate,
    "advise": advise.advise,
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
    """Run as a process of our own, where settings for the whole of Python are ours to make."""
    _set_up_logging()
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", EpimacroWarning)
    # Importing and tracing make millions of objects that stay alive, and looking among them for
    # garbage would add about a third to that time.
    gc.set_threshold(1_000_000)
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    console.OWN_PROCESS.set(True)
    try:
        app(prog_name="epimacro")
    finally:
        gc.freeze()  # So that Python does not search them all again as it exits.


def _set_up_logging() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    if os.environ.get("EPIMACRO_DEBUG"):
        logging.basicConfig(format="%(relativeCreated)6d ms %(name)s: %(message)s")
        logging.getLogger("epimacro").setLevel(logging.DEBUG)
    else:
        # Matplotlib and JAX log harmless things, such as an unwritable home, as warnings.
        logging.disable(logging.WARNING)
