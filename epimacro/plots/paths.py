"""Paths over time, for one result or several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epimacro.definition.calendar import DAYS, MONTHS
from epimacro.definition.entries import split_entries, stem_of
from epimacro.errors import unknown_name
from epimacro.plots.branches import fan
from epimacro.plots.canvas import (
    COLOURS,
    DASHES,
    describe,
    draw,
    legend,
    line_style,
    literal,
    sheet,
    time_axis,
    time_title,
    times,
)
from epimacro.policy.comparison import Comparison
from epimacro.policy.optimum import Optimum
from epimacro.policy.surprises import History
from epimacro.policy.triggers import Triggered
from epimacro.results.result import Result
from epimacro.results.tables import all_groups, label

MOST_PANELS = 12
#: Above this many lines in a panel, groups of people are added up, and other groups are named once.
MOST_LINES = 7


def plot_paths(
    results: Mapping[str, Result],
    title: str,
    panels: Sequence[str] | None = None,
    periods: int | None = None,
) -> Figure:
    """A Matplotlib figure with a panel for each path, and a line for each of the `results`.

    The keys of `results` label the lines. `panels` names the paths: by default, the models' own
    choice. `periods` is how many to show: by default, enough for the paths to settle. Under risk a
    line is the history with no event, and the last result has its fan of branches too.
    """
    names = list(panels or _standard_panels(list(results.values())))
    periods = periods or eventful_periods(list(results.values()), names)
    # Models with different periods share an axis in the longest of them.
    unit = max((result.scenario.model.period for result in results.values()), key=_days_in)
    dated = all(result.scenario.calendar for result in results.values())
    grouped = any(np.ndim(r.paths.get(name, 0)) > 1 for r in results.values() for name in names)
    figure, axes = sheet(title, len(names))
    for name, panel in zip(names, axes, strict=True):
        owners = [result for result in results.values() if name in result.paths]
        if not owners:
            raise unknown_name("path", name, next(iter(results.values())).paths)
        variable = owners[0].scenario.variable(name)
        for index, (legend_label, result) in enumerate(results.items()):
            if name in result.paths:
                scale = _days_in(unit) / _days_in(result.scenario.model.period)
                path = np.asarray(result.paths[name])[: round(periods * scale)]
                path = path * variable.display_factor
                own = int(result.scenario.first_period) + np.arange(len(path))
                columns = split_entries(result.scenario.model, {name: path}, 1)
                crowded = len(results) > 1 and len(results) * len(columns) > MOST_LINES
                if result.histories or (crowded and variable.unit == "share"):
                    columns = {name: all_groups(variable, path)}
                if result.histories:
                    legend_label = f"{legend_label}, no event"
                    own_axis = scale == 1 and dated == bool(result.scenario.calendar)
                    if own_axis and index == len(results) - 1:
                        fan(panel, result, name, periods, index)
                moments = times(result.scenario, own) if dated else own / scale
                style = line_style(index) | ({"linestyle": "-"} if grouped else {})
                _lines(panel, moments, columns, legend_label, style, crowded)
        low, high = panel.get_ylim()
        if high - low < 1e-5 * abs(high):  # A constant: do not magnify the solver's tolerance.
            panel.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
        time = time_title(panel, owners[0].scenario) if dated else f"{unit}s".capitalize()
        describe(panel, label(name, variable), time, variable.display_unit)
    legend(figure)
    return figure


def _days_in(period: str) -> float:
    return DAYS.get(period) or MONTHS.get(period, 12) * 365.25 / 12


def _lines(
    panel: Any,
    dates: np.ndarray,
    columns: dict[str, Any],
    name: str,
    usual: dict[str, Any],
    crowded: bool,
) -> None:
    """Colour tells results apart. Dashes do too, or else tell the entries of an array apart."""
    count = len(columns)
    for entry, (heading, column) in enumerate(columns.items()):
        style, text = dict(usual), name
        if 1 < count <= len(DASHES):
            group = heading.removeprefix(stem_of(heading))
            style["linestyle"], text = DASHES[entry], "_" if crowded else f"{name} {group}"
            if crowded:
                panel.plot([], [], label=literal(group), **{**style, "color": "0.4"})
        elif count > 1:
            style["linewidth"] = 0.8
        panel.plot(dates, column, label=literal(text), **style)


def _standard_panels(results: list[Result]) -> list[str]:
    """The models' own choice and the instruments, less the paths that are zero throughout."""
    names: list[str] = []
    for result in results:
        chosen = list(result.bounds) if isinstance(result, Optimum) else []
        own = (
            result.scenario.model.panels
            or result.in_order(result.paths)[: MOST_PANELS - len(chosen)]
        )
        names += [*own, *(chosen if len(chosen) == 1 else []), *({"externality"} & {*result.paths})]
    drawn = [(result.histories or result).paths for result in results]
    alive = [name for name in dict.fromkeys(names) if any(np.any(x.get(name, 0)) for x in drawn)]
    return (alive or names)[:MOST_PANELS]


