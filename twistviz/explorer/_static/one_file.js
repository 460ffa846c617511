// The page of _sharing/one_file.py. It stands in for the kernel, with tables made beforehand.

import { unpacked } from "./arrays.js";
import { handleExplanation } from "./explanation.js";
import { watchHand } from "./hand.js";
import { drawMagnets } from "./magnets.js";
import { showNumbers } from "./numbers.js";
import { drawPlot } from "./plot.js";
import { Table } from "./table.js";

const find = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const bytesOf = (id) => Uint8Array.from(atob(document.getElementById(id).textContent), (letter) => letter.charCodeAt(0));
const clamped = (value, [low, high]) => Math.min(Math.max(value, low), high);
const root = find(".tv-root"), stacks = new Map(), plots = new Map(), moved = watchHand(root);
const setup = JSON.parse(find("#setup").textContent);
let state, start, stack, frame = 0, magnets;

// As much of a widget's model as its drawing uses.
function modelOf(values, onMessage) {
  const listeners = new Map();
  return {
    get: (name) => values[name],
    set(name, value) {
      values[name] = value;
      listeners.get(`change:${name}`)?.();
    },
    on: (name, listener) => listeners.set(name, listener),
    tell: (message, buffers = []) => listeners.get("msg:custom")(message, buffers),
    send: (message) => queueMicrotask(() => onMessage(message)),
    save_changes() {},
  };
}

function addPlot(el) {
  const { name, summary } = el.dataset;
  const model = modelOf({ name, summary, enlarged: false, clickable: name === "map" }, (message) => {
    if (message.kind === "library") setTimeout(() => model.tell(message, [bytesOf("plotly")]));
    if (message.kind === "move") model.tell({ kind: "moved", number: message.number });
    if (message.kind === "click") change({ theta: Math.round(10 * message.x) / 10, place: Number(message.y.toPrecision(6)) });
  });
  drawPlot({ model, el });
  plots.set(name, model);
}

function showFigures() {
  const { table, figures, atoms, pose } = stack, figure = figures[`map ${state.quantity}`];
  if (figure && state.view === "map" && !figure.data[0].z) {
    const [heatmap] = figure.data, values = table.map(state.quantity);
    Object.assign(heatmap, { customdata: values, z: values.map((row) => row.map((value) => Math.asinh(value / heatmap.meta))) });
  }
  for (const [name, model] of plots) {
    if ((name === "map") !== (state.view === "map")) continue;
    const { data, layout } = figures[name] ?? figure, traces = data.map((trace) => ({ trace }));
    model.tell({ kind: "figure", status: "converged", note: "", about: [], layout, traces, count: data.length });
  }
  magnets.set("atoms", atoms);
  magnets.set("pose", pose);
}

function showControls() {
  for (const row of all(".tv-slider")) {
    const { name } = row.dataset, [box, slider] = row.querySelectorAll("input"), choices = setup.choices[name];
    if (!choices) [slider.min, slider.max, slider.step] = stack.ranges[name];
    slider.value = choices ? choices.indexOf(state[name]) : state[name];
    slider.setAttribute("aria-valuetext", state[name]);
    box.value = Number(state[name].toPrecision(12));
    row.querySelector(".tv-fault").replaceChildren();
  }
  for (const button of all("[data-sets]")) {
    const chosen = state[button.dataset.sets] === button.value;
    button.classList.toggle("mod-active", chosen);
    button.setAttribute("aria-pressed", chosen);
  }
  for (const part of all("[data-view]")) part.hidden = part.dataset.view !== state.view;
}

function show() {
  frame = 0;
  const { table } = stack, at = { theta: state.theta, place: state.place, ef: table.efAt(state.place) };
  const view = { table, at, found: table.at(at), about: [...stack.about, `θ = ${at.theta}°`, `εf = ${Number(at.ef.toPrecision(4))}`] };
  showControls();
  showNumbers(find(".tv-values"), view.found, "this commensurate angle is not in this file");
  for (const part of all(".tv-plot, .tv-magnets")) part.follow?.(view);
}

