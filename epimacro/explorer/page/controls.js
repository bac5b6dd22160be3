// The sliders and the rules. Each calls `change(edit, done)`, where `edit` alters the state.

import { byId, html, short } from "./dom.js";
import { isNumber } from "./state.js";

const FIRST_FEW = 6;
let count = 0;

export function setOrDelete(map, name, text) {
  if (text === undefined) map.delete(name);
  else map.set(name, text);
}

function slider({ name, title, unit, valid, value, low, high, switch: isSwitch }, change) {
  const id = `control-${count++}`;
  const set = (text, done) => change((state) => setOrDelete(state.set, name, text), done);
  // Enough digits to tell a thousand places on the slider apart.
  const digits = 3 + Math.max(0, Math.ceil(Math.log10(Math.max(-low, high) / (high - low))) || 0);
  const slid = (done) => () => set(short(range.valueAsNumber, Math.min(digits, 15)), done);
  const range = html("input", {
    id, type: "range", min: low, max: high, step: isSwitch ? high - low : "any",
    oninput: slid(false), onchange: slid(true),
  });
  const typed = html("input", {
    type: "text", "aria-label": `Value of ${name}`, title: `In ${valid}`,
    onchange: () => set(typed.value.trim() || undefined, true),
  });
  const reset = html("button", { "aria-label": `Reset ${name}`, title: "Reset", onclick: () => set(undefined, true) }, "\u21ba");
  const details = [title === name ? "" : name, unit].filter(Boolean).join(", ");
  const element = html("div", { class: "control", "data-parameter": name },
    html("label", { for: id }, title, " ", html("code", {}, details)),
    html("div", { class: "row" }, range, typed, reset));

  function sync(state, dragging) {
    const text = state.set.get(name);
    typed.value = text ?? short(value, Math.min(digits + 2, 15));
    typed.setAttribute("aria-invalid", !isNumber(typed.value));
    if (!dragging) range.value = text ?? value;
    reset.disabled = text === undefined;
    element.classList.toggle("changed", text !== undefined);
  }
  return { element, sync };
}

/** A number that is off until its box is ticked. `usual()` gives the number that it starts at. */
function rule(key, title, usual, change) {
  const set = (text) => change((state) => (state[key] = text), true);
  const box = html("input", { type: "checkbox", onchange: () => set(box.checked ? typed.value || usual() : undefined) });
  const typed = html("input", { type: "text", "aria-label": title, onchange: () => set(typed.value.trim() || undefined) });
  const element = html("div", { class: "rule", "data-rule": key }, html("label", {}, box, " ", title), typed);

  function sync(state) {
    box.checked = state[key] !== undefined;
    if (box.checked) typed.value = state[key];
  }
  return { element, sync };
}

function horizon({ period, horizon: usual, longest }, change) {
  const typed = html("input", {
    type: "text", title: `At most ${longest}`,
    onchange: () => change((state) => (state.horizon = typed.value.trim() || undefined), true),
  });
  const element = html("label", { class: "rule" }, `Horizon, in ${period}s`, typed);
  return { element, sync: (state) => (typed.value = state.horizon ?? usual) };
}

/** Build every control. `peak(run, panel)` gives a run's highest value there, if it has one. */
export function buildControls(description, change, peak) {
  const { period, first, levers, capped } = description;
  const share = (part, run, panel, otherwise) => () => short(part * peak(run, panel) || otherwise, 2);
  const known = {
    cap: [`Hospital cap, share${capped === "I" ? "" : " of beds"}`, share(0.7, "best", capped, 0.02)],
    ceiling: ["Ceiling on the policy", share(0.5, "best", levers[0]?.name, 0.3)],
    start: [`Start in ${period}${description.start ? ", or on date" : ""}`, () => String(first + Math.min(20, description.horizon >> 2))],
    block: [`Blocks, in ${period}s`, () => String(Math.min(13, description.horizon))],
  };
  const sliders = description.sliders.map((each) => slider(each, change));
  const rules = description.rules.map((key) => rule(key, ...known[key], change));
  const length = horizon(description, change);
  const place = (id, controls) => byId(id).replaceChildren(...controls.map((control) => control.element));
  place("main-sliders", sliders.slice(0, FIRST_FEW));
  place("more-sliders", sliders.slice(FIRST_FEW));
  place("rules", rules);
  place("horizon", [length]);
  byId("more").hidden = sliders.length <= FIRST_FEW;
  byId("rules-section").hidden = !rules.length;
  return [...sliders, ...rules, length];
}
