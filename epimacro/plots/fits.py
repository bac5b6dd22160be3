"""Data against the fitted model."""

import numpy as np
from matplotlib.figure import Figure

from epimacro.calibration.estimates import Fit
from epimacro.calibration.targets import TargetMatch
from epimacro.plots.canvas import (
    COLOURS,
    describe,
    draw,
    legend,
    line_style,
    shade,
    sheet,
    time_title,
    times,
)


@draw.register
def _fit(fit: Fit) -> Figure:
    scenario, period = fit.scenario, fit.scenario.model.period
    figure, panels = sheet(f"{scenario.name}: data and model", len(fit.series), (5.2, 3.6))
    for (name, series), panel in zip(fit.series.items(), panels, strict=True):
        observed, variable = series.observed, scenario.variable(series.observed.path)
        counted, spans = observed.scale != 1, observed.ends - observed.begins
        factor = (1.0 if counted else variable.display_factor) / (
            1 if observed.measure == "level" else spans
        )
        middles = (observed.begins + observed.ends - 1) / 2
        x, model = times(scenario, middles), series.model * factor
        floor = 0 if counted else -np.inf
        for band, alpha, text in (
            (series.data_band, 0.12, "an observation"),
            (series.curve_band, 0.3, "the model"),
        ):
            low, high = np.maximum(model - band * factor, floor), model + band * factor
            shade(panel, x, low, high, alpha, f"95% band for {text}")
        panel.plot(x, model, label="Model", **line_style(0))
        data, cut = observed.values * factor, series.count
        panel.plot(x[:cut], data[:cut], "o", color="black", markersize=3, label="Data")
        if cut < len(x):
            panel.plot(x[cut:], data[cut:], "D", color=COLOURS[1], markersize=3.5, label="Held out")
        unit = "people" if counted else variable.display_unit
        describe(
            panel,
            f"{name.capitalize()} (R\u00b2 = {series.scores()['r_squared']:.2f})",
            time_title(panel, scenario),
            unit if observed.measure == "level" else f"{unit} a {period}",
        )
    legend(figure)
    return figure


@draw.register
def _target_match(match: TargetMatch) -> Figure:
    return draw(match.result)
