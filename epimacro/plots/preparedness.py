"""The gain from each measure of preparedness."""

from matplotlib.figure import Figure

from epimacro.plots.canvas import COLOURS, describe, draw, literal, sheet
from epimacro.policy.preparing import Preparedness
from epimacro.results.tables import welfare_unit


@draw.register
def _preparedness(found: Preparedness) -> Figure:
    """Each scenario has its own scale, since pathogens differ a thousandfold in their costs."""
    unit = welfare_unit(found.scenario)
    figure, panels = sheet(found.title, len(found.gains), (4.4, 2.4))
    for (name, gains), panel in zip(found.gains.items(), panels, strict=True):
        values = [unit.display_factor * gain for gain in gains.values()]
        bars = panel.barh([literal(measure, 20) for measure in gains], values, color=COLOURS[0])
        panel.bar_label(bars, fmt="%.3g", padding=2, fontsize=9)
        panel.invert_yaxis()
        panel.margins(x=0.25)
        panel.locator_params(axis="x", nbins=4)
        describe(panel, found.short_name(name), f"Gain, {unit.display_unit}", "")
    return figure
