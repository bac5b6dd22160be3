// The page as a whole: its state, its questions to the server, and what it shows of the answers.

import { Answer } from "./answer.js";
import { Chart } from "./chart.js";
import { buildControls, setOrDelete } from "./controls.js";
import { byId, html } from "./dom.js";
import { Lever } from "./lever.js";
import { showLegend, showNotes, showTable, shownRuns } from "./results.js";
import { decode, encode, question } from "./state.js";

const main = new Answer();
let state = decode(location.hash.slice(1));
let [pinned, socket, lastId] = [null, null, 0];
let [controls, charts] = [[], []];
let [progress, busySince, trouble] = ["", 0, ""];

// Asking

function send(kind, asked, version = "") {
  const message = JSON.stringify({ id: ++lastId, kind, state: question(asked), version });
  if (socket.readyState === WebSocket.OPEN) socket.send(message);
}

function ask(answer, kind, asked) {
  answer.asked = lastId + 1;
  try {
    send(kind, asked, answer.version);
  } catch (error) {
    answer.fail((lastId = answer.asked), "equilibrium", error.message);
  }
}

function askAll() {
  if (pinned?.text !== state.pin) pinned = state.pin === undefined ? null : Object.assign(new Answer(), { text: state.pin });
  ask(main, "main", state);
  if (pinned && (pinned.busy || !pinned.asked)) ask(pinned, "pin", decode(state.pin));
  sync();
  render();
}

/** The part of a state that the answer depends on, as text. */
const withoutView = (state) => encode({ ...state, show: undefined, group: undefined, pin: undefined });