async function change(changes) {
  const before = state, wanted = (state = { ...state, ...changes });
  const id = `stack ${Object.keys(setup.choices).map((name) => setup.choices[name].indexOf(state[name]))}`;
  if (!stacks.has(id)) stacks.set(id, unpacked(bytesOf(id)).then((fields) => ({ ...fields, table: new Table(fields.table) })));
  const found = await stacks.get(id);
  if (found !== stack && Object.keys(setup.choices).some((name) => state[name] !== wanted[name])) return;
  const isNew = found !== stack || before.view !== wanted.view || before.quantity !== wanted.quantity;
  stack = found;
  for (const name of ["theta", "place"]) state[name] = clamped(state[name], stack.ranges[name]);
  if (!isNew) return void (frame ||= requestAnimationFrame(show));
  show();
  find(".tv-doubts").textContent = stack.doubts;
  showFigures();
}

function move({ name, value }) {
  moved();
  change({ [name.startsWith("theta") ? "theta" : "place"]: value });
}

function connect(row) {
  const { name } = row.dataset, [box, slider] = row.querySelectorAll("input"), choices = setup.choices[name];
  slider.oninput = () => (choices ? change({ [name]: choices[slider.value] }) : move({ name, value: Number(slider.value) }));
  box.onchange = () => {
    const value = Number(box.value.replace(",", ".").replace("−", "-").replace("°", "").trim() || NaN);
    if (choices ? choices.includes(value) : value === clamped(value, stack.ranges[name])) return change({ [name]: value });
    const allowed = choices ? `one of ${choices.join(", ")}` : `a number from ${stack.ranges[name].slice(0, 2).join(" to ")}`;
    showControls();
    row.querySelector(".tv-fault").append(Object.assign(document.createElement("p"), { textContent: `In this file it must be ${allowed}.` }));
  };
  for (const button of row.querySelectorAll("button")) {
    button.onclick = () => change({ [name]: Number((Number(slider.value) + button.value * slider.step).toPrecision(12)) });
  }
}

function teach(steps) {
  const guesses = new Map(), lesson = find(".tv-lesson");
  function ask(index) {
    const step = steps[index], waiting = step.choices.length > 0 && !guesses.has(index);
    find(".tv-choices").replaceChildren(...(waiting ? step.choices : []).map((textContent, i) => Object.assign(
      document.createElement("button"),
      { className: "jupyter-button", textContent, onclick: () => (guesses.set(index, i), ask(index), find(".tv-outcome").focus()) },
    )));
    lesson.classList.toggle("tv-waiting", waiting);
    lesson.classList.toggle("tv-hide-curves", waiting && step.hide_curves);
    find(".tv-outcome").innerHTML = waiting ? "" : step.outcomes[guesses.get(index) ?? 0];
  }
  function go(index) {
    const step = steps[index];
    [find(".tv-words").innerHTML, find(".tv-question").innerHTML] = [step.words, step.question];
    for (const button of all(".tv-turn button")) {
      const to = index + Number(button.value);
      Object.assign(button, { disabled: !steps[to], onclick: () => (go(to), find(".tv-words").focus()) });
    }
    for (const [name, model] of plots) model.set("enlarged", name === step.enlarge);
    ask(index);
    change((start = step.start));
  }
  go(0);
}

const dark = matchMedia("(prefers-color-scheme: dark)");
(dark.onchange = () => document.body.classList.toggle("tv-dark", dark.matches))();
drawMagnets({ model: (magnets = modelOf({ atoms: [[], []], pose: {} }, () => {})), el: find(".tv-magnets") });
all(".tv-slider").forEach(connect);
for (const button of all("[data-sets]")) button.onclick = () => change({ [button.dataset.sets]: button.value });
find(".tv-reset").onclick = () => change(start);
handleExplanation(root);
root.addEventListener("tv-move", ({ detail }) => move(detail));
// J comes first, since Plotly takes a while to start.
await change((start = setup.start));
await new Promise((next) => requestAnimationFrame(() => setTimeout(next)));
all(".tv-plot").forEach(addPlot);
show();
showFigures();
if (setup.steps.length) teach(setup.steps);
