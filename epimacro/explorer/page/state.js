// The page's state, which the address holds. Values stay as they were typed.

import { isDate } from "./calendar.js";

const NUMBERS = ["horizon", "cap", "ceiling", "start", "block"];
const SINGLE = ["scenario", "country", ...NUMBERS, "pin", "show", "group"];
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

/** A state from the address's text. `unknown` lists the entries that mean nothing. */
export function decode(text) {
  const state = { set: new Map(), policy: new Map(), unknown: [] };
  for (const [key, value] of new URLSearchParams(text)) {
    const [, group, name] = key.match(/^(set|policy)\.(.+)$/) ?? [];
    if (group) state[group].set(name, value);
    else if (SINGLE.includes(key)) state[key] = value;
    else state.unknown.push(key);
  }
  return state;
}

export function encode(state) {
  const pairs = SINGLE.filter((key) => state[key] !== undefined).map((key) => [key, state[key]]);
  for (const group of ["set", "policy"]) {
    for (const [name, value] of state[group]) pairs.push([`${group}.${name}`, value]);
  }
  const plain = (text) => encodeURIComponent(text).replace(/%(40|3A|2C)/g, decodeURIComponent);
  return pairs.map((pair) => pair.map(plain).join("=")).join("&");
}

export const isNumber = (text) => NUMBER.test(text.trim());

function numberOf(name, text) {
  if (isNumber(text) && Number.isFinite(Number(text))) return Number(text);
  const hint = text.includes("%") ? " Write a fraction, such as 0.3 for 30%." : "";
  throw new Error(`${name} must be a number with a decimal point, not "${text}".${hint}`);
}

/** `0.3@10:30, 0.1@31:` as [level, first, last], with null for an open end. An end may be a date. */
export function stepsOf(text) {
  return text.split(/[,;\s]+/).filter(Boolean).map((step, _, all) => {
    const [whole, level, first, colon, last] = step.match(/^([^@]+)(?:@(?=.)(\d{4}-\d\d-\d\d|\d*)(:?)(\d{4}-\d\d-\d\d|\d*))?$/) ?? [];
    // A level with no periods must stand first, or 0,3 would pass for two steps.
    if (!whole || (!step.includes("@") && step !== all[0]) || /^\s*-?\d+,\d/.test(text)) {
      throw new Error(`Write steps as LEVEL@FIRST:LAST, such as 0.3@10:30, not "${text}".`);
    }
    const period = (digits) => (isDate(digits) ? digits : digits ? Number(digits) : null);
    return [numberOf("A level", level), period(first), period(colon ? last : first)];
  });
}

export const stepsText = (steps) =>
  steps.map(([level, first, last]) => `${level}@${first}${last > first ? `:${last}` : ""}`).join(", ");

/** What the server is asked. It throws if something typed cannot be read. */
export function question(state) {
  if (state.unknown.length) throw new Error(`The address has an unknown entry: ${state.unknown[0]}.`);
  const each = (map, read) => Object.fromEntries([...map].map(([name, text]) => [name, read(name, text)]));
  const given = NUMBERS.filter((key) => state[key] !== undefined).map((key) => [key, state[key]]);
  return {
    scenario: state.scenario ?? "",
    country: state.country,
    set: each(state.set, numberOf),
    policy: each(state.policy, (_, text) => stepsOf(text)),
    ...each(given, (name, text) => (name === "start" && isDate(text) ? text.trim() : numberOf(`The ${name}`, text))),
  };
}
