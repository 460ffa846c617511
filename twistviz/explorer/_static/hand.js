// Part of page.js: under θ and εf the page follows the hand from a table, with no round trip.
// The plots and the magnets each have a `follow`, which takes a view or null.

import { unpacked } from "./arrays.js";
import { showNumbers } from "./numbers.js";
import { Table } from "./table.js";

const REST = 150; // ms without a move
const PATIENCE = 5000; // ms for a kernel that is behind to catch up with the hand
const COORDINATES = { theta_deg: "theta", ef: "place" };

// Returns what to call at each move. It marks the page as moving, until the hand has rested.
export function watchHand(root, onRest) {
  let resting;
  return () => {
    root.dataset.hand = "moving";
    clearTimeout(resting);
    resting = setTimeout(() => {
      root.dataset.hand = "";
      onRest?.();
      for (const plot of root.querySelectorAll(".tv-plot")) plot.rest?.();
    }, REST);
  };
}

// Returns what takes the messages of _following.py.
export function followSliders(root, model) {
  let table = null, tables = 0, painted = null, at = null, told = "false,false", frame = 0, waiting;
  const parts = () => [...root.querySelectorAll(".tv-plot, .tv-magnets")].filter((part) => part.follow);
  const passed = new Set(), key = ({ theta, place }) => `${theta},${place}`;
  const numbers = Object.assign(document.createElement("div"), { className: "tv-followed" });

  function show() {
    frame = 0;
    if (!at) return;
    const view = { table, at, found: table.at(at), status: "interpolated" };
    // The plots first: text on a canvas lays the page out again, if anything has changed by then.
    for (const part of parts().reverse()) if (part.closest(".tv-view").style.display !== "none") part.follow(view);
    if (!numbers.isConnected) root.querySelector(".tv-readout").prepend(numbers);
    showNumbers(numbers.firstChild, view.found);
  }

  function release() {
    if (!at) return;
    at = null;
    passed.clear();
    numbers.remove();
    for (const part of parts()) part.follow(null);
  }

  // The kernel's own numbers return once they are for where the hand rests, or for a place
  // that it never passed, since something else has then moved the sliders.
  function compare() {
    clearTimeout(waiting);
    if (!at || root.dataset.hand) return;
    if (key(painted) === key(at) ? painted.is_final : !passed.has(key(painted))) release();
    else if (key(painted) !== key(at)) waiting = setTimeout(release, PATIENCE);
  }

  function tellKernel(dragged, followed) {
    if (told === String([dragged, followed])) return;
    told = String([dragged, followed]);
    model.send({ kind: "hand", dragged, followed });
  }

  const moved = watchHand(root, () => {
    tellKernel(false, false);
    compare();
  });

  function move({ name, value }) {
    const isDrag = Boolean(root.dataset.hand); // and not a single step
    moved();
    clearTimeout(waiting);
    const to = table && COORDINATES[name] && { ...(at ?? painted), [COORDINATES[name]]: value };
    if (to && table.at(to)) {
      passed.add(key(at ?? painted));
      at = { ...to, ef: to.place };
      frame ||= requestAnimationFrame(show);
    } else {
      release();
    }
    tellKernel(isDrag, isDrag && Boolean(at));
  }

  function takeSlider({ target }) {
    const slider = target.closest(".noUi-target")?.noUiSlider, row = target.closest(".tv-slider");
    if (!slider || !row) return;
    const name = Object.keys(COORDINATES).find((one) => row.matches(`.tv-set-${one}`));
    const { step } = row.querySelector("[data-step]")?.dataset ?? {};
    slider.off("slide.twistviz");
    slider.on("slide.twistviz", (_texts, _handle, [steps]) => move({ name, value: Number((Math.round(steps) * step).toPrecision(12)) }));
  }
  for (const event of ["pointerdown", "keydown"]) root.addEventListener(event, takeSlider, { capture: true });
  root.addEventListener("tv-move", ({ detail }) => move(detail));

  return async (message, buffers) => {
    if (message.kind === "table") {
      const number = ++tables;
      release();
      [table, root.dataset.table] = [null, ""];
      const fields = buffers?.length && (await unpacked(buffers[0]));
      if (!fields || number !== tables) return;
      table = new Table(fields);
      numbers.innerHTML = table.cards;
      root.dataset.table = table.angles.length;
    } else if (message.kind === "painted") {
      painted = message;
      compare();
    }
  };
}
