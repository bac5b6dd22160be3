"""The look that all figures share. No figure touches Matplotlib's global state."""

import io
import math
import textwrap
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from epimacro.errors import InputError

FORMATS = ("png", "pdf", "svg")
#: Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes help in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


class Sheet(Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return image(self, "png")


@singledispatch
def draw(subject: Any) -> Figure:
    raise InputError(f"There is no figure for {type(subject).__name__}.")


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
        "linewidth": 1.8,
    }


def shade(
    panel: Axes, x: Any, low: Any, high: Any, alpha: float, label: str, line: int = 0
) -> None:
    """A band in the colour of a line."""
    panel.fill_between(x, low, high, color=COLOURS[line], alpha=alpha, linewidth=0, label=label)


def literal(text: str, width: int = 200) -> str:
    """Wrapped text in which a dollar sign does not start mathematics."""
    return textwrap.fill(text, width).replace("$", r"\$")


def sheet(
    title: str, count: int, size: tuple[float, float] = (3.6, 2.7), columns: int = 0
) -> tuple[Figure, list[Axes]]:
    """A titled figure with `count` panels."""
    columns = columns or (
        count if count <= 3 else 2 if count == 4 else 4 if count in (7, 8) or count > 9 else 3
    )
    rows = math.ceil(count / columns)
    width = max(size[0] * columns, 6.5)
    figure = Sheet((width, size[1] * rows + 0.9), layout="constrained")
    figure.suptitle(literal(title, int(9 * width)), fontweight="bold")
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.9")
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=9)
        panel.ticklabel_format(useOffset=False)
    return figure, panels


def describe(panel: Axes, title: str, x: str, y: str) -> None:
    panel.set_title(literal(title, 36), fontsize=10.5)
    panel.set_xlabel(literal(x), fontsize=9)
    panel.set_ylabel(literal(y, 60), fontsize=9)


def times(scenario: Any, periods: Any) -> Any:
    """Where periods lie on an axis: at their dates, if the scenario has any."""
    return scenario.calendar.day_at(np.asarray(periods, float)) if scenario.calendar else periods


def time_axis(scenario: Any, count: int | None = None) -> Any:
    """The `times` of the scenario's first `count` periods: by default, all of them."""
    elapsed = np.arange(scenario.horizon if count is None else count)
    return times(scenario, int(scenario.first_period) + elapsed)


def time_title(panel: Axes, scenario: Any) -> str:
    """The title of an axis of `times`. One of dates gets its ticks instead."""
    if not scenario.calendar:
        return f"{scenario.model.period.capitalize()}s"
    ticks = AutoDateLocator(minticks=3, maxticks=7)
    panel.xaxis.set_major_locator(ticks)
    panel.xaxis.set_major_formatter(
        ConciseDateFormatter(ticks, show_offset=panel.dataLim.width < 366)
    )
    return ""


def legend(figure: Figure) -> None:
    """One legend below the panels, with each label once."""
    entries = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(dict(zip(labels, handles, strict=True)))
    if entries:
        fitting = int(figure.get_figwidth() * 11 / (max(map(len, entries)) + 8))
        columns = max(1, min(len(entries), fitting))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )


def image(figure: Figure, kind: str = "png") -> bytes:
    if kind not in FORMATS:
        raise InputError(f"A figure can be saved as {', '.join(FORMATS)}, not as {kind!r}.")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()
