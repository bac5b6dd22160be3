"""The two figures that no example draws: the explorer's page, and the chart of timings."""

import re
from pathlib import Path

from benchmarks.browser import opened_browser
from benchmarks.explorer import running_explorer
from benchmarks.headlines import PAGE
from epimacro.plots.canvas import COLOURS, sheet

_TIME = r"([\d.,]+) (m?s)"


def explorer(path: Path) -> None:
    with running_explorer() as (address, _), opened_browser() as browser:
        page = browser.new_page(viewport={"width": 1300, "height": 825})
        page.set_default_timeout(300_000)
        page.goto(address)
        page.wait_for_selector("body[data-stage=done]")
        steps = page.locator("[data-panel=mu] input")
        steps.fill("0.3@10:30, 0.6@31:60")
        steps.press("Enter")
        page.wait_for_selector("td[data-run=own]")
        page.wait_for_selector("body[data-stage=done]")
        page.screenshot(path=path)


def performance(path: Path) -> None:
    """The rows of the page's table that have another solver's time."""
    rows = re.findall(rf"^\| ([^|]+) \| {_TIME} \| ([^|]+): {_TIME} \|", PAGE.read_text(), re.M)
    figure, (panel,) = sheet("The same job, by epimacro and by another solver", 1, (9.5, 3.8))
    for index, (_, ours, our_unit, peer, theirs, their_unit) in enumerate(rows):
        bars = (-0.2, ours, our_unit, "epimacro"), (0.2, theirs, their_unit, peer)
        for colour, (shift, time, unit, name) in zip(COLOURS, bars, strict=False):
            seconds = float(time.replace(",", "")) / (1000 if unit == "ms" else 1)
            bar = panel.barh(index + shift, seconds, 0.38, color=colour)
            panel.bar_label(bar, [f"{name}, {time} {unit}"], padding=4, fontsize=9)
    panel.set_yticks(range(len(rows)), [row[0].replace("`", "") for row in rows])
    panel.set(xscale="log", xlim=(1e-4, 1e3), xlabel="Seconds, on a logarithmic scale")
    panel.invert_yaxis()
    figure.savefig(path, dpi=115)


OF_PAGES = {"explorer": explorer, "performance": performance}