/** Alter the state. Only a change that is `done` becomes a step for Back. */
function change(edit, done) {
  const before = withoutView(state);
  edit(state);
  state.unknown = [];
  if (done && `#${encode(state)}` !== (location.hash || "#")) history.pushState(null, "", `#${encode(state)}`);
  trouble = "";
  if (main.error || before !== withoutView(state)) ask(main, "main", state);
  sync(!done);
  if (done || main.error) render();
  else showActivity();
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/ws`);
  socket.onopen = () => {
    main.version = "";
    askAll();
  };
  socket.onmessage = (event) => receive(JSON.parse(event.data));
  socket.onclose = (event) => {
    main.fail((main.asked = ++lastId), "equilibrium", event.reason || "The explorer has stopped. Start it again on the same port, and this page will go on.");
    render();
    setTimeout(connect, 2000);
  };
}

function receive(reply) {
  if (reply.stage === "choices") {
    byId("scenario").replaceChildren(...Object.entries(reply.choices).map(([value, text]) => html("option", { value }, text)));
    sync();
  } else if (reply.stage === "saved") {
    if (!state.scenario) askAll();
  } else if (reply.stage === "progress") {
    progress = reply.text;
  } else if (reply.stage === "refused") {
    main.fail(main.asked, "equilibrium", reply.error);
    render();
  } else if (reply.stage === "export") {
    save(reply);
  } else if ((reply.kind === "pin" ? reply.id === pinned?.asked && pinned : main)?.take?.(reply)) {
    if (reply.stage === "description" && reply.kind === "main") build();
    progress = "";
    render();
  }
}

function save({ name, content, error }) {
  trouble = error ? `The export failed. ${error}` : "";
  render();
  if (error) return;
  const address = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]));
  html("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

// Showing

function build() {
  const { description } = main;
  const peak = (run, panel) => Math.max(0, ...(main.runs[run]?.curves[panel]?.[""] ?? []));
  const drawn = (name) => (text, done) => change((state) => setOrDelete(state.policy, name, text), done);
  const levers = description.levers.map((lever) => new Lever(lever, description, drawn(lever.name)));
  controls = [...buildControls(description, change, peak), ...levers];
  const panels = description.panels.map((panel) => new Chart(panel, description));
  charts = [...levers, ...panels];
  byId("levers").replaceChildren(...levers.map((chart) => chart.element));
  byId("paths").replaceChildren(...panels.map((chart) => chart.element));
  byId("show-unit").textContent = `${description.period}s`;
  byId("show").placeholder = description.view ?? "all";
  buildSetting(description);
  document.title = `${description.name} - epimacro`;
  sync();
}

function buildSetting({ name, country, countries, pathogens }) {
  const fill = (id, choices, chosen) => {
    byId(id).replaceChildren(...choices.map(([value, text]) => html("option", { value }, text)));
    byId(id).value = chosen;
  };
  const own = pathogens.find((preset) => [preset, `${preset} in ${country}`].includes(name));
  const named = pathogens.map((preset) => [preset, preset.replace(/^pandemic-/, "")]);
  fill("pathogen", own ? named : [["", "as started"], ...named], own ?? "");
  const stylised = country && !state.country ? [] : [["", "(none)"]];
  fill("country", [...stylised, ...countries.map((each) => [each, each])], country ?? "");
  byId("pathogen-choice").hidden = !pathogens.length;
  byId("country-choice").hidden = !countries.length;
  byId("setting").hidden = !pathogens.length && !countries.length;
}

function sync(dragging = false) {
  for (const control of controls) control.sync(state, dragging);
  byId("scenario").value = state.scenario ?? "";
  byId("show").value = state.show ?? "";
  byId("unpin").hidden = !pinned;
}

function showGroups(runs) {
  const groups = [...new Set(runs.flatMap((run) => Object.values(run.curves).flatMap(Object.keys)))].filter(Boolean);
  const select = byId("group");
  if (select.dataset.groups !== groups.join()) {
    select.replaceChildren(...["", ...groups].map((value) => html("option", { value }, value || "all")));
    select.dataset.groups = groups.join();
  }
  byId("group-choice").hidden = !groups.length;
  return (select.value = groups.includes(state.group) ? state.group : "");
}

function render() {
  const runs = shownRuns(main, pinned);
  const group = showGroups(runs);
  const horizon = Object.values(main.runs.none?.curves ?? {})[0]?.[""].length ?? main.description?.horizon;
  const periods = Math.min(Math.max(Math.round(Number(state.show)) || main.description?.view || horizon, 2), horizon);
  const comparable = runs.filter((run) => run.answer.description.period === main.description?.period);
  for (const chart of charts) {
    const having = comparable.filter((run) => Object.hasOwn(run.curves, chart.panel.name));
    const curves = having.map((run) => ({ ...run, values: run.curves[chart.panel.name][group] ?? run.curves[chart.panel.name][""], fan: group ? undefined : run.fans?.[chart.panel.name] }));
    const drawable = chart instanceof Lever;
    chart.element.hidden = !drawable && curves.length > 0 && curves.every(({ values, fan = [] }) => [values, ...fan].flat().every((value) => value === 0));
    if (!chart.element.hidden) chart.draw(curves, periods, drawable ? horizon : []);
  }
  showLegend(runs);
  showTable(runs);
  showNotes(runs, main.description?.notes ?? []);
  const blamed = { optimum: "No optimum: ", equilibrium: "No answer: " };
  const errors = [main.error && blamed[main.error.stage] + main.error.text, pinned?.error && `The pinned run: ${pinned.error.text}`, trouble];
  byId("error").textContent = errors.filter(Boolean).join(" ");
  byId("error").hidden = !errors.some(Boolean);
  const answered = Boolean(main.runs.none) && main.error?.stage !== "equilibrium";
  byId("commands").textContent = answered ? main.commands.join("\n") : "";
  for (const button of [byId("pin"), ...byId("exports").children]) button.disabled = !answered;
  showActivity();
}

function showActivity() {
  const current = (name) => main.runs[name]?.id === main.asked;
  const stage = !main.busy ? (main.error ? "failed" : "done") : current("best") ? "checking" : current("none") ? "optimising" : "solving";
  const words = { solving: "Solving", optimising: "Optimising", checking: "Checking the optimum from other starts", done: "Up to date", failed: "Failed" };
  const busy = main.busy || Boolean(pinned?.busy);
  busySince = busy ? busySince || performance.now() : 0;
  const seconds = busy ? Math.floor((performance.now() - busySince) / 1000) : 0;
  const slow = seconds > 0;
  const what = main.busy || !busy ? words[stage] : "Solving the pinned run";
  const text = slow ? `${what}, ${seconds} s${progress ? `. ${progress}` : ""}` : what;
  if (byId("status").textContent !== text) byId("status").textContent = text;
  byId("busy").hidden = !slow;
  document.body.dataset.stage = stage;
}

// The controls that every scenario has

/** An edit that clears the whole state, but for the entries in `kept`. */
const anew = (kept) => (state) => Object.assign(state, ...Object.keys(state).map((key) => ({ [key]: undefined })), decode(""), kept);
byId("scenario").onchange = ({ target }) => change(anew({ scenario: target.value || undefined, pin: state.pin }), true);
byId("pathogen").onchange = ({ target }) =>
  change((state) => Object.assign(state, { scenario: target.value || undefined, country: main.description.country ?? undefined }), true);
byId("country").onchange = ({ target }) => change((state) => (state.country = target.value || undefined), true);
byId("reset").onclick = () => change(anew({ scenario: state.scenario, country: state.country, pin: state.pin }), true);
byId("show").onchange = ({ target }) => change((state) => (state.show = target.value || undefined), true);
byId("group").onchange = ({ target }) => change((state) => (state.group = target.value || undefined), true);
byId("pin").onclick = () => {
  const text = encode({ ...state, pin: undefined });
  pinned = Object.assign(new Answer(), main.busy ? {} : { ...main, runs: { ...main.runs } }, { text });
  if (main.busy) ask(pinned, "pin", state);
  change((state) => (state.pin = text), true);
};
byId("unpin").onclick = () => {
  pinned = null;
  change((state) => (state.pin = undefined), true);
};
byId("exports").onclick = ({ target }) => target.dataset.export && send(target.dataset.export, state);
addEventListener("popstate", () => {
  state = decode(location.hash.slice(1));
  askAll();
});
setInterval(showActivity, 250);
connect();
