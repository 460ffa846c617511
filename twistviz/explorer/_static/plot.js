// The browser's half of _views/plot.py.

import { decoded, gunzipped } from "./arrays.js";
import { cursorsAt, followHand, shiftCursors, withoutCursors } from "./cursor.js";
import { enlarged, fitTitle, fitVertically, withFittedDots, withSettings } from "./fitting.js";
import { followed } from "./followed.js";
import { canSketch, sketch } from "./sketch.js";

const DOWNLOAD_ICON = {
  width: 24, height: 24,
  path: "M11 3h2v9l3.3-3.3 1.4 1.4L12 15.8 6.3 10.1l1.4-1.4L11 12zM4 18h16v2H4z",
};

const EXPAND_ICON = `<svg viewBox="0 0 16 16" aria-hidden="true">
  <path d="M9 2h5v5M14 2L9.5 6.5M7 14H2V9M2 14l4.5-4.5"/><path d="M3 3l10 10M13 3L3 13"/></svg>`;

async function evaluate(bytes) {
  const module = { exports: {} };
  // As a CommonJS module, so that a page's own AMD loader does not take it.
  new Function("module", "exports", "define", await gunzipped(bytes).text())(module, module.exports);
  return module.exports;
}

function library(model) {
  const shared = (window.twistviz ??= {});
  shared.plotly ??= new Promise((resolve) => (shared.received = resolve)).then(evaluate);
  // Asked again if the widget that asked first was closed before its answer came.
  const ask = () => {
    if (shared.arrived || Date.now() - (shared.asked ?? 0) < 30000) return;
    shared.asked = Date.now();
    model.send({ kind: "library" });
  };
  const retry = setInterval(ask, 5000);
  ask();
  return shared.plotly.finally(() => clearInterval(retry));
}

// One plot a frame, so that the first is seen without waiting for the others.
function inTurn(task) {
  const turn = (window.twistviz.queue ?? Promise.resolve()).then(task);
  const frame = () => new Promise((next) => {
    requestAnimationFrame(() => setTimeout(next));
    setTimeout(next, 100); // a hidden page gets no frames
  });
  window.twistviz.queue = turn.then(frame, frame);
  return turn;
}

