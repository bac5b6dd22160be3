"""The frontier, and tornado plots of elasticities."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epimacro.plots.canvas import COLOURS, describe, draw, legend, line_style, literal, sheet
from epimacro.policy.frontier import Frontier
from epimacro.policy.sensitivity import Sensitivities
from epimacro.results.tables import label

MARKERS = "sD^vPX*"
MOST_BARS = 12


@draw.register
def _frontier(frontier: Frontier) -> Figure:
    scenario = frontier.points[0].scenario
    axes = {name: scenario.variable(name) for name in (frontier.toll, frontier.loss)}
    figure, (panel,) = sheet(f"{scenario.name}: pandemic possibility frontier", 1, (7.5, 4.5))
    places = np.array(
        [
            [r.summary[n] * about.display_factor for n, about in axes.items()]
            for _, r in frontier.labelled()
        ]
    )
    curve, marks = np.split(places, [len(frontier.points)])
    panel.plot(*curve.T, marker="o", label="Frontier", **line_style(0))
    if (cut_short := np.array([bool(point.notes) for point in frontier.points])).any():
        hollow: dict[str, Any] = {"markerfacecolor": "white", "color": COLOURS[0], "linestyle": ""}
        panel.plot(*curve[cut_short].T, marker="o", label="Not over at the horizon", **hollow)
    for index, (name, place) in enumerate(zip(frontier.marked, marks, strict=True)):
        colour, marker = COLOURS[1 + index % (len(COLOURS) - 1)], MARKERS[index % len(MARKERS)]
        panel.plot(
            *place, marker=marker, markersize=9, linestyle="", color=colour, label=literal(name)
        )
    describe(
        panel, "", *(f"{label(name, about)} ({about.display_unit})" for name, about in axes.items())
    )
    legend(figure)
    return figure


@draw.register
def _tornado(found: Sensitivities) -> Figure:
    scenario = found.result.scenario
    figure, panels = sheet(f"{scenario.name}: elasticities", len(found.shown), (4.2, 3.4))
    for name, panel in zip(found.shown, panels, strict=True):
        column = found.elasticities[name].dropna()
        bars = column[column.abs() > 1e-9].sort_values(key=abs).tail(MOST_BARS)
        colours = [COLOURS[0] if value > 0 else COLOURS[1] for value in bars]
        panel.barh([literal(str(parameter)) for parameter in bars.index], bars, color=colours)
        panel.axvline(0, color="black", linewidth=0.8)
        unit = "% change for 1% more of the parameter"
        # A discount factor near 1 has an elasticity in the hundreds, which would hide the rest.
        if len(bars) > 1 and bars.abs().max() > 50 * bars.abs().median():
            threshold = 10.0 ** np.ceil(np.log10(bars.abs().median()))
            panel.set_xscale("symlog", linthresh=threshold)
            panel.locator_params(axis="x", numticks=5)
            unit += f"\n(log scale beyond {threshold:g})"
        describe(panel, label(name, scenario.variable(name)), "", "")
        panel.set_xlabel(unit, fontsize=9)
    return figure