def eventful_periods(results: list[Result], names: list[str]) -> int:
    """How long it takes until every path has come within 0.5% of its range from where it ends."""
    last = 0
    for path in (_by_period(r, name) for r in results for name in names if name in r.paths):
        if np.ptp(path) > 1e-9 * np.abs(path).max():
            last = max(last, *np.nonzero(np.abs(path - path[-1]) > 0.005 * np.ptp(path))[0][-1:], 0)
    return max(int(1.3 * last), 60)


def _by_period(result: Result, name: str) -> np.ndarray:
    tree = result.histories
    return np.asarray(
        tree.paths[name][tree.chance > 0].swapaxes(0, 1) if tree else result.paths[name]
    )


@draw.register
def _result(result: Result) -> Figure:
    return plot_paths({result.scenario.name: result}, f"{result.scenario.name}: equilibrium")


@draw.register
def _optimum(best: Optimum) -> Figure:
    both = {"No policy": best.baseline, best.title: best}
    return plot_paths(both, f"{best.scenario.name}: {best.title.lower()}")


@draw.register
def _triggered(result: Triggered) -> Figure:
    """The first panel has the path that is watched, the thresholds and the closures."""
    scenario, rule, results = result.scenario, result.trigger, result.compared
    moved = [name for name in rule.level if np.any(result.paths[name])]
    others = [*_standard_panels(list(results.values())), *moved]
    names = list(dict.fromkeys([stem_of(rule.watched), *others]))[:MOST_PANELS]
    figure = plot_paths(results, f"{scenario.name}: a trigger on {rule.watch}", names)
    panel, about = figure.axes[0], scenario.variable(rule.watched)
    count, title = np.size(panel.lines[0].get_xdata()), label(rule.watched, about)
    dashes = {line.get_color(): line.get_linestyle() for line in reversed(panel.lines)}
    for line in [*panel.lines]:
        line.remove()
    periods = time_axis(scenario, count)
    for index, (name, one) in enumerate(results.items()):
        style: dict[str, Any] = {**line_style(index), "linestyle": dashes[COLOURS[index]]}
        panel.plot(periods, rule.signal(one)[:count] * about.display_factor, label=name, **style)
    for threshold in (rule.on, rule.off):
        panel.axhline(threshold * about.display_factor, color="0.3", linewidth=0.8)  # type: ignore[operator]
    shown = panel.get_xlim()
    for first, last in result.spells:
        panel.axvspan(
            *times(scenario, [first, last + 1]), color=COLOURS[1], alpha=0.12, linewidth=0
        )
    panel.set_xlim(shown)
    panel.relim()
    panel.autoscale(axis="y")
    panel.set_title(literal(f"{title}, with thresholds", 36), fontsize=10.5)
    return figure


@draw.register
def _history(history: History) -> Figure:
    both = {"As first expected": history.segments[0].result, "With surprises": history}
    return plot_paths(both, f"{history.scenario.name}: surprises")


@draw.register
def _comparison(comparison: Comparison) -> Figure:
    return plot_paths(comparison.results, comparison.title)
