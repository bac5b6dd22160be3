"""From a slider's event to the redrawn page, in a real browser, and memory over many moves."""

import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import epimacro as em
from benchmarks.browser import chromium, opened_browser
from benchmarks.timing import Row, duration, once

PRESET, NAME, MOVES, TIMED = "ert-benchmark", "pi_3", 5000, 200
#: Moves the slider to each value, and gives the times until the frame after each stage is painted.
MOVE = """async ([name, values, last]) => {
  const slider = document.querySelector(`[data-parameter=${name}] [type=range]`);
  const order = ["solving", "optimising", "checking", "done"];
  const painted = (stage) => new Promise((resolve, reject) => {
    const observer = new MutationObserver(() => {
      if (document.body.dataset.stage === "failed") reject(new Error("A move failed."));
      if (order.indexOf(document.body.dataset.stage) < order.indexOf(stage)) return;
      observer.disconnect();
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now())));
    });
    observer.observe(document.body, { attributeFilter: ["data-stage"] });
  });
  const times = [];
  for (const value of values) {
    slider.value = value;
    const began = performance.now();
    slider.dispatchEvent(new Event("input"));
    const ends = await Promise.all(order.slice(1, order.indexOf(last) + 1).map(painted));
    times.push(ends.map((end) => (end - began) / 1000));
  }
  return times;
}"""


@contextmanager
def running_explorer() -> Iterator[tuple[str, Callable[[], float]]]:
    """Its address, and a function for its resident memory in MB."""
    command = [sys.executable, "-m", "epimacro", "explore", PRESET, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:

        def memory() -> float:
            status = Path(f"/proc/{server.pid}/status")
            found = re.search(r"VmRSS:\s*(\d+)", status.read_text()) if status.exists() else None
            return int(found[1]) / 1e3 if found else np.nan

        try:
            yield server.stdout.readline().strip(), memory  # type: ignore[union-attr]
        finally:
            server.send_signal(signal.SIGINT)


def _heap(page: Any) -> float:
    tools = page.context.new_cdp_session(page)
    tools.send("HeapProfiler.collectGarbage")
    return tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6


def moves() -> Iterator[Row]:
    if not (find_spec("playwright") and chromium()):
        yield Row("The explorer", "-", "skipped: Playwright or Chromium is not installed")
        return
    scenario = em.load(PRESET)
    values = (scenario.parameters[NAME] * (1 + 0.1 * np.sin(0.7 * np.arange(MOVES)))).tolist()
    with running_explorer() as (address, memory), opened_browser() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(address)
        page.wait_for_selector("body[data-stage=done]", timeout=300_000)
        confirmed = np.median(page.evaluate(MOVE, [NAME, values[1:21], "done"])[1:], axis=0)[2]
        shown = np.median(page.evaluate(MOVE, [NAME, values[:TIMED], "checking"]), axis=0)
        early = memory(), _heap(page)
        page.evaluate(MOVE, [NAME, values[TIMED:], "optimising"])
        time.sleep(1)
        late = memory(), _heap(page)
    cases = [scenario.replace(**{NAME: value}) for value in values[1:31]]
    for work, seconds, bare, beside, target in (
        ("equilibrium", shown[0], em.solve, "`solve`", 0.035),
        ("optimum", shown[1], lambda case: em.optimize(case, starts=1), "one start", 0.08),
        ("optimum from all starts", confirmed, em.optimize, "`optimize`", None),
    ):
        alone = float(np.median([once(lambda c=case, f=bare: f(c).welfare) for case in cases]))  # type: ignore[misc]
        measured = f"median {duration(seconds)} (bare: {duration(alone)})"
        goal = (f"under {duration(target)}", seconds < target) if target else ()
        yield Row(f"Explorer, slider to {work}", beside, measured, *goal)  # type: ignore[arg-type]
    measured = "server {:.0f} to {:.0f} MB, page {:.1f} to {:.1f} MB".format(
        *np.transpose([early, late]).ravel()
    )
    yield Row(
        f"Its memory, move {TIMED} to {MOVES:,}", "-", measured, "level", late[0] < 1.05 * early[0]
    )
