"""What every command shares: progress, notes, errors, exit codes and the delivery of results."""

import json
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from typing import Any

import typer

from epimacro.cli.options import Output
from epimacro.errors import ConvergenceError, InfeasibleError, InputError
from epimacro.notes import collecting
from epimacro.progress import shown_by

BAD_INPUT, NO_CONVERGENCE, INTERRUPTED = 2, 3, 130
#: The same as in `plots.canvas`, which is not imported here because Matplotlib is slow to load.
FORMATS = "png", "pdf", "svg"
Files = Mapping[str, str | bytes]
#: Whether the process ends with this command, so that what it compiles is used just once.
OWN_PROCESS = ContextVar("own_process", default=False)


class Console:
    """Collects what a command has to say, which is printed once its work is done."""

    def __init__(self, output: Output) -> None:
        self.output = output
        self.notes: list[str] = []
        self.tables: list[Any] = []
        self.record: dict[str, Any] = {}
        #: Why the result that is shown did not converge, if it did not.
        self.failure = ""
        self.progress: Callable[[int, int], None] = lambda done, total: None

    def reserve(self, *names: str) -> None:
        """Fail now, not after the work, if these files and the figure cannot be written."""
        from epimacro.files.writing import check_folder

        if self.output.figure not in FORMATS:
            raise InputError(f"--figure must be png, pdf or svg, not {self.output.figure!r}.")
        if self.output.out:
            check_folder(
                self.output.out, [*names, f"figure.{self.output.figure}"], self.output.overwrite
            )

    def add_caveat(self, scenario: Any) -> None:
        self.notes += [f"Note: {scenario.model.caveat}"] * bool(scenario.model.caveat)

    def add_route(self, found: Any) -> None:
        """The sequential method goes without saying."""
        if found.fell_back:
            self.notes.append("Note: The parallel method fell back on the sequential search.")
        elif found.method == "parallel":
            self.notes.append("Found by the parallel method.")

    def deliver(
        self, subject: Any, record: dict[str, Any], files: Callable[[], Files], table: Any = None
    ) -> None:
        """Show a result, and save it with its figure if that was asked for."""
        self.record = record
        self.tables.insert(0, table or subject.table())
        if self.output.out:
            from epimacro.files.writing import write_files
            from epimacro.plots import draw, image

            # A figure left in another format would show the result that this one replaces.
            left = [kind for kind in FORMATS if (self.output.out / f"figure.{kind}").exists()]
            kinds = {self.output.figure, *(left if self.output.overwrite else ())}
            drawn = draw(subject)
            figures = {f"figure.{kind}": image(drawn, kind) for kind in sorted(kinds)}
            write_files(self.output.out, contents := {**figures, **files()}, self.output.overwrite)
            self.notes.append(f"Saved {', '.join(contents)} in {self.output.out}.")

    def deliver_table(self, subject: Any, name: str, **more: Any) -> None:
        """Deliver a result whose data frame is all there is to save."""
        from epimacro.files.escaping import csv_text
        from epimacro.files.records import plain

        frame = subject.to_dataframe()
        record = plain({"rows": frame.reset_index().to_dict("records"), **more})
        self.deliver(subject, record, lambda: {name: csv_text(frame)})

    def show(self) -> None:
        if self.output.as_json:
            print(json.dumps(self.record, allow_nan=False))
        else:
            for table in self.tables:
                print_table(table)
        for note in dict.fromkeys(self.notes):
            print(note, file=sys.stderr)


@contextmanager
def command(output: Output, task: str = "") -> Iterator[Console]:
    """Run a command's body. With a `task`, it computes: set JAX up, and show that it is working."""
    console = Console(output)
    try:
        # A user's model may print, but standard output is for the result alone.
        with collecting() as caught, redirect_stdout(sys.stderr), _working(task, console):
            if task:
                _set_up_jax(output)
            yield console
    except (InputError, ConvergenceError, MemoryError, KeyboardInterrupt) as error:
        raise typer.Exit(_report(error, output)) from None
    console.notes[:0] = [f"Note: {text}" for text in caught]
    console.show()
    if console.failure:
        print(f"Error: {console.failure}", file=sys.stderr)
        raise typer.Exit(NO_CONVERGENCE)


def _report(error: BaseException, output: Output) -> int:
    code, message, record = BAD_INPUT, str(error), {}
    if isinstance(error, KeyboardInterrupt):
        code, message = INTERRUPTED, "Interrupted. No file was left half written."
    elif isinstance(error, MemoryError):
        message = "There is not enough memory. Try a shorter horizon or a smaller job."
    elif isinstance(error, ConvergenceError):
        code, record = NO_CONVERGENCE, dict[str, Any](converged=False)
        if isinstance(error, InfeasibleError):
            record |= {"feasible": False, "closest": error.closest}
    print(f"Error: {message}", file=sys.stderr)
    if output.as_json:
        print(json.dumps({**record, "error": message}))
    return code


def _set_up_jax(output: Output) -> None:
    from epimacro.runtime.devices import use_device
    from epimacro.runtime.store import enable_cache

    use_device(output.device)
    if not output.no_cache and not os.environ.get("EPIMACRO_NO_CACHE"):
        enable_cache()


@contextmanager
def _working(task: str, console: Console) -> Iterator[None]:
    """A live line on a terminal; elsewhere, one plain line if the work turns out to be slow."""
    text = f"{task} (a model's first run compiles it)"
    if not task:
        yield
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console as Terminal

        columns = (
            progress.SpinnerColumn(),
            text,
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            "{task.description}",
        )
        with progress.Progress(
            *columns, progress.TimeElapsedColumn(), console=Terminal(stderr=True), transient=True
        ) as bar:
            job = bar.add_task("", total=None)
            console.progress = lambda done, total: bar.update(job, completed=done, total=total)
            with shown_by(lambda line: bar.update(job, description=line)):
                yield
    else:
        timer = threading.Timer(4.0, print, [f"{text} ..."], {"file": sys.stderr})
        timer.start()
        console.progress = _every_tenth(task)
        try:
            with shown_by(lambda line: print(line, file=sys.stderr)):
                yield
        finally:
            timer.cancel()


def _every_tenth(task: str) -> Callable[[int, int], None]:
    reached = 0

    def report(done: int, total: int) -> None:
        nonlocal reached
        if total >= 1000 and 10 * done // total > reached:
            reached = 10 * done // total
            print(f"{task}: {done:,} of {total:,}", file=sys.stderr)

    return report


def print_table(table: Any) -> None:
    from rich import box
    from rich.console import Console as Terminal
    from rich.table import Table
    from rich.text import Text

    shown = Table(title=Text(table.title, style="bold"), box=box.SIMPLE_HEAD, title_justify="left")
    for heading, *cells in zip(table.header, *table.rows, strict=True):
        numeric = all(cell[:1] in "-0123456789" for cell in cells) and any(cells)
        shown.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(Text, row))
    Terminal(width=None if sys.stdout.isatty() else 200).print(shown)
