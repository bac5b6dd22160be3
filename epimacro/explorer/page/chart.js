// One panel: curves over time, with values under the pointer or the arrow keys.

import { dateOf } from "./calendar.js";
import { html, short, svg } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [320, 175, 48, 303, 8, 142];

/** Round numbers from `low` to `high`, about `count` of them. */
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

export class Chart {
  curves = [];
  lines = new Map();
  fans = svg("g");
  cursorAt = null;
  /** While set, the vertical axis stands still. */
  frozen = false;

  constructor(panel, description) {
    Object.assign(this, { panel, first: description.first, period: description.period, clock: description });
    this.axes = svg("g");
    this.plot = svg("g");
    this.cursor = svg("line", { class: "cursor", y1: TOP, y2: BOTTOM, visibility: "hidden" });
    this.readout = html("div", { class: "readout", hidden: "", "aria-live": "polite" });
    this.canvas = svg("svg", {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      role: "img",
      tabindex: 0,
      "aria-label": `${panel.title}. The arrow keys read out its values.`,
      onpointermove: (event) => this.point(this.under(event).index),
      onpointerleave: () => this.point(null),
      onblur: () => this.point(null),
      onkeydown: (event) => this.key(event),
    }, this.axes, this.fans, this.plot, this.cursor);
    const unit = html("p", { class: "hint" }, panel.unit || "\u00a0");
    const caption = html("figcaption", {}, html("h3", {}, panel.title), unit);
    this.element = html("figure", { "data-panel": panel.name }, caption, this.canvas, this.readout);
  }

  x = (index) => LEFT + ((RIGHT - LEFT) * index) / Math.max(this.periods - 1, 1);
  y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - this.low)) / (this.high - this.low);

  /** The period and the value under a pointer, kept within the axes. */
  under({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.canvas.getScreenCTM().inverse());
    const within = (share) => Math.min(Math.max(share, 0), 1);
    return {
      index: Math.round(within((x - LEFT) / (RIGHT - LEFT)) * (this.periods - 1)),
      value: this.low + within((BOTTOM - y) / (BOTTOM - TOP)) * (this.high - this.low),
    };
  }

  /** `curves` are {name, title, standing, values}, and under risk a `fan` of [low, high]. The axis also spans the values in `including`. */
  draw(curves, periods, including = []) {
    this.curves = curves;
    const [low, high] = this.frozen ? [this.low, this.high] : this.range(periods, including);
    if (low !== this.low || high !== this.high || periods !== this.periods) {
      Object.assign(this, { low, high, periods });
      this.drawAxes();
    }
    for (const [name, line] of this.lines) {
      if (!curves.some((curve) => curve.name === name) && this.lines.delete(name)) line.remove();
    }
    for (const { name, standing, values } of curves) {
      if (!this.lines.has(name)) this.lines.set(name, this.plot.appendChild(svg("path")));
      this.lines.get(name).setAttribute("class", `curve ${name} ${standing}`);
      this.lines.get(name).setAttribute("d", this.outline(values));
    }
    const fanned = curves.filter(({ fan }) => fan);
    this.fans.replaceChildren(...fanned.map(({ name, standing, fan: [low, high] }) => {
      const around = [...this.points(low), ...this.points(high).reverse()];
      return svg("path", { class: `fan ${name} ${standing}`, d: `M${around.join("L")}Z` });
    }));
    this.point(this.cursorAt);
  }

  points(values) {
    const height = (value) => Math.min(Math.max(this.y(value), 0), HEIGHT).toFixed(1);
    return values.slice(0, this.periods).map((v, k) => `${this.x(k).toFixed(1)},${height(v)}`);
  }

  outline(values) {
    return `M${this.points(values).join("L")}`;
  }

  range(periods, including) {
    let [low, high] = [Math.min(...including), Math.max(...including)];
    for (const values of this.curves.flatMap(({ values, fan = [] }) => [values, ...fan])) {
      for (const value of values.slice(0, periods)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
    if (!(high >= low)) return [0, 1];
    // A constant gets some room, and the solver's tolerance is not magnified.
    const flat = high - low <= 1e-6 * Math.abs(high) + 1e-12;
    const room = flat ? 0.05 * Math.abs(high) || 1 / this.panel.factor : 0.04 * (high - low);
    return [low - room, high + room];
  }

  drawAxes() {
    const { factor } = this.panel;
    const parts = [];
    for (const tick of ticks(this.low * factor, this.high * factor, 5)) {
      const y = this.y(tick / factor);
      parts.push(svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y, y2: y }));
      parts.push(svg("text", { x: LEFT - 4, y: y + 4, "text-anchor": "end" }, short(tick, 8)));
    }
    for (const tick of ticks(this.first, this.first + this.periods, this.clock.start ? 4 : 6).filter(Number.isInteger)) {
      const x = Math.min(this.x(tick - this.first), RIGHT);
      parts.push(svg("line", { class: "grid", x1: x, x2: x, y1: TOP, y2: BOTTOM }));
      const text = this.clock.start ? dateOf(this.clock, tick) : tick;
      const anchor = this.clock.start && x > RIGHT - 15 ? "end" : "middle";
      parts.push(svg("text", { x, y: BOTTOM + 14, "text-anchor": anchor }, text));
    }
    parts.push(svg("text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, `${this.period}s`));
    this.axes.replaceChildren(...parts);
  }

  key(event) {
    const move = { ArrowRight: 1, ArrowLeft: -1, PageUp: 10, PageDown: -10, Home: -1e9, End: 1e9 }[event.key];
    if (!move) return;
    event.preventDefault();
    this.point(Math.min(Math.max((this.cursorAt ?? -1) + move, 0), this.periods - 1));
  }

  point(index) {
    this.cursorAt = index;
    const live = this.curves.filter((curve) => !curve.standing && index !== null && index < curve.values.length);
    this.readout.hidden = !live.length || this.frozen;
    this.cursor.setAttribute("visibility", live.length ? "visible" : "hidden");
    if (!live.length) return;
    for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.x(index));
    const values = live.map(({ title, values }) => `${title}: ${short(values[index] * this.panel.factor, 5)}`);
    const day = this.clock.start ? `, ${dateOf(this.clock, this.first + index)}` : "";
    this.readout.textContent = [`${this.period} ${this.first + index}${day}`, ...values].join("\n");
    this.readout.classList.toggle("left", index > this.periods / 2);
  }
}
