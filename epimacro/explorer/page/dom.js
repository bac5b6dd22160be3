// Building elements. Text always goes in as text, so nothing from a model is ever markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Short text for a number, to so many significant digits. */
export function short(value, digits) {
  const number = Number(value.toPrecision(digits));
  return number !== 0 && Math.abs(number) < 1e-4 ? number.toExponential() : String(number);
}
