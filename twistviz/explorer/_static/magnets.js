// The browser's half of _views/magnets.py: two discs seen from above and in front.

import { turned } from "./contours.js";

const RADIUS = 100, TILT = 0.42, HEIGHTS = [52, -46], ARROW = 52;
const COLLINEAR_WITHIN = 5; // degrees
const COLOURS = ["#0072B2", "#D55E00"], TINTS = ["#dcecf6", "#fbe6d6"];

const onScreen = ([x, y, z = 0]) => [x, -TILT * y - Math.sqrt(1 - TILT ** 2) * z];

function orderOf(arrows) {
  if (!arrows?.length) return arrows ? "no preference" : "";
  const cosine = arrows[0].reduce((sum, part, i) => sum + part * arrows[1][i], 0);
  const angle = (Math.acos(Math.min(Math.max(cosine, -1), 1)) * 180) / Math.PI;
  if (angle < COLLINEAR_WITHIN) return "aligned";
  return angle > 180 - COLLINEAR_WITHIN ? "opposed" : `canted by ${angle.toFixed(0)}°`;
}

function arrow(direction, layer) {
  const [x, y] = onScreen(direction).map((part) => ARROW * part);
  const length = Math.hypot(x, y), neck = length - 22;
  const outline = `M${-length},-4.5H${neck}V-13L${length},0L${neck},13V4.5H${-length}z`;
  return `<path class="tv-arrow" d="${outline}" transform="rotate(${(Math.atan2(y, x) * 180) / Math.PI})"
    fill="${COLOURS[layer]}" stroke="white" stroke-width="2" stroke-linejoin="round"/>`;
}

function disc(layer, atoms, { theta, slide, arrows }) {
  const at = (point) => onScreen(turned(point, layer * theta).map((part) => RADIUS * part));
  const dots = atoms.map(at).map(([x, y]) => `M${x.toFixed(1)},${y.toFixed(1)}h0`).join("");
  const [x, y] = onScreen(slide.map((part) => layer * RADIUS * part)), [gripX, gripY] = at([1, 0]);
  const grip = `<path d="M0,0H${RADIUS}" stroke="#56616f" stroke-dasharray="3 3"/>
    <path d="M0,0L${gripX},${gripY}" stroke="${COLOURS[1]}"/>
    <circle class="tv-grip" cx="${gripX}" cy="${gripY}" r="8" fill="white" stroke="${COLOURS[1]}" stroke-width="3"/>`;
  return `<g transform="translate(${x},${HEIGHTS[layer] + y})" class="${layer ? "tv-upper" : ""}">
    <ellipse cy="4" rx="${RADIUS}" ry="${TILT * RADIUS}" fill="${COLOURS[layer]}" opacity="0.55"/>
    <ellipse rx="${RADIUS}" ry="${TILT * RADIUS}" fill="${TINTS[layer]}" stroke="${COLOURS[layer]}"/>
    <path d="${dots}" stroke="${COLOURS[layer]}" stroke-width="5" stroke-linecap="round" opacity="0.45"/>
    ${layer ? grip : ""}${arrows?.length ? arrow(arrows[layer], layer) : ""}
    <text x="${-RADIUS - 6}" y="5" text-anchor="end">M${"₁₂"[layer]}</text></g>`;
}

export function drawMagnets({ model, el }) {
  el.innerHTML = `<p role="status"><b>The two magnets</b> <span></span></p>
    <svg viewBox="-134 -100 256 204" role="img"></svg>`;
  const svg = el.querySelector("svg"), words = el.querySelector("span");
  // While a hand holds the upper layer, it follows the hand and not the kernel.
  let hand = null, view = null;
  const present = () => ({
    ...model.get("pose"),
    ...(view && { theta: view.at.theta, arrows: view.found?.arrows, status: view.status ?? "converged" }),
  });

  function draw() {
    const pose = present(), order = orderOf(pose.arrows);
    if (!pose.range) return;
    if (hand) pose.theta = hand.theta;
    const angle = `θ = ${Number(pose.theta.toPrecision(4))}°`;
    svg.innerHTML = model.get("atoms").map((atoms, layer) => disc(layer, atoms, pose)).join("")
      + `<text x="120" y="-86" text-anchor="end">${angle}</text>`;
    svg.setAttribute("aria-label", `Two layers at ${angle}, and their magnetisations: ${order}`);
    if (words.textContent !== order) words.textContent = order;
    Object.assign(el.dataset, { status: pose.status, order });
  }

  function bearing({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
    return (Math.atan2((HEIGHTS[1] - y) / TILT, x) * 180) / Math.PI;
  }

  svg.addEventListener("pointerdown", (event) => {
    const { theta } = present();
    if (event.button || theta === undefined) return;
    hand = { theta, free: theta, bearing: bearing(event) };
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", (event) => {
    if (!hand) return;
    const [low, high] = model.get("pose").range, now = bearing(event);
    hand.free = Math.min(Math.max(hand.free + ((now - hand.bearing + 540) % 360) - 180, low), high);
    hand.bearing = now;
    const theta = Math.round(10 * hand.free) / 10;
    if (theta === hand.theta) return;
    el.dispatchEvent(new CustomEvent("tv-move", { bubbles: true, detail: { name: "theta_deg", value: theta } }));
    model.send({ theta: (hand.theta = theta) });
    draw();
  });
  svg.addEventListener("lostpointercapture", () => (hand = null));

  el.follow = (wanted) => {
    view = wanted;
    draw();
  };
  model.on("change:pose", draw);
  model.on("change:atoms", draw);
  draw();
  return () => {
    model.off("change:pose", draw);
    model.off("change:atoms", draw);
  };
}

export default { render: drawMagnets };