export function drawPlot({ model, el }) {
  const canvas = Object.assign(document.createElement("div"), { className: "tv-canvas" });
  const badge = Object.assign(document.createElement("div"), { className: "tv-badge" });
  canvas.setAttribute("role", "figure");
  const expander = Object.assign(document.createElement("button"), { className: "tv-expand", innerHTML: EXPAND_ICON });
  expander.onclick = () => {
    model.set("enlarged", !model.get("enlarged"));
    model.save_changes();
    el.scrollIntoView({ block: "nearest" });
  };
  const describe = () => {
    canvas.setAttribute("aria-label", model.get("summary"));
    el.dataset.enlarged = model.get("enlarged");
    expander.title = model.get("enlarged") ? "Back to the whole tab" : "Enlarge this plot";
    // Not by :has() in the style sheet, which would be worked out again at every redraw.
    const main = el.closest(".tv-main"), large = main?.querySelector("[data-enlarged=true]");
    main?.classList.toggle("tv-one-plot", Boolean(large));
    main?.classList.toggle("tv-only-plot", large?.parentElement.childElementCount === 1);
  };
  model.on("change:summary", describe);
  model.on("change:enlarged", describe);
  describe();
  el.append(canvas, badge, expander);
  el.dataset.status = "stale";

  const plotly = library(model);
  let traces = [], layout = null, status = "stale", note = "", about = [];
  // The hand's own cursor stands until the kernel has caught up with it.
  let hand = null, heldRange = null, narrow = false, undoClicks;
  let zoom = {}, changed = false, drawing = false, listening = false, paints = 0;
  // What hand.js or one_file.js asks to be followed, and the figure at that place.
  let view = null, following = null, screen;
  const isMoving = () => Boolean(el.closest("[data-hand=moving]"));

  const save = async (format) => {
    const warning = status === "converged" ? [] : [`<b>Unfinished${note && `: ${note}`}</b>`];
    const figure = { data: canvas.data, layout: withSettings(canvas.layout, [...warning, ...(view?.about ?? about)]) };
    const { width, height } = figure.layout, filename = `twistviz-${model.get("name")}`;
    (await plotly).downloadImage(figure, { format, filename, width, height, scale: format === "png" ? 3 : 1 });
  };
  const unzoom = () => {
    zoom = {};
    redraw();
  };
  const buttons = ["svg", "png"].map((format) => ({
    name: format, title: `Save as ${format.toUpperCase()}`, icon: DOWNLOAD_ICON, click: () => save(format),
  }));

  const cursors = () => following?.layout.shapes ?? (hand ? cursorsAt(hand.place, layout.shapes, traces) : layout.shapes);
  const cursor = () => layout.meta?.step && { step: layout.meta.step, place: cursors()[0].x0 };

  function move(place) {
    if (place === cursor().place) return;
    hand = { place, number: Math.random() };
    if (!drawing) shiftCursors(canvas, cursors());
    el.dispatchEvent(new CustomEvent("tv-move", { bubbles: true, detail: { name: layout.meta.against, value: place } }));
    model.send({ kind: "move", ...hand });
  }

  // The kernel's window follows the cursor, and must not slide from under a drag.
  function hold(held) {
    const was = heldRange;
    heldRange = held ? (was ?? [...canvas.layout.xaxis.range]) : null;
    if (was && !held && String(was) !== String(zoom.xaxis ?? layout.xaxis.range)) redraw();
  }

  function listenToPlotly() {
    canvas.on("plotly_relayout", (update) => {
      const axes = Object.keys(update).map((key) => key.match(/^([xy]axis\d*)\.range/)?.[1]).filter(Boolean);
      for (const name of axes) zoom[name] = [...canvas.layout[name].range];
      if (axes.length) redraw();
    });
    canvas.on("plotly_click", ({ points: [{ x, y }] }) => {
      if (model.get("clickable")) model.send({ kind: "click", x, y });
    });
  }

  function listen() {
    listening = true;
    undoClicks = followHand(canvas, { cursor, hold, move });
    model.send({ kind: "painted" });
    // Plotly times a double click by itself, and misses it while the page is busy drawing.
    canvas.addEventListener("mousedown", ({ detail, target }) => {
      if (detail !== 2 || !target.closest(".draglayer")) return;
      const finish = () => setTimeout(() => (cursor() && undoClicks(), unzoom()));
      window.addEventListener("mouseup", finish, { once: true, capture: true });
    }, { capture: true });
  }

  function fitted(figure) {
    const { scale, touch, ...size } = screen;
    const shown = { ...enlarged(structuredClone({ ...figure.layout, shapes: cursors() ?? [] }), scale), ...size };
    Object.assign(shown, { uirevision: 1, modebar: { orientation: "v" } }, touch && { dragmode: false });
    fitTitle(shown);
    for (const name of Object.keys(shown).filter((key) => /^[xy]axis\d*$/.test(key))) {
      const range = (name[0] === "x" && heldRange) || (zoom[name] ?? (shown[name].matches && zoom.xaxis));
      if (range) Object.assign(shown[name], { range: [...range], autorange: false });
      shown[name].uirevision = false;
    }
    if (shown.meta?.fit_y) fitVertically(figure.traces, shown);
    return { traces: figure.traces.map((trace) => withFittedDots(enlarged(trace, scale), shown)), layout: shown };
  }

  async function paint(Plotly) {
    changed = false;
    if (listening) shiftCursors(canvas);
    // Under a finger a swipe scrolls the page, and there is no room for tools.
    const touch = matchMedia("(pointer: coarse)").matches;
    const scale = Number(getComputedStyle(el).getPropertyValue("--tv-scale")) || 1;
    screen = { width: canvas.clientWidth, height: canvas.clientHeight, scale, touch };
    config.displayModeBar = touch ? false : "hover";
    const reset = { name: "reset", title: "Reset the zoom", icon: Plotly.Icons.home, click: unzoom };
    config.modeBarButtons ??= [layout.scene ? ["resetCameraDefault3d"] : ["zoom2d", "pan2d", reset], buttons];
    const figure = fitted(following ? followed({ traces, layout }, view, true) : { traces, layout });
    sketch(canvas, null);
    // Another kind of figure starts afresh, or Plotly keeps the margins of the old colour bars.
    const isFresh = !canvas.layout || canvas.layout.meta?.variable !== layout.meta?.variable;
    await Plotly[isFresh ? "newPlot" : "react"](canvas, figure.traces, figure.layout, config);
    if (isFresh) listenToPlotly();
    if (hand) shiftCursors(canvas, cursors());
    if (!listening) listen();
    el.dataset.paints = ++paints;
  }

  // Under a moving hand, and with Plotly's axes still right.
  function sketched() {
    const figure = listening && isMoving() && layout.meta?.follows && fitted(following ?? { traces, layout });
    if (!figure || !canSketch(canvas, figure.layout)) return false;
    sketch(canvas, figure);
    changed = false;
    el.dataset.paints = ++paints;
    return true;
  }

  async function draw() {
    if (drawing) return;
    drawing = true;
    try {
      const Plotly = await plotly;
      // Messages that arrive meanwhile are merged, so a slow page never falls behind.
      while (changed && layout && canvas.clientWidth > 0) await inTurn(() => sketched() || paint(Plotly));
    } finally {
      drawing = false;
    }
    mark();
  }
  const config = { displaylogo: false, doubleClick: false, showTips: false, typesetMath: false };

  function mark() {
    if (layout && status === "converged" && (changed || drawing || canvas.dataset.sketch) && !following) return;
    const own = following && view.status;
    const text = own && layout.meta.fit_y ? own : note;
    if (el.dataset.status !== (own ?? status)) el.dataset.status = own ?? status;
    if (badge.textContent !== text) badge.textContent = text;
  }

  function redraw() {
    changed = true;
    draw();
  }

  function refresh(isNew) {
    const before = following;
    following = view && layout && followed({ traces, layout }, view);
    if (isNew && before && following && canvas.dataset.sketch && isMoving()) return; // it waits for the next move, or the rest
    const isSame = !isNew && before && following?.layout.meta.follows === "dispersions" && before.layout.meta.theta === view.at.theta;
    if ((isNew || before || following) && !isSame && !sketched()) redraw();
    mark();
  }

  el.follow = (wanted) => {
    view = wanted;
    refresh(false);
  };
  el.rest = () => canvas.dataset.sketch && redraw();

  function receive(message, buffers) {
    if (message.kind === "library") {
      window.twistviz.arrived = true;
      window.twistviz.received(buffers[0]);
    } else if (message.kind === "export") {
      if (listening && canvas.clientWidth > 0) save(message.format);
    } else if (message.kind === "unzoom") {
      unzoom();
    } else if (message.kind === "moved") {
      if (message.number !== hand?.number) return;
      hand = null;
      if (drawing) redraw();
      else shiftCursors(canvas, cursors());
    } else {
      ({ status, note, about } = message);
      if (!message.layout) return mark();
      // A zoom along another variable means nothing.
      if (layout?.meta?.variable !== message.layout.meta?.variable) zoom = {};
      const settled = listening && !changed && !drawing && !view && !canvas.dataset.sketch && !Object.keys(zoom).length;
      const onlyCursors = settled && message.count === traces.length && !Object.keys(message.traces).length
        && withoutCursors(layout) === withoutCursors(message.layout);
      layout = message.layout;
      traces.length = message.count;
      for (const [i, { trace, first }] of Object.entries(message.traces)) {
        traces[i] = decoded(trace, buffers.slice(first));
      }
      if (onlyCursors) {
        shiftCursors(canvas, cursors());
        el.dataset.paints = ++paints;
        mark();
      } else {
        refresh(true);
      }
    }
  }

  model.on("msg:custom", receive);
  const resizing = new ResizeObserver(() => {
    if (canvas.clientWidth && narrow !== (getComputedStyle(el).getPropertyValue("--tv-narrow") === "1")) {
      model.send({ kind: "narrow", narrow: (narrow = !narrow) });
    }
    describe();
    redraw();
  });
  resizing.observe(canvas);
  model.send({ kind: "shown" });
  return () => {
    model.off("msg:custom", receive);
    model.off("change:summary", describe);
    model.off("change:enlarged", describe);
    resizing.disconnect();
    plotly.then((Plotly) => Plotly.purge(canvas));
  };
}

export default { render: drawPlot };
