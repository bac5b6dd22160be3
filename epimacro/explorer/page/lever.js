// A panel in which a policy is drawn with a pointer, or typed as steps.

import { periodOf } from "./calendar.js";
import { Chart } from "./chart.js";
import { html, svg } from "./dom.js";
import { stepsOf, stepsText } from "./state.js";

/** A drawing has at most this many steps, which keeps the address short. */
const MOST_STEPS = 260;

export class Lever extends Chart {
  /** `change(text, done)` gets the steps, or undefined for those that the scenario came with. */
  constructor(lever, description, change) {
    super(lever, description);
    this.change = change;
    this.steps = html("input", {
      type: "text",
      placeholder: "Draw above, or type 0.3@10:30",
      "aria-label": `Steps of ${lever.title}, as level@first:last`,
      onchange: () => change(this.steps.value, true),
    });
    const clear = html("button", { onclick: () => change(lever.steps.length ? "" : undefined, true) }, "Clear");
    this.sketch = this.canvas.appendChild(svg("path", { class: "curve sketch" }));
    this.element.append(html("div", { class: "row" }, this.steps, clear));
    this.element.classList.add("lever");
    this.canvas.addEventListener("pointerdown", (event) => this.begin(event));
    this.canvas.addEventListener("pointermove", (event) => this.frozen && this.extend(event));
    this.canvas.addEventListener("lostpointercapture", () => this.end());
  }

  sync(state) {
    this.steps.value = state.policy.get(this.panel.name) ?? stepsText(this.panel.steps);
  }

  draw(curves, periods, horizon) {
    // Wide bounds would flatten the policies of interest, so the axis spans about one unit of them.
    // A fitted lever has its data's units, and shows all its range.
    const usual = curves.find((curve) => curve.name === "none")?.values ?? [0];
    const [low, high] = [this.panel.low ?? -Infinity, this.panel.high ?? Infinity];
    Object.assign(this, { horizon, usual, bounds: [low, high] });
    const reach = this.panel.fitted && Number.isFinite(high - low) ? Infinity : 1;
    super.draw(curves, periods, [Math.max(low, usual[0] - reach), Math.min(high, usual[0] + reach)]);
  }

  begin(event) {
    if (event.button !== 0 || !this.curves.length) return;
    this.levels = Array(this.horizon).fill(null);
    try {
      for (const [level, first, last] of stepsOf(this.steps.value)) {
        const [from, to] = [first ?? this.first, last ?? Infinity].map((end) => periodOf(this.clock, end) - this.first);
        this.levels.fill(level, from, to + 1);
      }
    } catch {
      // Steps that cannot be read are drawn over.
    }
    this.canvas.setPointerCapture(event.pointerId);
    [this.frozen, this.previous] = [true, this.under(event)];
    this.extend(event);
  }

  extend(event) {
    const [from, to] = [this.previous, (this.previous = this.under(event))];
    const width = Math.ceil(this.periods / MOST_STEPS);
    const digits = Math.max(0, 2 - Math.floor(Math.log10(this.high - this.low)));
    for (let index = Math.min(from.index, to.index); index <= Math.max(from.index, to.index); index++) {
      const along = to.index === from.index ? 1 : (index - from.index) / (to.index - from.index);
      const level = Number((from.value + along * (to.value - from.value)).toFixed(digits));
      const first = index - (index % width);
      this.levels.fill(Math.min(Math.max(level, this.bounds[0]), this.bounds[1]), first, first + width);
    }
    const shown = this.levels.map((level, index) => level ?? this.usual[index] ?? this.usual.at(-1));
    this.sketch.setAttribute("d", this.outline(shown));
    this.change(this.text(), false);
  }

  end() {
    if (!this.frozen) return;
    this.frozen = false;
    this.sketch.removeAttribute("d");
    this.change(this.text(), true);
  }

  text() {
    const steps = [];
    this.levels.forEach((level, index) => {
      if (level !== null && level === this.levels[index - 1]) steps.at(-1)[2] += 1;
      else if (level !== null) steps.push([level, this.first + index, this.first + index]);
    });
    return stepsText(steps);
  }
}
