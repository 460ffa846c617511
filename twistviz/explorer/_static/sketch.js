// Any Plotly update takes tens of milliseconds. While a hand moves, a figure's lines, dots and
// cursors are drawn over the axes that Plotly drew last.

import { typeset } from "./numbers.js";

const DASHES = { dot: [3, 3], dash: [9, 9], dashdot: [9, 3, 3, 3], solid: [] };

function stroke(pen, { color, width, dash = "solid" }) {
  Object.assign(pen, { strokeStyle: color, lineWidth: width });
  pen.setLineDash(DASHES[dash] ?? dash.split(",").map(parseFloat));
  pen.stroke();
}

function rule(pen, from, to, line) {
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  stroke(pen, line);
}

function dot(pen, x, y, radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

function ticks({ range: [low, high], nticks }) {
  const rough = (high - low) / nticks, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(6)));
}

function tickLabel(value) {
  const plain = !value || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e4);
  return typeset(plain ? String(value) : value.toExponential(), (n) => String(n).replace(/\d/g, (digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]).replace("-", "⁻"));
}

function drawTrace(pen, { x, y, mode = "", marker, line, opacity = 1 }, across, down, [width, height]) {
  pen.globalAlpha = opacity;
  if (mode.includes("lines")) {
    pen.beginPath();
    for (let i = 0, isDown = false; i < x.length; i++) {
      const u = across(x[i]), v = down(y[i]), near = Math.abs(u / width - 0.5) < 0.75 && Math.abs(v / height - 0.5) < 50;
      if (near) pen[isDown ? "lineTo" : "moveTo"](u, v);
      isDown = near;
    }
    stroke(pen, line);
  }
  if (!mode.includes("markers")) return;
  for (let i = 0; i < x.length; i++) dot(pen, across(x[i]), down(y[i]), (marker.size[i] ?? marker.size) / 2, marker.color ?? line.color);
}

function drawPanel(pen, name, { xaxis, yaxis }, { traces, layout }, font) {
  const [width, height] = [xaxis._length, yaxis._length], own = layout[yaxis._name];
  const [low, high] = layout.meta.fit_y ? own.range : yaxis.range, [left, right] = xaxis.range;
  const across = (x) => (width * (x - left)) / (right - left), down = (y) => (height * (high - y)) / (high - low);
  pen.save();
  pen.translate(xaxis._offset, yaxis._offset);
  for (const y of layout.meta.fit_y && own.showticklabels ? ticks(own) : []) {
    const level = Math.round(down(y)) + 0.5;
    rule(pen, [-3, level], [width, level], { color: y ? own.gridcolor : own.zerolinecolor, width: 1 });
    pen.fillStyle = font.color;
    pen.fillText(tickLabel(y), -5, level);
  }
  pen.save();
  pen.beginPath();
  pen.rect(0, 0, width, height);
  pen.clip();
  for (const trace of traces) {
    if ((trace.xaxis ?? "x") + (trace.yaxis ?? "y") === name) drawTrace(pen, trace, across, down, [width, height]);
  }
  pen.restore();
  for (const shape of (layout.shapes ?? []).filter(({ xref = "x" }) => xref === xaxis._id)) {
    const x = across(shape.type === "line" ? shape.x0 : shape.xanchor);
    if (shape.type === "line") {
      rule(pen, [x, 0], [x, height], shape.line);
    } else if (x > -1 && x < width + 1) {
      dot(pen, x, down(shape.yanchor), shape.x1, shape.fillcolor);
      stroke(pen, shape.line);
    }
  }
  pen.restore();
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
export function sketch(plot, figure) {
  const kind = figure ? (figure.layout.meta.fit_y ? "scale" : "lines") : "";
  if (plot.dataset.sketch !== kind) plot.dataset.sketch = kind;
  const drawn = plot._fullLayout, shade = plot.querySelector(".x2y2 .heatmaplayer");
  let sheet = plot.querySelector(".tv-sketch");
  if (!figure) {
    sheet?.remove();
    shade?.removeAttribute("transform");
    return;
  }
  const size = { width: drawn.width * devicePixelRatio, height: drawn.height * devicePixelRatio };
  if (!sheet) {
    sheet = plot.appendChild(Object.assign(document.createElement("canvas"), { className: "tv-sketch", ...size }));
    Object.assign(sheet.style, { width: `${drawn.width}px`, height: `${drawn.height}px` });
    const font = `${drawn.yaxis.tickfont.size}px ${drawn.font.family}`;
    Object.assign(sheet.getContext("2d"), { font, textAlign: "end", textBaseline: "middle" });
  }
  const pen = sheet.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, drawn.width, drawn.height);
  for (const [name, axes] of Object.entries(drawn._plots)) drawPanel(pen, name, axes, figure, drawn.font);
  const turn = drawn.meta.theta - figure.layout.meta.theta;
  shade?.setAttribute("transform", `rotate(${turn},${drawn.xaxis2._length / 2},${drawn.yaxis2._length / 2})`);
}
