// A figure at another θ and εf, from a table. Its layout's meta.follows says what kind it is, and
// each trace's meta what that trace shows.

import { contours, sampled, turned, zerosAlong } from "./contours.js";

function joined(lines) {
  const x = [], y = [];
  for (const line of lines) {
    for (const point of [...line, [NaN, NaN]]) {
      x.push(point[0]);
      y.push(point[1]);
    }
  }
  return { x, y };
}

function turnedTrace({ x, y }, degrees) {
  const [c, s] = turned([1, 0], degrees);
  return { x: x.map((_, i) => c * x[i] - s * y[i]), y: x.map((_, i) => s * x[i] + c * y[i]) };
}

// The same width, moved by halves of it until it holds the place.
function windowFor([low, high], place) {
  const half = (high - low) / 2, beyond = place - Math.min(Math.max(place, low), high);
  const shift = half * Math.sign(beyond) * Math.ceil(Math.abs(beyond) / half - 1e-9);
  return [low + shift, high + shift];
}

const withNote = (layout, name, changes) => ({
  ...layout, annotations: layout.annotations?.map((note) => (note.name === name ? { ...note, ...changes } : note)),
});

function curves({ traces, layout }, { table, at, found }, inFull) {
  const againstAngle = layout.meta.against === "theta_deg", place = againstAngle ? at.theta : at.place;
  const lines = traces.filter((trace) => trace.meta).map((trace) => {
    const curve = table.curve(trace.meta, againstAngle, at, inFull);
    return curve && { ...trace, ...curve };
  });
  if (lines.includes(null)) return null;
  const shapes = layout.shapes.flatMap((shape) => {
    if (shape.type === "line") return [{ ...shape, x0: place, x1: place }];
    const { meta } = lines.find((line) => line.yaxis === shape.yref);
    return found ? [{ ...shape, xanchor: place, yanchor: found.quantity(meta).value }] : [];
  });
  // A point off the curve needs room too.
  const isOffCurve = againstAngle && table.isCommensurate(place);
  const rings = shapes.filter((shape) => shape.type !== "line" && isOffCurve)
    .map((ring) => ({ x: [place], y: [ring.yanchor], xaxis: ring.xref, yaxis: ring.yref, mode: "none", hoverinfo: "skip" }));
  const moved = { ...(againstAngle ? withNote(layout, "remarks", { visible: isOffCurve }) : layout), shapes };
  for (const name of Object.keys(layout).filter((key) => key.startsWith("xaxis"))) {
    moved[name] = { ...layout[name], range: windowFor(layout[name].range, place) };
  }
  return { traces: [...lines, ...rings], layout: moved };
}

function fermi({ traces, layout }, { table, at }) {
  if (!table.bands) return null;
  const { extent, layers, sizes } = table.bands, level = at.ef, window = layout.xaxis.range[1];
  const [first, second] = [layers[0], layers.at(-1)];
  if (table.bands.traced?.level !== level) {
    table.bands.traced = { level, own: layers.map((bands) => bands.map(({ grid }) => contours(grid, extent, level))) };
  }
  const { own } = table.bands.traced;
  const lines = [own[0], own.at(-1).map((band) => band.map((line) => line.map((point) => turned(point, at.theta))))];
  const dots = (sizes ? first : []).flatMap(({ grid }, band) => second.flatMap((other) => zerosAlong(
    lines[0][band], (q) => sampled(other.grid, extent, turned(q, -at.theta)) - sampled(grid, extent, q), table.bands.least,
  ))).filter((q) => Math.max(...q.map(Math.abs)) < window);
  const weights = dots.map((q) => sizes[Math.round((Math.hypot(...q) / extent) * (sizes.length - 1))]);
  const strongest = Math.max(...weights);
  const shown = traces.map((trace) => {
    if (trace.meta === "turns") return { ...trace, ...turnedTrace(trace, at.theta - layout.meta.theta) };
    if (trace.meta === "crossings") {
      const marker = { ...trace.marker, size: weights.map((weight) => 3 + 3.5 * Math.sqrt(weight / strongest)) };
      return { ...trace, x: dots.map(([x]) => x), y: dots.map(([, y]) => y), marker };
    }
    if (!trace.meta) return trace;
    const { layer, upper } = trace.meta;
    return { ...trace, ...joined(lines[layer].filter((_, band) => [first, second][layer][band].upper === upper).flat()) };
  });
  return { traces: shown, layout: withNote(layout, "empty", { visible: !lines.flat(2).length }) };
}

function dispersions({ traces, layout }, { at }, inFull) {
  const degrees = at.theta - layout.meta.theta;
  const shown = traces.map((trace) => {
    if (trace.xaxis !== "x2") return trace;
    if (!trace.z) return { ...trace, ...turnedTrace(trace, degrees) };
    if (!inFull) return trace;
    const row = (y) => Float32Array.from(trace.x, (x) => sampled(trace.z, trace.x.at(-1), turned([x, y], -degrees)));
    return { ...trace, z: Array.from(trace.y, row) };
  });
  return { traces: shown, layout: { ...layout, meta: { ...layout.meta, theta: at.theta } } };
}

const path = ({ traces, layout }, { at }) => ({
  traces: traces.map((trace) => (trace.meta === "level" ? { ...trace, y: [at.ef, at.ef, NaN] } : trace)),
  layout: withNote(layout, "level", { y: at.ef }),
});

const map = ({ traces, layout }, { at }) => ({
  traces,
  layout: {
    ...layout,
    yaxis: { ...layout.yaxis, range: windowFor(layout.yaxis.range, at.place) },
    shapes: layout.shapes.map((ring) => ({ ...ring, xanchor: at.theta, yanchor: at.place })),
  },
});

// Null if it cannot follow. Unless `inFull`, it lacks what a sketch does not need.
export function followed(figure, view, inFull) {
  return { curves, fermi, dispersions, path, map }[figure.layout?.meta?.follows]?.(figure, view, inFull) ?? null;
}
