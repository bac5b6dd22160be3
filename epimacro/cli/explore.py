"""`epimacro explore`."""

import os
import sys
import threading
import webbrowser
from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from epimacro.cli import options as shared
from epimacro.cli.console import OWN_PROCESS, command
from epimacro.cli.options import Changes, Output, flag


def explore(
    changes: Changes,
    source: Annotated[
        str, Argument(metavar="[SCENARIO]", help="A preset, or a .toml, .py or .mod file.")
    ] = "ert-benchmark",
    port: Annotated[
        int, Option("--port", metavar="N", min=0, max=65535, help="By default, any free one.")
    ] = 0,
    no_browser: Annotated[bool, flag("--no-browser", None, "Only print the address.")] = False,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    planner: shared.Planner = None,
    device: shared.Device = None,
    no_cache: shared.NoCache = False,
) -> None:
    """Open a page on which to move parameters, draw a policy, and see the optimum."""
    with command(Output(device=device, no_cache=no_cache), "Starting"):
        from epimacro.cli.inputs import policy_options, scenario_of
        from epimacro.explorer.controls import check_problem
        from epimacro.explorer.library import Library
        from epimacro.explorer.server import HOST, listen, server_for
        from epimacro.policy.variants import planner_scenario

        problem = policy_options(instrument, bounds, objective)
        scenario = scenario_of(source, changes)
        # These calls only check the flags, so that a mistake is reported before the page opens.
        if planner:
            planner_scenario(scenario, planner)
            problem["planner"] = planner
        elif instrument or bounds:
            check_problem(scenario, problem)
        library = Library(source, lambda: scenario_of(source, changes), problem)
        library.watch(scenario)
        opened = listen(port)
    port = opened.getsockname()[1]
    address = f"http://{HOST}:{port}"
    with opened, suppress(KeyboardInterrupt):
        server = server_for(library, port)
        print(address, flush=True)
        print("The explorer is running. Ctrl-C stops it.", file=sys.stderr, flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.run([opened])
    if OWN_PROCESS.get():
        # A compilation cannot be interrupted, and nothing is left to save.
        os._exit(0)
