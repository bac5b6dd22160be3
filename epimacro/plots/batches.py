"""Heat maps and fan charts."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epimacro.batch.robust import RobustPolicy
from epimacro.batch.sweeping import Sweep
from epimacro.plots.branches import MOST_BRANCHES
from epimacro.plots.canvas import (
    COLOURS,
    describe,
    draw,
    legend,
    line_style,
    literal,
    shade,
    sheet,
    time_axis,
    time_title,
)
from epimacro.results.tables import label, welfare_unit


def _fan(panel: Any, periods: Any, paths: np.ndarray, about: str) -> None:
    for share, alpha in ((0.9, 0.15), (0.5, 0.3)):
        low, high = np.nanquantile(paths, [(1 - share) / 2, (1 + share) / 2], axis=0)
        shade(panel, periods, low, high, alpha, f"Middle {share:.0%}{about}")
    panel.plot(periods, np.nanmedian(paths, axis=0), label=f"Median{about}", **line_style(0))


def _axis_title(sweep: Sweep, name: str) -> str:
    unit = sweep.scenario.variable(name).unit
    return f"{name} ({unit})" if unit else name


@draw.register
def _sweep(sweep: Sweep) -> Figure:
    scenario, results, varied = sweep.scenario, sweep.results, list(sweep.varied)
    figure, (panel,) = sheet(f"{scenario.name}: {len(results):,} scenarios", 1, (7.5, 4.5))
    is_grid = (
        len(varied) == 2
        and not results.duplicated(varied).any()
        and results[varied].nunique().prod() == len(results)
    )
    if is_grid and sweep.shown in results:
        variable = scenario.variable(sweep.shown)
        cells = (
            results.pivot(index=varied[1], columns=varied[0], values=sweep.shown)
            * variable.display_factor
        )
        mesh = panel.pcolormesh(
            cells.columns, cells.index, cells, shading="nearest", cmap="viridis"
        )
        figure.colorbar(mesh, label=literal(variable.display_unit))
        describe(
            panel, label(sweep.shown, variable), *(_axis_title(sweep, name) for name in varied)
        )
        return figure
    variable = scenario.variable(sweep.path)
    if len(sweep.sample):
        _fan(panel, time_axis(scenario), sweep.sample * variable.display_factor, "")
    describe(panel, label(sweep.path, variable), time_title(panel, scenario), variable.display_unit)
    legend(figure)
    return figure


@draw.register
def _robust(robust: RobustPolicy) -> Figure:
    scenario = robust.scenario
    figure, panels = sheet(robust.table().title, len(robust.policy) + 1, (4.8, 3.6))
    for (name, path), panel in zip(robust.policy.items(), panels, strict=False):
        variable, informed = scenario.variable(name), robust.informed[name]
        known = informed.reshape(*informed.shape[:2], -1).mean(2) * variable.display_factor
        _fan(panel, time_axis(scenario), known, ", draw known")
        for own in robust.learning.policies[name][:MOST_BRANCHES] if robust.learning else ():
            later = slice(max(len(path) - 1, 0), None)
            levels = own.reshape(len(own), -1).mean(1)[later] * variable.display_factor
            style: dict[str, Any] = {"color": COLOURS[1], "linewidth": 0.7, "alpha": 0.45}
            panel.plot(time_axis(scenario)[later], levels, label="Once it is learnt", **style)
        panel.plot(
            time_axis(scenario)[: len(path)],
            path * variable.display_factor,
            label="One policy for all",
            **line_style(1),
        )
        describe(panel, label(name, variable), time_title(panel, scenario), variable.display_unit)
    unit = welfare_unit(scenario)
    panels[-1].hist(robust.results["regret"].dropna() * unit.display_factor, 25, color=COLOURS[2])
    describe(panels[-1], "Regret against knowing the draw", unit.display_unit, "draws")
    legend(figure)
    return figure
