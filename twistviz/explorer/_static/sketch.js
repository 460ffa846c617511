// Any Plotly update takes tens of milliseconds. While a hand moves, a figure's lines, dots and
// cursors are drawn over the axes that Plotly drew last.

import { typeset } from "./numbers.js";

const DASHES = { dot: "3 3", dash: "9 9", dashdot: "9 3 3 3" };

const stroke = ({ color, width, dash = "" }) =>
  `stroke="${color}" stroke-width="${width}" stroke-dasharray="${DASHES[dash] ?? dash.replace("solid", "")}"`;

function ticks({ range: [low, high], nticks }) {
  const rough = (high - low) / nticks, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(6)));
}

function tickLabel(value) {
  const plain = !value || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e4);
  return typeset(plain ? String(value) : value.toExponential(), (n) => `<tspan dy="-0.5em" font-size="70%">${n}</tspan>`);
}

function line({ x, y }, across, down, width) {
  let path = "", move = "M";
  for (let i = 0; i < x.length; i++) {
    const at = across(x[i]), near = at > -width / 4 && at < 1.25 * width && !Number.isNaN(y[i]);
    if (near) path += `${move}${at.toFixed(1)},${down(y[i]).toFixed(1)}`;
    move = near ? "L" : "M";
  }
  return path;
}

function traceMarks(trace, across, down, width) {
  const { mode = "", marker, opacity = 1 } = trace;
  const dot = (x, i) => `<circle cx="${across(x)}" cy="${down(trace.y[i])}" r="${(marker.size[i] ?? marker.size) / 2}"/>`;
  return [
    mode.includes("lines") && `<path d="${line(trace, across, down, width)}" fill="none" opacity="${opacity}" ${stroke(trace.line)}/>`,
    mode.includes("markers") && `<g fill="${marker.color ?? trace.line.color}">${Array.from(trace.x, dot).join("")}</g>`,
  ].filter(Boolean).join("");
}

const shapeMark = (shape, across, down, height) => (shape.type === "line"
  ? `<path d="M${across(shape.x0)},0v${height}" ${stroke(shape.line)}/>`
  : `<circle cx="${across(shape.xanchor)}" cy="${down(shape.yanchor)}" r="${shape.x1}" fill="${shape.fillcolor}" ${stroke(shape.line)}/>`);

function panel(name, { xaxis, yaxis }, traces, layout, font) {
  const [width, height] = [xaxis._length, yaxis._length], own = layout[yaxis._name];
  const [low, high] = layout.meta.fit_y ? own.range : yaxis.range, [left, right] = xaxis.range;
  const across = (x) => (width * (x - left)) / (right - left), down = (y) => (height * (high - y)) / (high - low);
  const scale = (layout.meta.fit_y && own.showticklabels ? ticks(own) : []).map((y) => `
    <path d="M-3,${down(y)}H${width}" stroke="${y ? own.gridcolor : own.zerolinecolor}"/>
    <text x="-5" y="${down(y)}" dy="0.35em" text-anchor="end" font-size="${own.tickfont.size}" fill="${font.color}">${tickLabel(y)}</text>`);
  const lines = traces.filter((trace) => (trace.xaxis ?? "x") + (trace.yaxis ?? "y") === name && !trace.z);
  const shapes = (layout.shapes ?? []).filter((shape) => (shape.xref ?? "x") === xaxis._id);
  return `<g transform="translate(${xaxis._offset},${yaxis._offset})">${scale.join("")}
    <svg width="${width}" height="${height}">${lines.map((trace) => traceMarks(trace, across, down, width)).join("")}</svg>
    ${shapes.map((shape) => shapeMark(shape, across, down, height)).join("")}</g>`;
}

// Whether Plotly's axes and notes still serve for that layout.
export function canSketch(canvas, layout) {
  const frame = ({ meta, xaxis, yaxis, annotations }) => JSON.stringify([
    meta?.follows, meta?.variable, meta?.fit_y ? xaxis.range : meta?.follows === "map" && yaxis.range,
    annotations?.map(({ visible = true }) => visible),
  ], (_, value) => (typeof value === "number" ? value.toPrecision(6) : value));
  return Boolean(layout.meta?.follows && canvas.layout) && frame(layout) === frame(canvas.layout);
}

// With no figure, Plotly's own shows again.
export function sketch(canvas, figure) {
  canvas.querySelector(".tv-sketch")?.remove();
  canvas.dataset.sketch = figure ? (figure.layout.meta.fit_y ? "scale" : "lines") : "";
  const drawn = canvas._fullLayout, shade = canvas.querySelector(".x2y2 .heatmaplayer");
  shade?.removeAttribute("transform");
  if (!figure) return;
  const panels = Object.entries(drawn._plots).map(([name, axes]) => panel(name, axes, figure.traces, figure.layout, drawn.font));
  canvas.insertAdjacentHTML("beforeend", `<svg class="tv-sketch" aria-hidden="true">${panels.join("")}</svg>`);
  const turn = drawn.meta.theta - figure.layout.meta.theta;
  shade?.setAttribute("transform", `rotate(${turn},${drawn.xaxis2._length / 2},${drawn.yaxis2._length / 2})`);
}
