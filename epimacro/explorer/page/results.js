// The legend, the table and the notes, for the runs that are shown.

import { byId, html, svg } from "./dom.js";

const TITLES = { none: "No policy", own: "Your policy", best: "Optimal policy" };

/** The runs of the answer, then those of a pinned one, each with its title and standing. */
export function shownRuns(main, pinned) {
  const run = (answer, key, name, title) =>
    answer.runs[key] ? [{ ...answer.runs[key], name, title, standing: answer.standing(key), answer }] : [];
  const runs = Object.entries(TITLES).flatMap(([name, title]) => run(main, name, name, title));
  if (!pinned) return runs;
  const own = pinned.runs.own ? "own" : "none";
  return [
    ...runs,
    ...run(pinned, own, "pinned", `Pinned: ${TITLES[own].toLowerCase()}`),
    ...run(pinned, "best", "pinnedBest", "Pinned: optimum"),
  ];
}

export function showLegend(runs) {
  const sample = (run) => svg("svg", { "aria-hidden": true }, svg("path", { class: `curve ${run.name}`, d: "M0,5H34" }));
  byId("legend").replaceChildren(...runs.map((run) => html("li", {}, sample(run), run.title)));
}

export function showTable(runs) {
  const figures = new Map(runs.flatMap((run) => Object.entries(run.cells)));
  const cell = (run, text, standing = run.standing) =>
    html("td", { class: standing, "data-run": run.name }, standing === "failed" ? "-" : (text ?? "-"));
  const row = (key, title, unit, cells) =>
    html("tr", { "data-figure": key }, html("th", { scope: "row" }, title, " ", html("span", { class: "hint" }, unit)), ...cells);
  const rows = [...figures].map(([key, [title, unit]]) => row(key, title, unit, runs.map((run) => cell(run, run.cells[key]?.[2]))));
  if (runs.some((run) => run.answer.runs.own && run.answer.runs.best)) {
    const share = (run) => {
      const { own, best } = run.answer.runs;
      return own && best && run.cells === own.cells ? cell(run, run.answer.share, run.answer.standing("best")) : cell(run, "");
    };
    rows.push(row("share", "Share of the best gain kept", "%", runs.map(share)));
  }
  const heading = html("tr", {}, ...["Outcome", ...runs.map((run) => run.title)].map((text) => html("th", { scope: "col" }, text)));
  byId("table").replaceChildren(html("thead", {}, heading), html("tbody", {}, ...rows));
}

/** Notes on the horizon come first. */
export function showNotes(runs, general) {
  const live = runs.filter((run) => run.standing !== "failed");
  const notes = live.flatMap((run) => run.notes.map(([text, horizon]) => [`${run.title}. `, text, horizon]));
  notes.push(...general.map((text) => ["", text, false]));
  notes.sort((a, b) => b[2] - a[2]);
  const item = ([who, text, horizon]) => html("li", { class: horizon ? "horizon" : "" }, html("strong", {}, who), text);
  byId("notes").replaceChildren(...notes.map(item));
}
