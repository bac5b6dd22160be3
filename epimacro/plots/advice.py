"""Three policies side by side, with their bands."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epimacro.batch.advice import BAND, Advice
from epimacro.plots.canvas import (
    COLOURS,
    describe,
    draw,
    legend,
    line_style,
    shade,
    sheet,
    time_axis,
    time_title,
    times,
)
from epimacro.results.tables import label


@draw.register
def _advice(advice: Advice) -> Figure:
    scenario, figures = advice.scenario, advice.to_dataframe()
    weighed = "welfare_gain" in figures.index
    count = len(advice.instruments) + len(advice.shown) + weighed
    figure, axes = sheet(advice.title, count, (4.8, 3.2))
    panels, x = iter(axes), time_axis(scenario)
    for name, panel in zip(advice.instruments, panels, strict=False):
        about = scenario.variable(name)
        for index, (policy, result) in enumerate(advice.results.items()):
            path = np.reshape(result.paths[name], (len(x), -1)).mean(1) * about.display_factor
            panel.plot(x, path, label=policy, **line_style(index))
        _finish(panel, advice, label(name, about), about.display_unit)
    for (what, name), panel in zip(advice.shown.items(), panels, strict=False):
        about = scenario.variable(name)
        own = about.display_unit, about.display_factor
        unit, factor = advice.deaths_unit if what == "deaths" else own
        for index, (policy, outcomes) in enumerate(advice.estimated.items()):
            panel.plot(x, factor * getattr(outcomes, what)[0], label=policy, **line_style(index))
            if advice.drawn:
                band = factor * np.quantile(getattr(advice.drawn[policy], what), BAND, axis=0)
                shade(panel, x, band[0], band[1], 0.18, "", index)
        if unit == "people":
            panel.yaxis.set_major_formatter("{x:,.0f}")
        _finish(panel, advice, "Deaths so far" if what == "deaths" else "Consumption", unit)
    if weighed:
        worth = "consumption_equivalent" in figures.index
        rows = figures.loc["consumption_equivalent" if worth else "welfare_gain"]
        panel = next(panels)
        panel.bar(rows.index, rows["value"], 0.6, color=COLOURS[: len(rows)], alpha=0.7)
        panel.vlines(rows.index, rows["low"], rows["high"], color="black")
        panel.axhline(0, color="black", linewidth=0.8)
        unit = "% of lifelong consumption" if worth else rows["unit"].iloc[0]
        describe(panel, "Welfare against what happened", "", unit)
    legend(figure)
    return figure


def _finish(panel: Any, advice: Advice, title: str, unit: str) -> None:
    scenario = advice.scenario
    seen = scenario.fitted.periods if scenario.fitted else scenario.horizon
    marks = {
        "End of the data": seen if seen < scenario.horizon else None,
        "Policy changes": advice.since,
    }
    for (text, period), dashes in zip(marks.items(), (":", "-"), strict=True):
        if period is not None:
            panel.axvline(
                times(scenario, period), color="0.4", linestyle=dashes, linewidth=1, label=text
            )
    describe(panel, title, time_title(panel, scenario), unit)
